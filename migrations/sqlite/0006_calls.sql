-- The calls that are up. `node` is the process that has the call, and the document is sealed.
CREATE TABLE calls (
    id TEXT PRIMARY KEY,
    node BIGINT NOT NULL,
    due_at BIGINT NOT NULL,
    document TEXT NOT NULL
);
CREATE INDEX calls_due_at ON calls (due_at);

-- Tells a node that another has taken over one of its calls.
CREATE TABLE moved_calls (
    node BIGINT NOT NULL,
    id TEXT NOT NULL,
    at BIGINT NOT NULL,
    PRIMARY KEY (node, id)
);
