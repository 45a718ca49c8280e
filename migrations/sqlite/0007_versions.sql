-- The tables are those of Postgres, whose migration explains them.
ALTER TABLE call_records RENAME TO call_detail_records;

CREATE TABLE versions (
    subscriber_id TEXT PRIMARY KEY,
    version INTEGER NOT NULL
) WITHOUT ROWID;

CREATE TABLE catalog_head (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    version INTEGER NOT NULL
);
INSERT INTO catalog_head SELECT 1, position FROM change_head;

-- Commits cannot overlap here, so each numbers its own rows.
CREATE TABLE change_log (
    number INTEGER PRIMARY KEY,
    position INTEGER NOT NULL,
    author INTEGER NOT NULL,
    serial INTEGER NOT NULL,
    length INTEGER NOT NULL,
    summary TEXT NOT NULL,
    entries TEXT NOT NULL
);
INSERT INTO change_log
SELECT position, position, 0, 0, 1, '{}', at || char(9) || kind || char(9) || object_id || char(9) || document
FROM changes;
CREATE INDEX change_log_position ON change_log (position);

CREATE TABLE change_log_head (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    number INTEGER NOT NULL,
    position INTEGER NOT NULL
);
INSERT INTO change_log_head SELECT 1, position, position FROM change_head;

INSERT INTO meta SELECT 'retention_time', at FROM changes ORDER BY position DESC LIMIT 1;

DROP TABLE changes;
DROP TABLE change_head;

-- Nothing looks for a lane here, and new rows share a page if they are keyed by version.
ALTER TABLE deliveries RENAME TO former_deliveries;
CREATE TABLE deliveries (
    version INTEGER NOT NULL,
    number INTEGER NOT NULL,
    lane INTEGER NOT NULL,
    owner INTEGER NOT NULL,
    subscriber_id TEXT NOT NULL,
    at INTEGER NOT NULL,
    document TEXT NOT NULL,
    body BLOB NOT NULL,
    PRIMARY KEY (version, number, lane)
);
INSERT INTO deliveries
SELECT position, number, 0, 0, subscriber_id, at, document, body FROM former_deliveries;
DROP TABLE former_deliveries;

CREATE TABLE history (
    kind TEXT NOT NULL,
    object_id TEXT NOT NULL,
    revision INTEGER NOT NULL,
    at INTEGER NOT NULL,
    document TEXT NOT NULL,
    PRIMARY KEY (kind, object_id, revision)
);
CREATE INDEX history_at ON history (at);

CREATE TABLE retired_sqns (
    name TEXT NOT NULL,
    sqn INTEGER NOT NULL,
    at INTEGER NOT NULL,
    PRIMARY KEY (name, sqn)
) WITHOUT ROWID;
CREATE INDEX retired_sqns_at ON retired_sqns (at);
