-- The end of a body that many deliveries of one commit have in common. A row that no delivery
-- names any more is deleted by a sweep.
CREATE TABLE delivery_tails (
    id BIGINT PRIMARY KEY,
    text TEXT NOT NULL
);
ALTER TABLE deliveries ADD COLUMN tail BIGINT;
CREATE INDEX deliveries_tail ON deliveries (tail) WHERE tail IS NOT NULL;
