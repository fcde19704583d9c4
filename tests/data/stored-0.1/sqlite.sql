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
INSERT INTO "authz_policy_definition" VALUES('d283988fb2fc49fc6feb9db3500401f2','assign_role','User','7','Role','clerk',NULL,NULL,'Merchant_é',NULL,'2100-01-02 03:04:05.678901');
INSERT INTO "authz_policy_definition" VALUES('53d3d7ebf7ceace92ed24ca1383f9ab2','domain_inherits','Merchant','é','Organizer','1',NULL,NULL,NULL,NULL,NULL);
INSERT INTO "authz_policy_definition" VALUES('096b2b059730929e3de29f8e31530192','grant','Role','staff','Permission','a06e755840d0124fa1a5670b4817d1c7','manage','allow','Organizer_1',NULL,NULL);
INSERT INTO "authz_policy_definition" VALUES('abc6765bad6e6d6e626e4f8925af36da','grant','User','a, b','Permission','1d30b9060a0a3e5f170d24d01884e555','read','deny','ANY_MEMBER','{"n":1}',NULL);
INSERT INTO "authz_policy_definition" VALUES('78d1275623f32275a023801d54a4a67a','join_domain','User','7','Merchant','é',NULL,NULL,NULL,NULL,NULL);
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
INSERT INTO "authz_policy_definition_history" VALUES(1,'a6e4028df5a846d684a105c64462537c','2026-12-21 10:42:47.912536',NULL,'Organizer_1',NULL,'["grant","Role_staff","Sales","Organizer_1","manage","allow",null,null]');
INSERT INTO "authz_policy_definition_history" VALUES(2,'a6e4028df5a846d684a105c64462537c','2026-12-21 10:42:47.912536',NULL,'ANY_MEMBER',NULL,'["grant","User_a, b","*","ANY_MEMBER","read","deny","{\"n\":1}",null]');
INSERT INTO "authz_policy_definition_history" VALUES(3,'a6e4028df5a846d684a105c64462537c','2026-12-21 10:42:47.912536',NULL,'Merchant_é',NULL,'["assign_role","User_7","Role_clerk","Merchant_é",null,null,null,null]');
INSERT INTO "authz_policy_definition_history" VALUES(4,'a6e4028df5a846d684a105c64462537c','2026-12-21 10:42:47.912536',NULL,NULL,NULL,'["role_inherits","Role_clerk","Role_staff",null,null,null,null,null]');
INSERT INTO "authz_policy_definition_history" VALUES(5,'a6e4028df5a846d684a105c64462537c','2026-12-21 10:42:47.912536',NULL,'Merchant_é',NULL,'["join_domain","User_7","Merchant_é",null,null,null,null,null]');
INSERT INTO "authz_policy_definition_history" VALUES(6,'a6e4028df5a846d684a105c64462537c','2026-12-21 10:42:47.912536',NULL,NULL,NULL,'["domain_inherits","Merchant_é","Organizer_1",null,null,null,null,null]');
INSERT INTO "authz_policy_definition_history" VALUES(7,'a6e4028df5a846d684a105c64462537c','2026-12-21 10:42:47.912536',NULL,NULL,NULL,'["resource_inherits","Order","Sales",null,null,null,null,null]');
INSERT INTO "authz_policy_definition_history" VALUES(8,'a6e4028df5a846d684a105c64462537c','2026-12-21 10:42:47.912536',NULL,NULL,NULL,'["action_inherits","read","manage",null,null,null,null,null]');
INSERT INTO "authz_policy_definition_history" VALUES(9,'15d7d399118b4ea888544839b6ed7798','2026-12-21 10:42:47.925855','User_2','SYSTEM_WIDE',NULL,'["grant","User_7","Order","SYSTEM_WIDE","read","deny",null,4102542245678901]');
INSERT INTO "authz_policy_definition_history" VALUES(10,'15d7d399118b4ea888544839b6ed7798','2026-12-21 10:42:47.925855','User_2','Merchant_2',NULL,'["grant","Service_山","Report","Merchant_2","read","allow","{\"kind\":\"a \\\"b\\\"\"}",null]');
INSERT INTO "authz_policy_definition_history" VALUES(11,'15d7d399118b4ea888544839b6ed7798','2026-12-21 10:42:47.925855','User_2','Merchant_2',NULL,'["join_domain","User_8","Merchant_2",null,null,null,null,null]');
INSERT INTO "authz_policy_definition_history" VALUES(12,'1ec4a3cb00f6448c924e18f37f339be7','2026-12-21 10:42:47.931073','Service_é','Merchant_é','["assign_role","User_7","Role_clerk","Merchant_é",null,null,null,null]','["assign_role","User_7","Role_clerk","Merchant_é",null,null,null,4102542245678901]');
INSERT INTO "authz_policy_definition_history" VALUES(13,'71e2a5ff4aaa487184e7e743a5ea4e25','2026-12-21 10:42:47.937290','User_3','Merchant_2','["grant","Service_山","Report","Merchant_2","read","allow","{\"kind\":\"a \\\"b\\\"\"}",null]',NULL);
INSERT INTO "authz_policy_definition_history" VALUES(14,'71e2a5ff4aaa487184e7e743a5ea4e25','2026-12-21 10:42:47.937290','User_3','SYSTEM_WIDE','["grant","User_7","Order","SYSTEM_WIDE","read","deny",null,4102542245678901]',NULL);
INSERT INTO "authz_policy_definition_history" VALUES(15,'71e2a5ff4aaa487184e7e743a5ea4e25','2026-12-21 10:42:47.937290','User_3','Merchant_2','["join_domain","User_8","Merchant_2",null,null,null,null,null]',NULL);
CREATE INDEX ix_authz_policy_definition_history_batch ON authz_policy_definition_history (batch);
CREATE INDEX ix_authz_policy_definition_history_domain ON authz_policy_definition_history (domain, id);
CREATE INDEX ix_authz_policy_definition_subject ON authz_policy_definition (variant, subject_type, subject_id, domain, id);
CREATE INDEX ix_authz_policy_definition_target ON authz_policy_definition (target_id, variant, subject_id, id);
CREATE INDEX ix_authz_policy_definition_domain ON authz_policy_definition (domain, variant, subject_type, subject_id, id);
COMMIT;
