-- Only one node uses a SQLite file, so these keep their defaults. They let it share its
-- statements with Postgres.
ALTER TABLE deliveries ADD COLUMN owner BIGINT NOT NULL DEFAULT 0;
ALTER TABLE deliveries ADD COLUMN lane TEXT NOT NULL DEFAULT '';
