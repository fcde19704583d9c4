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
  KEY `ix_authz_policy_definition_domain` (`domain`,`variant`,`subject_type`,`subject_id`,`id`),
  KEY `ix_authz_policy_definition_target` (`target_id`,`variant`,`subject_id`,`id`),
  KEY `ix_authz_policy_definition_subject` (`variant`,`subject_type`,`subject_id`,`domain`,`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `authz_policy_definition` VALUES ('096b2b059730929e3de29f8e31530192','grant','Role','staff','Permission','a06e755840d0124fa1a5670b4817d1c7','manage','allow','Organizer_1',NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('2f7840d37d19fceb3c09d955da43d8f7','role_inherits','Role','clerk','Role','staff',NULL,NULL,NULL,NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('53d3d7ebf7ceace92ed24ca1383f9ab2','domain_inherits','Merchant','é','Organizer','1',NULL,NULL,NULL,NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('78d1275623f32275a023801d54a4a67a','join_domain','User','7','Merchant','é',NULL,NULL,NULL,NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('abc6765bad6e6d6e626e4f8925af36da','grant','User','a, b','Permission','1d30b9060a0a3e5f170d24d01884e555','read','deny','ANY_MEMBER','{\"n\":1}',NULL);
INSERT INTO `authz_policy_definition` VALUES ('c92a93d7ecce1d368d5e5020d296c1c1','resource_inherits','Permission','42109ee9d8f6ab90c0585f3932bdc2f8','Permission','a06e755840d0124fa1a5670b4817d1c7',NULL,NULL,NULL,NULL,NULL);
INSERT INTO `authz_policy_definition` VALUES ('d283988fb2fc49fc6feb9db3500401f2','assign_role','User','7','Role','clerk',NULL,NULL,'Merchant_é',NULL,'2100-01-02 03:04:05.678901');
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
  KEY `ix_authz_policy_definition_history_batch` (`batch`),
  KEY `ix_authz_policy_definition_history_domain` (`domain`,`id`)
) ENGINE=InnoDB AUTO_INCREMENT=16 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `authz_policy_definition_history` VALUES (1,'450cd0bb4d7d413599a473f6a6a34f58','2026-12-21 10:42:50.329278',NULL,'Organizer_1',NULL,'[\"grant\",\"Role_staff\",\"Sales\",\"Organizer_1\",\"manage\",\"allow\",null,null]');
INSERT INTO `authz_policy_definition_history` VALUES (2,'450cd0bb4d7d413599a473f6a6a34f58','2026-12-21 10:42:50.329278',NULL,'ANY_MEMBER',NULL,'[\"grant\",\"User_a, b\",\"*\",\"ANY_MEMBER\",\"read\",\"deny\",\"{\\\"n\\\":1}\",null]');
INSERT INTO `authz_policy_definition_history` VALUES (3,'450cd0bb4d7d413599a473f6a6a34f58','2026-12-21 10:42:50.329278',NULL,'Merchant_é',NULL,'[\"assign_role\",\"User_7\",\"Role_clerk\",\"Merchant_é\",null,null,null,null]');
INSERT INTO `authz_policy_definition_history` VALUES (4,'450cd0bb4d7d413599a473f6a6a34f58','2026-12-21 10:42:50.329278',NULL,NULL,NULL,'[\"role_inherits\",\"Role_clerk\",\"Role_staff\",null,null,null,null,null]');
INSERT INTO `authz_policy_definition_history` VALUES (5,'450cd0bb4d7d413599a473f6a6a34f58','2026-12-21 10:42:50.329278',NULL,'Merchant_é',NULL,'[\"join_domain\",\"User_7\",\"Merchant_é\",null,null,null,null,null]');
INSERT INTO `authz_policy_definition_history` VALUES (6,'450cd0bb4d7d413599a473f6a6a34f58','2026-12-21 10:42:50.329278',NULL,NULL,NULL,'[\"domain_inherits\",\"Merchant_é\",\"Organizer_1\",null,null,null,null,null]');
INSERT INTO `authz_policy_definition_history` VALUES (7,'450cd0bb4d7d413599a473f6a6a34f58','2026-12-21 10:42:50.329278',NULL,NULL,NULL,'[\"resource_inherits\",\"Order\",\"Sales\",null,null,null,null,null]');
INSERT INTO `authz_policy_definition_history` VALUES (8,'450cd0bb4d7d413599a473f6a6a34f58','2026-12-21 10:42:50.329278',NULL,NULL,NULL,'[\"action_inherits\",\"read\",\"manage\",null,null,null,null,null]');
INSERT INTO `authz_policy_definition_history` VALUES (9,'6b8efdb9ae8445aeb8855743c57a14be','2026-12-21 10:42:50.341779','User_2','SYSTEM_WIDE',NULL,'[\"grant\",\"User_7\",\"Order\",\"SYSTEM_WIDE\",\"read\",\"deny\",null,4102542245678901]');
INSERT INTO `authz_policy_definition_history` VALUES (10,'6b8efdb9ae8445aeb8855743c57a14be','2026-12-21 10:42:50.341779','User_2','Merchant_2',NULL,'[\"grant\",\"Service_山\",\"Report\",\"Merchant_2\",\"read\",\"allow\",\"{\\\"kind\\\":\\\"a \\\\\\\"b\\\\\\\"\\\"}\",null]');
INSERT INTO `authz_policy_definition_history` VALUES (11,'6b8efdb9ae8445aeb8855743c57a14be','2026-12-21 10:42:50.341779','User_2','Merchant_2',NULL,'[\"join_domain\",\"User_8\",\"Merchant_2\",null,null,null,null,null]');
INSERT INTO `authz_policy_definition_history` VALUES (12,'31cacf8906634260ac19cd07f6411506','2026-12-21 10:42:50.348753','Service_é','Merchant_é','[\"assign_role\",\"User_7\",\"Role_clerk\",\"Merchant_é\",null,null,null,null]','[\"assign_role\",\"User_7\",\"Role_clerk\",\"Merchant_é\",null,null,null,4102542245678901]');
INSERT INTO `authz_policy_definition_history` VALUES (13,'a362497aace24027a8b38f46fcb014f7','2026-12-21 10:42:50.356002','User_3','SYSTEM_WIDE','[\"grant\",\"User_7\",\"Order\",\"SYSTEM_WIDE\",\"read\",\"deny\",null,4102542245678901]',NULL);
INSERT INTO `authz_policy_definition_history` VALUES (14,'a362497aace24027a8b38f46fcb014f7','2026-12-21 10:42:50.356002','User_3','Merchant_2','[\"grant\",\"Service_山\",\"Report\",\"Merchant_2\",\"read\",\"allow\",\"{\\\"kind\\\":\\\"a \\\\\\\"b\\\\\\\"\\\"}\",null]',NULL);
INSERT INTO `authz_policy_definition_history` VALUES (15,'a362497aace24027a8b38f46fcb014f7','2026-12-21 10:42:50.356002','User_3','Merchant_2','[\"join_domain\",\"User_8\",\"Merchant_2\",null,null,null,null,null]',NULL);
