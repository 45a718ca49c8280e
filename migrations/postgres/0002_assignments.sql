-- The S-CSCF of each implicit set, as Cx has assigned it.
CREATE TABLE assignments (
    subscriber_id TEXT COLLATE "C" NOT NULL REFERENCES subscribers (id) DEFERRABLE INITIALLY DEFERRED,
    implicit_set TEXT COLLATE "C" NOT NULL,
    due_at BIGINT,
    document TEXT NOT NULL,
    PRIMARY KEY (subscriber_id, implicit_set)
);
CREATE INDEX assignments_due ON assignments (due_at) WHERE due_at IS NOT NULL;
