//! Connections, tables and queries, for SQLite and Postgres alike.

pub mod batches;
pub mod connection;
pub mod edits;
pub mod location;
pub mod migrations;
pub mod pool;
pub mod postgres;
pub mod queries;
pub mod records;
pub mod scan;
pub mod sqlite;
pub mod tables;
pub mod value;
