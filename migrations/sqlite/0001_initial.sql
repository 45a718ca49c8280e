-- Columns beside `document` exist for keys, constraints and timers. `document` is JSON.
-- Times are milliseconds since 1970-01-01 UTC.
-- Foreign keys are checked at commit, so one transaction may write its rows in any order.

CREATE TABLE meta (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

-- Every writer locks this one row, so positions have no gaps and commit in order.
CREATE TABLE change_head (
    id BIGINT PRIMARY KEY CHECK (id = 1),
    position BIGINT NOT NULL
);
INSERT INTO change_head (id, position) VALUES (1, 0);

CREATE TABLE changes (
    position INTEGER PRIMARY KEY,
    at BIGINT NOT NULL,
    kind TEXT NOT NULL,
    object_id TEXT NOT NULL,
    document TEXT NOT NULL
);

CREATE TABLE peers (
    id TEXT PRIMARY KEY,
    diameter_host TEXT UNIQUE,
    sip_authority TEXT UNIQUE,
    document TEXT NOT NULL
);

CREATE TABLE filter_sets (
    id TEXT PRIMARY KEY,
    number BIGINT NOT NULL UNIQUE,
    document TEXT NOT NULL
);

CREATE TABLE service_profiles (
    id TEXT PRIMARY KEY,
    scim_version BIGINT NOT NULL,
    document TEXT NOT NULL
);

CREATE TABLE profile_filter_sets (
    service_profile_id TEXT NOT NULL REFERENCES service_profiles (id) DEFERRABLE INITIALLY DEFERRED,
    filter_set_id TEXT NOT NULL REFERENCES filter_sets (id) DEFERRABLE INITIALLY DEFERRED,
    PRIMARY KEY (service_profile_id, filter_set_id)
);

CREATE TABLE subscribers (
    id TEXT PRIMARY KEY,
    document TEXT NOT NULL
);

-- `identity` is the canonical form. A visitor has no service profile here. `wildcard_key` is the
-- host and literal start of a wildcard, by which the few that can match an identity are found.
CREATE TABLE public_identities (
    identity TEXT PRIMARY KEY,
    subscriber_id TEXT NOT NULL REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    service_profile_id TEXT REFERENCES service_profiles (id) DEFERRABLE INITIALLY DEFERRED,
    wildcard_key TEXT
);
CREATE INDEX public_identities_wildcard ON public_identities (wildcard_key) WHERE wildcard_key IS NOT NULL;
CREATE INDEX public_identities_subscriber ON public_identities (subscriber_id);
CREATE INDEX public_identities_profile ON public_identities (service_profile_id, subscriber_id);

CREATE TABLE private_identities (
    identity TEXT PRIMARY KEY,
    subscriber_id TEXT NOT NULL REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    imsi TEXT UNIQUE,
    external_identifier TEXT UNIQUE
);
CREATE INDEX private_identities_subscriber ON private_identities (subscriber_id);

CREATE TABLE msisdns (
    msisdn TEXT PRIMARY KEY,
    subscriber_id TEXT NOT NULL REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED
);
CREATE INDEX msisdns_subscriber ON msisdns (subscriber_id);

CREATE TABLE credentials (
    subscriber_id TEXT NOT NULL REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    identity TEXT NOT NULL REFERENCES private_identities (identity) DEFERRABLE INITIALLY DEFERRED,
    document TEXT NOT NULL,
    PRIMARY KEY (subscriber_id, identity)
);
CREATE INDEX credentials_identity ON credentials (identity);

CREATE TABLE identity_states (
    subscriber_id TEXT NOT NULL REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    identity TEXT NOT NULL REFERENCES public_identities (identity) DEFERRABLE INITIALLY DEFERRED,
    document TEXT NOT NULL,
    PRIMARY KEY (subscriber_id, identity)
);
CREATE INDEX identity_states_identity ON identity_states (identity);

CREATE TABLE private_states (
    subscriber_id TEXT NOT NULL REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    identity TEXT NOT NULL REFERENCES private_identities (identity) DEFERRABLE INITIALLY DEFERRED,
    document TEXT NOT NULL,
    PRIMARY KEY (subscriber_id, identity)
);
CREATE INDEX private_states_identity ON private_states (identity);

-- Users of another HSS, whose SCIM profile the broker holds.
CREATE TABLE visits (
    subscriber_id TEXT PRIMARY KEY REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    due_at BIGINT,
    document TEXT NOT NULL
);
CREATE INDEX visits_due ON visits (due_at);

-- The latest Sh updates, by which a retransmission is known.
CREATE TABLE receipts (
    subscriber_id TEXT PRIMARY KEY REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    document TEXT NOT NULL
);

CREATE TABLE repository_data (
    subscriber_id TEXT NOT NULL REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    identity TEXT NOT NULL REFERENCES public_identities (identity) DEFERRABLE INITIALLY DEFERRED,
    service_indication TEXT NOT NULL,
    document TEXT NOT NULL,
    PRIMARY KEY (subscriber_id, identity, service_indication)
);
CREATE INDEX repository_data_identity ON repository_data (identity);

CREATE TABLE registrations (
    subscriber_id TEXT NOT NULL REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    source TEXT NOT NULL,
    implicit_set TEXT NOT NULL,
    due_at BIGINT,
    document TEXT NOT NULL,
    PRIMARY KEY (subscriber_id, source, implicit_set)
);
CREATE INDEX registrations_due ON registrations (due_at);

-- `peer_id` has no foreign key: a deleted peer's subscriptions are ended by a review, at its pace.
CREATE TABLE sh_subscriptions (
    subscriber_id TEXT NOT NULL REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    peer_id TEXT NOT NULL,
    user_identity TEXT NOT NULL,
    data_reference BIGINT NOT NULL,
    further_key TEXT NOT NULL,
    due_at BIGINT,
    document TEXT NOT NULL,
    PRIMARY KEY (subscriber_id, peer_id, user_identity, data_reference, further_key)
);
CREATE INDEX sh_subscriptions_due ON sh_subscriptions (due_at);

CREATE TABLE reg_subscriptions (
    local_tag TEXT PRIMARY KEY,
    subscriber_id TEXT NOT NULL REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    due_at BIGINT NOT NULL,
    document TEXT NOT NULL
);
CREATE INDEX reg_subscriptions_subscriber ON reg_subscriptions (subscriber_id);
CREATE INDEX reg_subscriptions_due ON reg_subscriptions (due_at);

-- What is still to be sent. It outlives its subscriber, whose deletion is news too.
CREATE TABLE deliveries (
    position BIGINT NOT NULL,
    number BIGINT NOT NULL,
    subscriber_id TEXT NOT NULL,
    at BIGINT NOT NULL,
    document TEXT NOT NULL,
    body BLOB NOT NULL,
    PRIMARY KEY (position, number)
);

-- Edits of shared objects whose consequences for subscriptions are still to be worked out.
CREATE TABLE reviews (
    position INTEGER PRIMARY KEY,
    document TEXT NOT NULL
);
