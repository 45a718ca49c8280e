//! Connections, tables and queries, for SQLite and Postgres alike.

pub mod connection;
pub mod location;
pub mod queries;
pub mod readers;
pub mod rows;
