//! Regent, an IMS subscriber backend, as a library: start a [`Node`], talk to it with the
//! [`diameter`] client, or convert the triggers of filter criteria with [`ifc`].

#![forbid(unsafe_code)]
#![warn(missing_docs)]
#![deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing)]

mod api;
#[doc(hidden)]
pub mod cli;
mod console;
mod cx;
pub mod diameter;
pub mod ifc;
mod import;
mod model;
mod node;
mod policy;
mod reg_event;
mod registration;
mod runtime;
mod session;
mod sh;
mod sip;
mod store;
#[cfg(any(test, fuzzing))]
mod testing;
mod xml;

pub use node::{Node, settings::Settings};
pub use runtime::error::Error;
#[cfg(any(test, fuzzing))]
pub use testing::fuzzing;
