//! A real node on real sockets. Each test has its own database: SQLite, or a new one on the
//! Postgres server that `REGENT_TEST_POSTGRES` names.

mod access;
mod authentication;
mod backup;
mod bad_sip;
mod broker;
mod command;
mod contact_events;
mod cx_assignment;
mod cx_authentication;
mod cx_profile;
mod cx_push;
mod cx_routing;
mod diameter;
mod everyday;
mod explain;
mod export;
mod import_networks;
mod import_tables;
mod import_xml;
mod operations;
mod peering;
mod provisioning;
mod reg_event;
mod registrar;
mod registrar_fan_out;
mod rest;
mod rollback;
mod sh;
mod sh_identities;
mod sh_notify;
mod sh_references;
mod simulation;
mod store;
mod support;
mod trace;
mod transports;
mod upstream;

mod visitors;
