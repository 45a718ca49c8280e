-- An id begins with the time, so it serves for paging and for deleting the old ones.
CREATE TABLE call_records (
    id TEXT COLLATE "C" PRIMARY KEY,
    icid TEXT COLLATE "C" NOT NULL,
    document TEXT NOT NULL
);
CREATE INDEX call_records_icid ON call_records (icid);
