-- The tables are those of Postgres, whose migration explains them.
CREATE TABLE delivery_tails (
    id INTEGER PRIMARY KEY,
    text TEXT NOT NULL
);
ALTER TABLE deliveries ADD COLUMN tail INTEGER;
CREATE INDEX deliveries_tail ON deliveries (tail) WHERE tail IS NOT NULL;

ALTER TABLE private_identities ADD COLUMN iccid TEXT;
ALTER TABLE private_identities ADD COLUMN digest_username TEXT;
CREATE UNIQUE INDEX private_identities_iccid ON private_identities (iccid) WHERE iccid IS NOT NULL;
CREATE UNIQUE INDEX private_identities_digest_username ON private_identities (digest_username)
    WHERE digest_username IS NOT NULL;

CREATE TABLE subscriber_states (
    state TEXT NOT NULL,
    subscriber_id TEXT NOT NULL,
    PRIMARY KEY (state, subscriber_id)
) WITHOUT ROWID;
INSERT INTO subscriber_states
SELECT 'registered', subscriber_id FROM (
    SELECT subscriber_id FROM assignments WHERE document LIKE '%"is_registered":true%'
    UNION SELECT subscriber_id FROM registrations
    WHERE document LIKE '%"active":{%' AND document NOT LIKE '%"is_echo":true%'
        AND (source = 'registrar' OR NOT EXISTS (
            SELECT 1 FROM assignments
            WHERE assignments.subscriber_id = registrations.subscriber_id
                AND assignments.implicit_set = registrations.implicit_set
                AND assignments.document LIKE '%"keeps_profile":true%'))
) AS registered WHERE subscriber_id NOT LIKE '~%';

CREATE TABLE retired_sims (
    imsi TEXT PRIMARY KEY,
    subscriber_id TEXT NOT NULL,
    at INTEGER NOT NULL
) WITHOUT ROWID;

CREATE TABLE webhooks (
    id TEXT PRIMARY KEY,
    document TEXT NOT NULL
);

CREATE TABLE kept_answers (
    name TEXT PRIMARY KEY,
    at INTEGER NOT NULL,
    document TEXT NOT NULL
);
CREATE INDEX kept_answers_at ON kept_answers (at);
