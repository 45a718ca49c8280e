//! Hides a large type from the compiler's proofs that a future is `Send`.
//!
//! Each such proof goes through every type that the future can reach, and is not remembered. For a
//! struct that hundreds of futures hold, that adds seconds to a build.

use std::{borrow::Borrow, ops::Deref};

/// It is used as a `&T`.
pub struct Opaque<T>(Box<dyn Borrow<T> + Send + Sync>);

impl<T: Send + Sync + 'static> From<T> for Opaque<T> {
    fn from(value: T) -> Self {
        Self(Box::new(value))
    }
}

impl<T> Deref for Opaque<T> {
    type Target = T;

    fn deref(&self) -> &T {
        (*self.0).borrow()
    }
}
