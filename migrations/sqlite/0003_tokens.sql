-- Named API tokens. The document holds a digest of the secret, never the secret.
CREATE TABLE tokens (
    id TEXT PRIMARY KEY,
    document TEXT NOT NULL
);
