//! Regent, an IMS subscriber backend, as a library: start a [`Node`], talk to it with the
//! [`diameter`] client, or convert the triggers of filter criteria with [`ifc`].

#![forbid(unsafe_code)]
#![warn(missing_docs)]
#![deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing)]

mod api;
#[doc(hidden)]
pub mod cli;
mod clock;
mod console;
mod cx;
pub mod diameter;
mod error;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
pub mod ifc;
mod import;
mod model;
mod node;
mod observe;
mod policy;
mod reg_event;
mod registration;
#[cfg(test)]
mod samples;
mod session;
mod sh;
mod shedding;
mod sip;
mod store;
mod tasks;
mod tls;
mod turns;
mod xml;

pub use error::Error;
pub use node::{Node, settings::Settings};
