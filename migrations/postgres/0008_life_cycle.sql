-- The end of a body that many deliveries of one commit have in common. A row that no delivery
-- names any more is deleted by a sweep.
CREATE TABLE delivery_tails (
    id BIGINT PRIMARY KEY,
    text TEXT NOT NULL
);
ALTER TABLE deliveries ADD COLUMN tail BIGINT;
CREATE INDEX deliveries_tail ON deliveries (tail) WHERE tail IS NOT NULL;

ALTER TABLE private_identities ADD COLUMN iccid TEXT COLLATE "C";
ALTER TABLE private_identities ADD COLUMN digest_username TEXT COLLATE "C";
CREATE UNIQUE INDEX private_identities_iccid ON private_identities (iccid) WHERE iccid IS NOT NULL;
CREATE UNIQUE INDEX private_identities_digest_username ON private_identities (digest_username)
    WHERE digest_username IS NOT NULL;

-- Who is `registered`, `suspended` or in `stock`, for the queries.
CREATE TABLE subscriber_states (
    state TEXT COLLATE "C" NOT NULL,
    subscriber_id TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (state, subscriber_id)
);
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

-- SIMs that a subscriber has given up. One counts as retired while nobody has its IMSI.
CREATE TABLE retired_sims (
    imsi TEXT COLLATE "C" PRIMARY KEY,
    subscriber_id TEXT COLLATE "C" NOT NULL,
    at BIGINT NOT NULL
);

-- The document holds the webhook, and its secret, which is sealed.
CREATE TABLE webhooks (
    id TEXT COLLATE "C" PRIMARY KEY,
    document TEXT NOT NULL
);

-- The answer to each request that had an Idempotency-Key, sealed.
CREATE TABLE kept_answers (
    name TEXT COLLATE "C" PRIMARY KEY,
    at BIGINT NOT NULL,
    document TEXT NOT NULL
);
CREATE INDEX kept_answers_at ON kept_answers (at);
