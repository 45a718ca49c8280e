//! Where a user is registered: at the registrar, at the broker, or at an S-CSCF over Cx.

pub mod assignment;
pub mod binding;
pub mod dialog;
mod state;

pub use self::state::{Attempt, Grant, Leg, LegState, Registration, Upstream};

pub(super) use self::state::register_lane;
