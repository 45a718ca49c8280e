//! A subscriber as it is provisioned, with its credentials and the data that is kept for it.

pub mod aka;
pub mod attachment;
pub mod context;
pub mod credentials;
mod index;
pub mod mobile;
mod provisioned;
pub mod repository;
pub mod schedule;
pub mod side_effects;
pub mod steps;

pub use self::provisioned::{
    Charging, DefaultScheme, ExtendedPriority, MAX_IDENTITIES, PrivateIdentity, PublicIdentity,
    Subscriber, SubscriberStatus, VISITOR_PREFIX,
};
