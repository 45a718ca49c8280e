-- The tables are those of Postgres, whose migration explains them.
CREATE TABLE delivery_tails (
    id INTEGER PRIMARY KEY,
    text TEXT NOT NULL
);
ALTER TABLE deliveries ADD COLUMN tail INTEGER;
CREATE INDEX deliveries_tail ON deliveries (tail) WHERE tail IS NOT NULL;
