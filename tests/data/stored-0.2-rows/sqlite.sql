BEGIN TRANSACTION;
CREATE TABLE authz_permission (
	id VARCHAR(64) NOT NULL,
	code VARCHAR(255) NOT NULL,
	PRIMARY KEY (id),
	UNIQUE (code)
);
INSERT INTO "authz_permission" VALUES('1d30b9060a0a3e5f170d24d01884e555','*');
INSERT INTO "authz_permission" VALUES('42109ee9d8f6ab90c0585f3932bdc2f8','Order');
INSERT INTO "authz_permission" VALUES('a06e755840d0124fa1a5670b4817d1c7','Sales');
INSERT INTO "authz_permission" VALUES('1be2acf08c8d658f322cfe505a7b9e43','Report');
CREATE TABLE authz_policy_definition (
	id VARCHAR(64) NOT NULL,
	variant VARCHAR(32) NOT NULL,
	subject_type VARCHAR(64) NOT NULL,
	subject_id VARCHAR(255) NOT NULL,
	target_type VARCHAR(64) NOT NULL,
	target_id VARCHAR(255) NOT NULL,
	action VARCHAR(255),
	effect VARCHAR(16),
	domain VARCHAR(255),
	conditions TEXT,
	expires_at DATETIME,
	PRIMARY KEY (id)
);
INSERT INTO "authz_policy_definition" VALUES('fb450120de29fb908ea5672e0aaf18bd','action_inherits','Action','read','Action','manage',NULL,NULL,NULL,NULL,NULL);
INSERT INTO "authz_policy_definition" VALUES('01d96c2c8352187b8f99c60eb39a6ee4','assign_role','ANYONE','','Role','guest',NULL,NULL,'Merchant_2',NULL,NULL);
INSERT INTO "authz_policy_definition" VALUES('f6f2b00ed797a172f9c785a56099dcd8','assign_role','Team','b','Role','clerk',NULL,NULL,'Organizer_1',NULL,NULL);
INSERT INTO "authz_policy_definition" VALUES('d283988fb2fc49fc6feb9db3500401f2','assign_role','User','7','Role','clerk',NULL,NULL,'Merchant_é',NULL,'2100-01-02 03:04:05.678901');
INSERT INTO "authz_policy_definition" VALUES('53d3d7ebf7ceace92ed24ca1383f9ab2','domain_inherits','Merchant','é','Organizer','1',NULL,NULL,NULL,NULL,NULL);
INSERT INTO "authz_policy_definition" VALUES('e132a10db2ab23f9d29aa78d6aff06ea','grant','AUTHENTICATED','','Permission','42109ee9d8f6ab90c0585f3932bdc2f8','pay','allow','Merchant_2','{"n":{"le":19.99}}',NULL);
INSERT INTO "authz_policy_definition" VALUES('e717cc0afc07310615bd040113ba69e4','grant','Role','guest','Permission','42109ee9d8f6ab90c0585f3932bdc2f8','read','allow','SYSTEM_WIDE',NULL,NULL);
INSERT INTO "authz_policy_definition" VALUES('096b2b059730929e3de29f8e31530192','grant','Role','staff','Permission','a06e755840d0124fa1a5670b4817d1c7','manage','allow','Organizer_1',NULL,NULL);
INSERT INTO "authz_policy_definition" VALUES('abc6765bad6e6d6e626e4f8925af36da','grant','User','a, b','Permission','1d30b9060a0a3e5f170d24d01884e555','read','deny','ANY_MEMBER','{"n":1}',NULL);
INSERT INTO "authz_policy_definition" VALUES('78d1275623f32275a023801d54a4a67a','join_domain','User','7','Merchant','é',NULL,NULL,NULL,NULL,NULL);
INSERT INTO "authz_policy_definition" VALUES('21aaf840f1a4be2d51a13d0b0392986e','join_group','Team','a','Team','b',NULL,NULL,NULL,NULL,NULL);
INSERT INTO "authz_policy_definition" VALUES('afbd73df9033aee6318fd86cb86a3f68','join_group','User','8','Team','a',NULL,NULL,NULL,NULL,'2100-01-02 03:04:05.678901');
INSERT INTO "authz_policy_definition" VALUES('c92a93d7ecce1d368d5e5020d296c1c1','resource_inherits','Permission','42109ee9d8f6ab90c0585f3932bdc2f8','Permission','a06e755840d0124fa1a5670b4817d1c7',NULL,NULL,NULL,NULL,NULL);
INSERT INTO "authz_policy_definition" VALUES('2f7840d37d19fceb3c09d955da43d8f7','role_inherits','Role','clerk','Role','staff',NULL,NULL,NULL,NULL,NULL);
CREATE TABLE authz_policy_definition_history (
	id INTEGER NOT NULL,
	batch VARCHAR(32) NOT NULL,
	changed_at DATETIME NOT NULL,
	actor VARCHAR(255),
	domain VARCHAR(255),
	edge_before TEXT,
	edge_after TEXT,
	PRIMARY KEY (id)
);
INSERT INTO "authz_policy_definition_history" VALUES(1,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,'Organizer_1',NULL,'{"variant":"grant","subject":"Role_staff","target":"Sales","domain":"Organizer_1","action":"manage","effect":"allow"}');
INSERT INTO "authz_policy_definition_history" VALUES(2,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,'ANY_MEMBER',NULL,'{"variant":"grant","subject":"User_a, b","target":"*","domain":"ANY_MEMBER","action":"read","effect":"deny","conditions":"{\"n\":1}"}');
INSERT INTO "authz_policy_definition_history" VALUES(3,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,'Merchant_é',NULL,'{"variant":"assign_role","subject":"User_7","target":"Role_clerk","domain":"Merchant_é"}');
INSERT INTO "authz_policy_definition_history" VALUES(4,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,NULL,NULL,'{"variant":"role_inherits","subject":"Role_clerk","target":"Role_staff"}');
INSERT INTO "authz_policy_definition_history" VALUES(5,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,'Merchant_é',NULL,'{"variant":"join_domain","subject":"User_7","target":"Merchant_é"}');
INSERT INTO "authz_policy_definition_history" VALUES(6,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,NULL,NULL,'{"variant":"domain_inherits","subject":"Merchant_é","target":"Organizer_1"}');
INSERT INTO "authz_policy_definition_history" VALUES(7,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,NULL,NULL,'{"variant":"resource_inherits","subject":"Order","target":"Sales"}');
INSERT INTO "authz_policy_definition_history" VALUES(8,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,NULL,NULL,'{"variant":"action_inherits","subject":"read","target":"manage"}');
INSERT INTO "authz_policy_definition_history" VALUES(9,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,NULL,NULL,'{"variant":"join_group","subject":"User_8","target":"Team_a","expires":4102542245678901}');
INSERT INTO "authz_policy_definition_history" VALUES(10,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,NULL,NULL,'{"variant":"join_group","subject":"Team_a","target":"Team_b"}');
INSERT INTO "authz_policy_definition_history" VALUES(11,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,'Organizer_1',NULL,'{"variant":"assign_role","subject":"Team_b","target":"Role_clerk","domain":"Organizer_1"}');
INSERT INTO "authz_policy_definition_history" VALUES(12,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,'Merchant_2',NULL,'{"variant":"assign_role","subject":"ANYONE","target":"Role_guest","domain":"Merchant_2"}');
INSERT INTO "authz_policy_definition_history" VALUES(13,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,'SYSTEM_WIDE',NULL,'{"variant":"grant","subject":"Role_guest","target":"Order","domain":"SYSTEM_WIDE","action":"read","effect":"allow"}');
INSERT INTO "authz_policy_definition_history" VALUES(14,'ad10bd7ae29c4ab6992b9b1269bfde08','2026-12-25 01:03:24.127949',NULL,'Merchant_2',NULL,'{"variant":"grant","subject":"AUTHENTICATED","target":"Order","domain":"Merchant_2","action":"pay","effect":"allow","conditions":"{\"n\":{\"le\":19.99}}"}');
INSERT INTO "authz_policy_definition_history" VALUES(15,'84760a52ff7d4c7a8212becbd0cab78f','2026-12-25 01:03:24.139951','User_2','SYSTEM_WIDE',NULL,'{"variant":"grant","subject":"User_7","target":"Order","domain":"SYSTEM_WIDE","action":"read","effect":"deny","expires":4102542245678901}');
INSERT INTO "authz_policy_definition_history" VALUES(16,'84760a52ff7d4c7a8212becbd0cab78f','2026-12-25 01:03:24.139951','User_2','Merchant_2',NULL,'{"variant":"grant","subject":"Service_山","target":"Report","domain":"Merchant_2","action":"read","effect":"allow","conditions":"{\"kind\":\"a \\\"b\\\"\"}"}');
INSERT INTO "authz_policy_definition_history" VALUES(17,'84760a52ff7d4c7a8212becbd0cab78f','2026-12-25 01:03:24.139951','User_2','Merchant_2',NULL,'{"variant":"join_domain","subject":"User_8","target":"Merchant_2"}');
INSERT INTO "authz_policy_definition_history" VALUES(18,'84760a52ff7d4c7a8212becbd0cab78f','2026-12-25 01:03:24.139951','User_2',NULL,NULL,'{"variant":"join_group","subject":"User_7","target":"Team_b"}');
INSERT INTO "authz_policy_definition_history" VALUES(19,'84760a52ff7d4c7a8212becbd0cab78f','2026-12-25 01:03:24.139951','User_2','Merchant_2',NULL,'{"variant":"grant","subject":"ANYONE","target":"Order","domain":"Merchant_2","action":"pay","effect":"allow","conditions":"{\"n\":{\"in\":[1,null]}}"}');
INSERT INTO "authz_policy_definition_history" VALUES(20,'b86aabceb9de41e3b47692440c507390','2026-12-25 01:03:24.145155','Service_é','Merchant_é','{"variant":"assign_role","subject":"User_7","target":"Role_clerk","domain":"Merchant_é"}','{"variant":"assign_role","subject":"User_7","target":"Role_clerk","domain":"Merchant_é","expires":4102542245678901}');
INSERT INTO "authz_policy_definition_history" VALUES(21,'2e150d9b00974ceb8ad0c942e7ee9de2','2026-12-25 01:03:24.151726','User_3','Merchant_2','{"variant":"grant","subject":"ANYONE","target":"Order","domain":"Merchant_2","action":"pay","effect":"allow","conditions":"{\"n\":{\"in\":[1,null]}}"}',NULL);
INSERT INTO "authz_policy_definition_history" VALUES(22,'2e150d9b00974ceb8ad0c942e7ee9de2','2026-12-25 01:03:24.151726','User_3','Merchant_2','{"variant":"grant","subject":"Service_山","target":"Report","domain":"Merchant_2","action":"read","effect":"allow","conditions":"{\"kind\":\"a \\\"b\\\"\"}"}',NULL);
INSERT INTO "authz_policy_definition_history" VALUES(23,'2e150d9b00974ceb8ad0c942e7ee9de2','2026-12-25 01:03:24.151726','User_3','SYSTEM_WIDE','{"variant":"grant","subject":"User_7","target":"Order","domain":"SYSTEM_WIDE","action":"read","effect":"deny","expires":4102542245678901}',NULL);
INSERT INTO "authz_policy_definition_history" VALUES(24,'2e150d9b00974ceb8ad0c942e7ee9de2','2026-12-25 01:03:24.151726','User_3','Merchant_2','{"variant":"join_domain","subject":"User_8","target":"Merchant_2"}',NULL);
INSERT INTO "authz_policy_definition_history" VALUES(25,'2e150d9b00974ceb8ad0c942e7ee9de2','2026-12-25 01:03:24.151726','User_3',NULL,'{"variant":"join_group","subject":"User_7","target":"Team_b"}',NULL);
CREATE TABLE authz_policy_definition_versions (
	id INTEGER NOT NULL,
	slot INTEGER NOT NULL,
	token BIGINT NOT NULL,
	PRIMARY KEY (id)
);
INSERT INTO "authz_policy_definition_versions" VALUES(2,20865,6110147365923047934);
INSERT INTO "authz_policy_definition_versions" VALUES(3,6722,6110147365923047934);
INSERT INTO "authz_policy_definition_versions" VALUES(4,11970,6110147365923047934);
INSERT INTO "authz_policy_definition_versions" VALUES(6,39557,6110147365923047934);
INSERT INTO "authz_policy_definition_versions" VALUES(7,29130,6110147365923047934);
INSERT INTO "authz_policy_definition_versions" VALUES(8,62379,6110147365923047934);
INSERT INTO "authz_policy_definition_versions" VALUES(9,45293,6110147365923047934);
INSERT INTO "authz_policy_definition_versions" VALUES(10,57586,6110147365923047934);
INSERT INTO "authz_policy_definition_versions" VALUES(11,25461,6110147365923047934);
INSERT INTO "authz_policy_definition_versions" VALUES(12,62807,6110147365923047934);
INSERT INTO "authz_policy_definition_versions" VALUES(13,52031,6110147365923047934);
INSERT INTO "authz_policy_definition_versions" VALUES(15,20865,6277854961064610553);
INSERT INTO "authz_policy_definition_versions" VALUES(17,57586,6277854961064610553);
INSERT INTO "authz_policy_definition_versions" VALUES(18,25461,6277854961064610553);
INSERT INTO "authz_policy_definition_versions" VALUES(19,11034,6277854961064610553);
INSERT INTO "authz_policy_definition_versions" VALUES(22,-1,3823793945778210708);
INSERT INTO "authz_policy_definition_versions" VALUES(23,20865,3823793945778210708);
INSERT INTO "authz_policy_definition_versions" VALUES(24,64867,3823793945778210708);
INSERT INTO "authz_policy_definition_versions" VALUES(25,57586,3823793945778210708);
INSERT INTO "authz_policy_definition_versions" VALUES(26,25461,3823793945778210708);
INSERT INTO "authz_policy_definition_versions" VALUES(27,11034,3823793945778210708);
CREATE INDEX ix_authz_policy_definition_history_domain ON authz_policy_definition_history (domain, id);
CREATE INDEX ix_authz_policy_definition_history_batch ON authz_policy_definition_history (batch);
CREATE INDEX ix_authz_policy_definition_target ON authz_policy_definition (target_id, variant, subject_id, id);
CREATE INDEX ix_authz_policy_definition_domain ON authz_policy_definition (domain, variant, subject_type, subject_id, id);
CREATE INDEX ix_authz_policy_definition_subject ON authz_policy_definition (variant, subject_type, subject_id, domain, id);
CREATE INDEX ix_authz_policy_definition_versions_slot ON authz_policy_definition_versions (slot, token);
COMMIT;
