//! Regent, an IMS subscriber backend, as a library: start a [`Node`], talk to it with the
//! [`diameter`] client, or convert the triggers of filter criteria with [`ifc`].

#![forbid(unsafe_code)]
#![warn(missing_docs)]
#![deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing)]

mod api;
mod call;
#[doc(hidden)]
pub mod cli;
mod console;
pub mod diameter;
mod dispatch;
mod hss;
pub mod ifc;
mod import;
mod ims;
mod model;
mod node;
mod runtime;
mod service;
mod sip;
mod store;
#[cfg(any(test, fuzzing))]
mod testing;
mod webhook;
mod xml;

pub use node::{Node, settings::Settings};
pub use runtime::error::Error;
#[doc(hidden)]
pub use runtime::idle::idle;
#[cfg(any(test, fuzzing))]
pub use testing::fuzzing;
