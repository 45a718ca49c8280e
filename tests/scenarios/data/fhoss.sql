-- A network in the tables of FHoSS, with only the columns that the import reads.
/*!40101 SET NAMES utf8 */;
CREATE DATABASE /*!32312 IF NOT EXISTS*/ `hss_db`;
CREATE TABLE `impi` (
  `id` int(11) NOT NULL auto_increment,
  `id_imsu` int(11) default NULL,
  `identity` varchar(255) NOT NULL default '',
  `k` tinyblob, `auth_scheme` int, `default_auth_scheme` int, `amf` tinyblob, `op` tinyblob, `opc` tinyblob,
  `sqn` varchar(64),
  PRIMARY KEY (`id`),
  KEY `by_owner` (`id_imsu`, `identity`)
) ENGINE=MyISAM COMMENT='with; a semicolon';
LOCK TABLES `impi` WRITE;
INSERT INTO `impi` VALUES
  (1,1,'001010000000077@old.test',0x465B5CE8B199B49FAA5F0A2EE238A6BC,127,1,_binary '{amf}',X'CDC202D5123E20F62B6D676AC72CB318','\0\0','0000000010a0'),
  (2,1,'desk@old.test','it''s \"a\" secret',128,128,'\0\0','','',NULL);
UNLOCK TABLES;
INSERT INTO imsu (id, name, id_capabilities_set, id_preferred_scscf_set) VALUES (1,'Zoë Quinn',1,-1);
INSERT INTO capabilities_set (id_set, id_capability, is_mandatory) VALUES (1,4,1),(1,9,0);
INSERT INTO impu (id, identity, type, barring, user_state, id_sp, id_implicit_set, id_charging_info, wildcard_psi, display_name, psi_activation) VALUES
  (1,'sip:001010000000077@old.test',0,1,0,1,1,1,'','',0),
  (2,'tel:+4930',0,0,1,1,1,1,'','Zoë',0),
  (3,'sip:4930',0,0,0,1,1,1,'','',0),
  (4,'sip:desk@old.test',0,0,0,2,4,1,'','',0),
  (5,'sip:chat@old.test',2,0,0,2,5,-1,'sip:chat%@old.test','',1);
INSERT INTO impi_impu (id_impi, id_impu) VALUES (1,1),(1,2),(1,3),(1,4),(2,4);
INSERT INTO charging_info (id, pri_ecf, pri_ccf) VALUES (1,'','ccf.old.test');
INSERT INTO sp (id, name, cn_service_auth) VALUES (1,'mobile',-1),(2,'fixed',3);
INSERT INTO sp_ifc (id_sp, id_ifc, priority) VALUES (1,1,10);
INSERT INTO shared_ifc_set (id, id_set, name, id_ifc, priority) VALUES (8,5,'presence',2,20);
INSERT INTO sp_shared_ifc_set (id_sp, id_shared_ifc_set) VALUES (1,8);
INSERT INTO ifc (id, id_application_server, id_tp, profile_part_ind) VALUES (1,1,1,-1),(2,1,-1,1);
INSERT INTO application_server (id, server_name, default_handling, service_info, include_register_request) VALUES (1,'sip:as.old.test',1,'',1);
INSERT INTO tp (id, condition_type_cnf) VALUES (1,0);
INSERT INTO spt (id_tp, condition_negated, grp, type, method, header, session_case, registration_type) VALUES
  (1,0,0,1,'REGISTER',NULL,NULL,5),(1,1,1,2,NULL,'Server',NULL,0),(1,0,1,3,NULL,NULL,2,0);
INSERT INTO dsai (id, dsai_tag) VALUES (1,'voice');
INSERT INTO dsai_ifc (id_dsai, id_ifc) VALUES (1,1);
INSERT INTO dsai_impu (id_dsai, id_impu, dsai_value) VALUES (1,1,0),(1,2,1);
INSERT INTO repository_data (sqn, id_impu, service_indication, rep_data) VALUES (41,2,'forwarding','<to>tel:+1</to>');
