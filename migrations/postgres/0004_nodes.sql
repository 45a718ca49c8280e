-- The nodes that share this database. One whose `beat` stands still is removed by the others.
CREATE TABLE nodes (
    id BIGINT PRIMARY KEY,
    beat BIGINT NOT NULL,
    document TEXT NOT NULL
);

-- `owner` is the node that sends a delivery, or minus the node that it is offered to. All of one
-- `lane` have one owner, which keeps their order.
ALTER TABLE deliveries ADD COLUMN owner BIGINT NOT NULL DEFAULT 0;
ALTER TABLE deliveries ADD COLUMN lane TEXT COLLATE "C" NOT NULL DEFAULT '';
CREATE INDEX deliveries_owner ON deliveries (owner, lane);
CREATE INDEX deliveries_lane ON deliveries (lane);
