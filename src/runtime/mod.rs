//! What every part of a running node needs: time, tasks, locks, TLS, load shedding and observation.

pub mod cache;
pub mod clock;
pub mod error;
pub mod idle;
pub mod keyed_lock;
pub mod observe;
pub mod opaque;
pub mod shedding;
pub mod tasks;
pub mod timers;
pub mod tls;
