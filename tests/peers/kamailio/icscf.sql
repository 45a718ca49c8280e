-- The I-CSCF knows one S-CSCF, with the capabilities 0 and 1.
CREATE TABLE nds_trusted_domains (id INTEGER PRIMARY KEY, trusted_domain VARCHAR(83));
CREATE TABLE s_cscf (id INTEGER PRIMARY KEY, name VARCHAR(83), s_cscf_uri VARCHAR(83));
CREATE TABLE s_cscf_capabilities (id INTEGER PRIMARY KEY, id_s_cscf INTEGER, capability INTEGER);
INSERT INTO nds_trusted_domains VALUES (1, 'ims.example.org');
INSERT INTO s_cscf VALUES (1, 'scscf', 'sip:127.0.0.1:25060');
INSERT INTO s_cscf_capabilities VALUES (1, 1, 0), (2, 1, 1);
