CREATE TABLE data_profiles (
    id TEXT PRIMARY KEY,
    document TEXT NOT NULL
);

-- To find the users of a data profile.
ALTER TABLE private_identities ADD COLUMN data_profile_id TEXT;
CREATE INDEX private_identities_data_profile ON private_identities (data_profile_id, subscriber_id)
    WHERE data_profile_id IS NOT NULL;

-- The MME that serves each SIM.
CREATE TABLE attachments (
    subscriber_id TEXT NOT NULL REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    imsi TEXT NOT NULL,
    document TEXT NOT NULL,
    PRIMARY KEY (subscriber_id, imsi)
);
