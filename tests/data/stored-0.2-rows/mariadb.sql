CREATE TABLE `authz_permission` (
  `id` varchar(64) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  `code` varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  PRIMARY KEY (`id`),
  UNIQUE KEY `code` (`code`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `authz_permission` VALUES ('1d30b9060a0a3e5f170d24d01884e555','*');
INSERT INTO `authz_permission` VALUES ('42109ee9d8f6ab90c0585f3932bdc2f8','Order');
INSERT INTO `authz_permission` VALUES ('1be2acf08c8d658f322cfe505a7b9e43','Report');
INSERT INTO `authz_permission` VALUES ('a06e755840d0124fa1a5670b4817d1c7','Sales');
CREATE TABLE `authz_policy_definition` (
  `id` varchar(64) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  `variant` varchar(32) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  `subject_type` varchar(64) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  `subject_id` varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  `target_type` varchar(64) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  `target_id` varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  `action` varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin DEFAULT NULL,
  `effect` varchar(16) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin DEFAULT NULL,
  `domain` varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin DEFAULT NULL,
  `conditions` text CHARACTER SET utf8mb4 COLLATE utf8mb4_bin DEFAULT NULL,
  `expires_at` datetime(6) DEFAULT NULL,
  PRIMARY KEY (`id`),
  KEY `ix_authz_policy_definition_target` (`target_id`,`variant`,`subject_id`,`id`),
  KEY `ix_authz_policy_definition_domain` (`domain`,`variant`,`subject_type`,`subject_id`,`id`),
  KEY `ix_authz_policy_definition_subject` (`variant`,`subject_type`,`subject_id`,`domain`,`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `authz_policy_definition` VALUES ('01d96c2c8352187b8f99c60eb39a6ee4','assign_role','ANYONE','','Role','guest',NULL,NULL,'Merchant_2',NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('096b2b059730929e3de29f8e31530192','grant','Role','staff','Permission','a06e755840d0124fa1a5670b4817d1c7','manage','allow','Organizer_1',NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('21aaf840f1a4be2d51a13d0b0392986e','join_group','Team','a','Team','b',NULL,NULL,NULL,NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('2f7840d37d19fceb3c09d955da43d8f7','role_inherits','Role','clerk','Role','staff',NULL,NULL,NULL,NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('53d3d7ebf7ceace92ed24ca1383f9ab2','domain_inherits','Merchant','é','Organizer','1',NULL,NULL,NULL,NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('78d1275623f32275a023801d54a4a67a','join_domain','User','7','Merchant','é',NULL,NULL,NULL,NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('abc6765bad6e6d6e626e4f8925af36da','grant','User','a, b','Permission','1d30b9060a0a3e5f170d24d01884e555','read','deny','ANY_MEMBER','{\"n\":1}',NULL);
INSERT INTO `authz_policy_definition` VALUES ('afbd73df9033aee6318fd86cb86a3f68','join_group','User','8','Team','a',NULL,NULL,NULL,NULL,'2100-01-02 03:04:05.678901');
INSERT INTO `authz_policy_definition` VALUES ('c92a93d7ecce1d368d5e5020d296c1c1','resource_inherits','Permission','42109ee9d8f6ab90c0585f3932bdc2f8','Permission','a06e755840d0124fa1a5670b4817d1c7',NULL,NULL,NULL,NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('d283988fb2fc49fc6feb9db3500401f2','assign_role','User','7','Role','clerk',NULL,NULL,'Merchant_é',NULL,'2100-01-02 03:04:05.678901');
INSERT INTO `authz_policy_definition` VALUES ('e132a10db2ab23f9d29aa78d6aff06ea','grant','AUTHENTICATED','','Permission','42109ee9d8f6ab90c0585f3932bdc2f8','pay','allow','Merchant_2','{\"n\":{\"le\":19.99}}',NULL);
INSERT INTO `authz_policy_definition` VALUES ('e717cc0afc07310615bd040113ba69e4','grant','Role','guest','Permission','42109ee9d8f6ab90c0585f3932bdc2f8','read','allow','SYSTEM_WIDE',NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('f6f2b00ed797a172f9c785a56099dcd8','assign_role','Team','b','Role','clerk',NULL,NULL,'Organizer_1',NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('fb450120de29fb908ea5672e0aaf18bd','action_inherits','Action','read','Action','manage',NULL,NULL,NULL,NULL,NULL);
CREATE TABLE `authz_policy_definition_history` (
  `id` bigint(20) NOT NULL AUTO_INCREMENT,
  `batch` varchar(32) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  `changed_at` datetime(6) NOT NULL,
  `actor` varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin DEFAULT NULL,
  `domain` varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin DEFAULT NULL,
  `edge_before` text CHARACTER SET utf8mb4 COLLATE utf8mb4_bin DEFAULT NULL,
  `edge_after` text CHARACTER SET utf8mb4 COLLATE utf8mb4_bin DEFAULT NULL,
  PRIMARY KEY (`id`),
  KEY `ix_authz_policy_definition_history_domain` (`domain`,`id`),
  KEY `ix_authz_policy_definition_history_batch` (`batch`)
) ENGINE=InnoDB AUTO_INCREMENT=26 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `authz_policy_definition_history` VALUES (1,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,'Organizer_1',NULL,'{\"variant\":\"grant\",\"subject\":\"Role_staff\",\"target\":\"Sales\",\"domain\":\"Organizer_1\",\"action\":\"manage\",\"effect\":\"allow\"}');
INSERT INTO `authz_policy_definition_history` VALUES (2,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,'ANY_MEMBER',NULL,'{\"variant\":\"grant\",\"subject\":\"User_a, b\",\"target\":\"*\",\"domain\":\"ANY_MEMBER\",\"action\":\"read\",\"effect\":\"deny\",\"conditions\":\"{\\\"n\\\":1}\"}');
INSERT INTO `authz_policy_definition_history` VALUES (3,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,'Merchant_é',NULL,'{\"variant\":\"assign_role\",\"subject\":\"User_7\",\"target\":\"Role_clerk\",\"domain\":\"Merchant_é\"}');
INSERT INTO `authz_policy_definition_history` VALUES (4,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,NULL,NULL,'{\"variant\":\"role_inherits\",\"subject\":\"Role_clerk\",\"target\":\"Role_staff\"}');
INSERT INTO `authz_policy_definition_history` VALUES (5,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,'Merchant_é',NULL,'{\"variant\":\"join_domain\",\"subject\":\"User_7\",\"target\":\"Merchant_é\"}');
INSERT INTO `authz_policy_definition_history` VALUES (6,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,NULL,NULL,'{\"variant\":\"domain_inherits\",\"subject\":\"Merchant_é\",\"target\":\"Organizer_1\"}');
INSERT INTO `authz_policy_definition_history` VALUES (7,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,NULL,NULL,'{\"variant\":\"resource_inherits\",\"subject\":\"Order\",\"target\":\"Sales\"}');
INSERT INTO `authz_policy_definition_history` VALUES (8,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,NULL,NULL,'{\"variant\":\"action_inherits\",\"subject\":\"read\",\"target\":\"manage\"}');
INSERT INTO `authz_policy_definition_history` VALUES (9,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,NULL,NULL,'{\"variant\":\"join_group\",\"subject\":\"User_8\",\"target\":\"Team_a\",\"expires\":4102542245678901}');
INSERT INTO `authz_policy_definition_history` VALUES (10,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,NULL,NULL,'{\"variant\":\"join_group\",\"subject\":\"Team_a\",\"target\":\"Team_b\"}');
INSERT INTO `authz_policy_definition_history` VALUES (11,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,'Organizer_1',NULL,'{\"variant\":\"assign_role\",\"subject\":\"Team_b\",\"target\":\"Role_clerk\",\"domain\":\"Organizer_1\"}');
INSERT INTO `authz_policy_definition_history` VALUES (12,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,'Merchant_2',NULL,'{\"variant\":\"assign_role\",\"subject\":\"ANYONE\",\"target\":\"Role_guest\",\"domain\":\"Merchant_2\"}');
INSERT INTO `authz_policy_definition_history` VALUES (13,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,'SYSTEM_WIDE',NULL,'{\"variant\":\"grant\",\"subject\":\"Role_guest\",\"target\":\"Order\",\"domain\":\"SYSTEM_WIDE\",\"action\":\"read\",\"effect\":\"allow\"}');
INSERT INTO `authz_policy_definition_history` VALUES (14,'5a1ec0323c1f4680b3886f7550635d6c','2026-12-25 01:03:27.340843',NULL,'Merchant_2',NULL,'{\"variant\":\"grant\",\"subject\":\"AUTHENTICATED\",\"target\":\"Order\",\"domain\":\"Merchant_2\",\"action\":\"pay\",\"effect\":\"allow\",\"conditions\":\"{\\\"n\\\":{\\\"le\\\":19.99}}\"}');
INSERT INTO `authz_policy_definition_history` VALUES (15,'462ca694d9e345b7a1dc01f48eae7541','2026-12-25 01:03:27.361741','User_2','SYSTEM_WIDE',NULL,'{\"variant\":\"grant\",\"subject\":\"User_7\",\"target\":\"Order\",\"domain\":\"SYSTEM_WIDE\",\"action\":\"read\",\"effect\":\"deny\",\"expires\":4102542245678901}');
INSERT INTO `authz_policy_definition_history` VALUES (16,'462ca694d9e345b7a1dc01f48eae7541','2026-12-25 01:03:27.361741','User_2','Merchant_2',NULL,'{\"variant\":\"grant\",\"subject\":\"Service_山\",\"target\":\"Report\",\"domain\":\"Merchant_2\",\"action\":\"read\",\"effect\":\"allow\",\"conditions\":\"{\\\"kind\\\":\\\"a \\\\\\\"b\\\\\\\"\\\"}\"}');
INSERT INTO `authz_policy_definition_history` VALUES (17,'462ca694d9e345b7a1dc01f48eae7541','2026-12-25 01:03:27.361741','User_2','Merchant_2',NULL,'{\"variant\":\"join_domain\",\"subject\":\"User_8\",\"target\":\"Merchant_2\"}');
INSERT INTO `authz_policy_definition_history` VALUES (18,'462ca694d9e345b7a1dc01f48eae7541','2026-12-25 01:03:27.361741','User_2',NULL,NULL,'{\"variant\":\"join_group\",\"subject\":\"User_7\",\"target\":\"Team_b\"}');
INSERT INTO `authz_policy_definition_history` VALUES (19,'462ca694d9e345b7a1dc01f48eae7541','2026-12-25 01:03:27.361741','User_2','Merchant_2',NULL,'{\"variant\":\"grant\",\"subject\":\"ANYONE\",\"target\":\"Order\",\"domain\":\"Merchant_2\",\"action\":\"pay\",\"effect\":\"allow\",\"conditions\":\"{\\\"n\\\":{\\\"in\\\":[1,null]}}\"}');
INSERT INTO `authz_policy_definition_history` VALUES (20,'d76b61cb49084c10886d285d543e0819','2026-12-25 01:03:27.372481','Service_é','Merchant_é','{\"variant\":\"assign_role\",\"subject\":\"User_7\",\"target\":\"Role_clerk\",\"domain\":\"Merchant_é\"}','{\"variant\":\"assign_role\",\"subject\":\"User_7\",\"target\":\"Role_clerk\",\"domain\":\"Merchant_é\",\"expires\":4102542245678901}');
INSERT INTO `authz_policy_definition_history` VALUES (21,'a29980ad46194dc68e5a0e8d269a73ed','2026-12-25 01:03:27.386546','User_3','Merchant_2','{\"variant\":\"grant\",\"subject\":\"ANYONE\",\"target\":\"Order\",\"domain\":\"Merchant_2\",\"action\":\"pay\",\"effect\":\"allow\",\"conditions\":\"{\\\"n\\\":{\\\"in\\\":[1,null]}}\"}',NULL);
INSERT INTO `authz_policy_definition_history` VALUES (22,'a29980ad46194dc68e5a0e8d269a73ed','2026-12-25 01:03:27.386546','User_3','SYSTEM_WIDE','{\"variant\":\"grant\",\"subject\":\"User_7\",\"target\":\"Order\",\"domain\":\"SYSTEM_WIDE\",\"action\":\"read\",\"effect\":\"deny\",\"expires\":4102542245678901}',NULL);
INSERT INTO `authz_policy_definition_history` VALUES (23,'a29980ad46194dc68e5a0e8d269a73ed','2026-12-25 01:03:27.386546','User_3','Merchant_2','{\"variant\":\"grant\",\"subject\":\"Service_山\",\"target\":\"Report\",\"domain\":\"Merchant_2\",\"action\":\"read\",\"effect\":\"allow\",\"conditions\":\"{\\\"kind\\\":\\\"a \\\\\\\"b\\\\\\\"\\\"}\"}',NULL);
INSERT INTO `authz_policy_definition_history` VALUES (24,'a29980ad46194dc68e5a0e8d269a73ed','2026-12-25 01:03:27.386546','User_3','Merchant_2','{\"variant\":\"join_domain\",\"subject\":\"User_8\",\"target\":\"Merchant_2\"}',NULL);
INSERT INTO `authz_policy_definition_history` VALUES (25,'a29980ad46194dc68e5a0e8d269a73ed','2026-12-25 01:03:27.386546','User_3',NULL,'{\"variant\":\"join_group\",\"subject\":\"User_7\",\"target\":\"Team_b\"}',NULL);
CREATE TABLE `authz_policy_definition_versions` (
  `id` bigint(20) NOT NULL AUTO_INCREMENT,
  `slot` int(11) NOT NULL,
  `token` bigint(20) NOT NULL,
  PRIMARY KEY (`id`),
  KEY `ix_authz_policy_definition_versions_slot` (`slot`,`token`)
) ENGINE=InnoDB AUTO_INCREMENT=28 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `authz_policy_definition_versions` VALUES (22,-1,8236392986504108817);
INSERT INTO `authz_policy_definition_versions` VALUES (3,6722,6054170947834321000);
INSERT INTO `authz_policy_definition_versions` VALUES (19,11034,7511523882627670281);
INSERT INTO `authz_policy_definition_versions` VALUES (27,11034,8236392986504108817);
INSERT INTO `authz_policy_definition_versions` VALUES (4,11970,6054170947834321000);
INSERT INTO `authz_policy_definition_versions` VALUES (2,20865,6054170947834321000);
INSERT INTO `authz_policy_definition_versions` VALUES (15,20865,7511523882627670281);
INSERT INTO `authz_policy_definition_versions` VALUES (23,20865,8236392986504108817);
INSERT INTO `authz_policy_definition_versions` VALUES (11,25461,6054170947834321000);
INSERT INTO `authz_policy_definition_versions` VALUES (18,25461,7511523882627670281);
INSERT INTO `authz_policy_definition_versions` VALUES (26,25461,8236392986504108817);
INSERT INTO `authz_policy_definition_versions` VALUES (7,29130,6054170947834321000);
INSERT INTO `authz_policy_definition_versions` VALUES (6,39557,6054170947834321000);
INSERT INTO `authz_policy_definition_versions` VALUES (9,45293,6054170947834321000);
INSERT INTO `authz_policy_definition_versions` VALUES (13,52031,6054170947834321000);
INSERT INTO `authz_policy_definition_versions` VALUES (10,57586,6054170947834321000);
INSERT INTO `authz_policy_definition_versions` VALUES (17,57586,7511523882627670281);
INSERT INTO `authz_policy_definition_versions` VALUES (25,57586,8236392986504108817);
INSERT INTO `authz_policy_definition_versions` VALUES (8,62379,6054170947834321000);
INSERT INTO `authz_policy_definition_versions` VALUES (12,62807,6054170947834321000);
INSERT INTO `authz_policy_definition_versions` VALUES (24,64867,8236392986504108817);
