CREATE TABLE public.authz_permission (
    id character varying(64) NOT NULL,
    code character varying(255) NOT NULL
);
CREATE TABLE public.authz_policy_definition (
    id character varying(64) NOT NULL,
    variant character varying(32) NOT NULL,
    subject_type character varying(64) NOT NULL,
    subject_id character varying(255) NOT NULL,
    target_type character varying(64) NOT NULL,
    target_id character varying(255) NOT NULL,
    action character varying(255),
    effect character varying(16),
    domain character varying(255),
    conditions text,
    expires_at timestamp with time zone
);
CREATE TABLE public.authz_policy_definition_history (
    id bigint NOT NULL,
    batch character varying(32) NOT NULL,
    changed_at timestamp with time zone NOT NULL,
    actor character varying(255),
    domain character varying(255),
    edge_before text,
    edge_after text
);
CREATE SEQUENCE public.authz_policy_definition_history_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.authz_policy_definition_history_id_seq OWNED BY public.authz_policy_definition_history.id;
ALTER TABLE ONLY public.authz_policy_definition_history ALTER COLUMN id SET DEFAULT nextval('public.authz_policy_definition_history_id_seq'::regclass);
INSERT INTO public.authz_permission VALUES ('1d30b9060a0a3e5f170d24d01884e555', '*');
INSERT INTO public.authz_permission VALUES ('42109ee9d8f6ab90c0585f3932bdc2f8', 'Order');
INSERT INTO public.authz_permission VALUES ('a06e755840d0124fa1a5670b4817d1c7', 'Sales');
INSERT INTO public.authz_permission VALUES ('1be2acf08c8d658f322cfe505a7b9e43', 'Report');
INSERT INTO public.authz_policy_definition VALUES ('fb450120de29fb908ea5672e0aaf18bd', 'action_inherits', 'Action', 'read', 'Action', 'manage', NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.authz_policy_definition VALUES ('53d3d7ebf7ceace92ed24ca1383f9ab2', 'domain_inherits', 'Merchant', 'é', 'Organizer', '1', NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.authz_policy_definition VALUES ('096b2b059730929e3de29f8e31530192', 'grant', 'Role', 'staff', 'Permission', 'a06e755840d0124fa1a5670b4817d1c7', 'manage', 'allow', 'Organizer_1', NULL, NULL);
INSERT INTO public.authz_policy_definition VALUES ('abc6765bad6e6d6e626e4f8925af36da', 'grant', 'User', 'a, b', 'Permission', '1d30b9060a0a3e5f170d24d01884e555', 'read', 'deny', 'ANY_MEMBER', '{"n":1}', NULL);
INSERT INTO public.authz_policy_definition VALUES ('78d1275623f32275a023801d54a4a67a', 'join_domain', 'User', '7', 'Merchant', 'é', NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.authz_policy_definition VALUES ('c92a93d7ecce1d368d5e5020d296c1c1', 'resource_inherits', 'Permission', '42109ee9d8f6ab90c0585f3932bdc2f8', 'Permission', 'a06e755840d0124fa1a5670b4817d1c7', NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.authz_policy_definition VALUES ('2f7840d37d19fceb3c09d955da43d8f7', 'role_inherits', 'Role', 'clerk', 'Role', 'staff', NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.authz_policy_definition VALUES ('d283988fb2fc49fc6feb9db3500401f2', 'assign_role', 'User', '7', 'Role', 'clerk', NULL, NULL, 'Merchant_é', NULL, '2100-01-02 03:04:05.678901+00');
INSERT INTO public.authz_policy_definition_history VALUES (1, 'd4179aa36c3d4142bd7f1893bc83e49c', '2026-12-21 10:42:49.087514+00', NULL, 'Organizer_1', NULL, '["grant","Role_staff","Sales","Organizer_1","manage","allow",null,null]');
INSERT INTO public.authz_policy_definition_history VALUES (2, 'd4179aa36c3d4142bd7f1893bc83e49c', '2026-12-21 10:42:49.087514+00', NULL, 'ANY_MEMBER', NULL, '["grant","User_a, b","*","ANY_MEMBER","read","deny","{\"n\":1}",null]');
INSERT INTO public.authz_policy_definition_history VALUES (3, 'd4179aa36c3d4142bd7f1893bc83e49c', '2026-12-21 10:42:49.087514+00', NULL, 'Merchant_é', NULL, '["assign_role","User_7","Role_clerk","Merchant_é",null,null,null,null]');
INSERT INTO public.authz_policy_definition_history VALUES (4, 'd4179aa36c3d4142bd7f1893bc83e49c', '2026-12-21 10:42:49.087514+00', NULL, NULL, NULL, '["role_inherits","Role_clerk","Role_staff",null,null,null,null,null]');
INSERT INTO public.authz_policy_definition_history VALUES (5, 'd4179aa36c3d4142bd7f1893bc83e49c', '2026-12-21 10:42:49.087514+00', NULL, 'Merchant_é', NULL, '["join_domain","User_7","Merchant_é",null,null,null,null,null]');
INSERT INTO public.authz_policy_definition_history VALUES (6, 'd4179aa36c3d4142bd7f1893bc83e49c', '2026-12-21 10:42:49.087514+00', NULL, NULL, NULL, '["domain_inherits","Merchant_é","Organizer_1",null,null,null,null,null]');
INSERT INTO public.authz_policy_definition_history VALUES (7, 'd4179aa36c3d4142bd7f1893bc83e49c', '2026-12-21 10:42:49.087514+00', NULL, NULL, NULL, '["resource_inherits","Order","Sales",null,null,null,null,null]');
INSERT INTO public.authz_policy_definition_history VALUES (8, 'd4179aa36c3d4142bd7f1893bc83e49c', '2026-12-21 10:42:49.087514+00', NULL, NULL, NULL, '["action_inherits","read","manage",null,null,null,null,null]');
INSERT INTO public.authz_policy_definition_history VALUES (9, 'd73ef03669144df0998182eb691c2cb3', '2026-12-21 10:42:49.100937+00', 'User_2', 'SYSTEM_WIDE', NULL, '["grant","User_7","Order","SYSTEM_WIDE","read","deny",null,4102542245678901]');
INSERT INTO public.authz_policy_definition_history VALUES (10, 'd73ef03669144df0998182eb691c2cb3', '2026-12-21 10:42:49.100937+00', 'User_2', 'Merchant_2', NULL, '["grant","Service_山","Report","Merchant_2","read","allow","{\"kind\":\"a \\\"b\\\"\"}",null]');
INSERT INTO public.authz_policy_definition_history VALUES (11, 'd73ef03669144df0998182eb691c2cb3', '2026-12-21 10:42:49.100937+00', 'User_2', 'Merchant_2', NULL, '["join_domain","User_8","Merchant_2",null,null,null,null,null]');
INSERT INTO public.authz_policy_definition_history VALUES (12, 'c80b4b825ab6480280143b44a6c356e9', '2026-12-21 10:42:49.105391+00', 'Service_é', 'Merchant_é', '["assign_role","User_7","Role_clerk","Merchant_é",null,null,null,null]', '["assign_role","User_7","Role_clerk","Merchant_é",null,null,null,4102542245678901]');
INSERT INTO public.authz_policy_definition_history VALUES (13, '3c1405e0d6f74979afee3122defd3347', '2026-12-21 10:42:49.111975+00', 'User_3', 'Merchant_2', '["grant","Service_山","Report","Merchant_2","read","allow","{\"kind\":\"a \\\"b\\\"\"}",null]', NULL);
INSERT INTO public.authz_policy_definition_history VALUES (14, '3c1405e0d6f74979afee3122defd3347', '2026-12-21 10:42:49.111975+00', 'User_3', 'SYSTEM_WIDE', '["grant","User_7","Order","SYSTEM_WIDE","read","deny",null,4102542245678901]', NULL);
INSERT INTO public.authz_policy_definition_history VALUES (15, '3c1405e0d6f74979afee3122defd3347', '2026-12-21 10:42:49.111975+00', 'User_3', 'Merchant_2', '["join_domain","User_8","Merchant_2",null,null,null,null,null]', NULL);
SELECT pg_catalog.setval('public.authz_policy_definition_history_id_seq', 15, true);
ALTER TABLE ONLY public.authz_permission
    ADD CONSTRAINT authz_permission_code_key UNIQUE (code);
ALTER TABLE ONLY public.authz_permission
    ADD CONSTRAINT authz_permission_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.authz_policy_definition_history
    ADD CONSTRAINT authz_policy_definition_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.authz_policy_definition
    ADD CONSTRAINT authz_policy_definition_pkey PRIMARY KEY (id);
CREATE INDEX ix_authz_policy_definition_domain ON public.authz_policy_definition USING btree (domain, variant, subject_type, subject_id, id);
CREATE INDEX ix_authz_policy_definition_history_batch ON public.authz_policy_definition_history USING btree (batch);
CREATE INDEX ix_authz_policy_definition_history_domain ON public.authz_policy_definition_history USING btree (domain, id);
CREATE INDEX ix_authz_policy_definition_subject ON public.authz_policy_definition USING btree (variant, subject_type, subject_id, domain, id);
CREATE INDEX ix_authz_policy_definition_target ON public.authz_policy_definition USING btree (target_id, variant, subject_id, id);
