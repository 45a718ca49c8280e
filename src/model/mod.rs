//! What Regent knows about a network. Nothing here does I/O, reads a clock or waits.

pub mod aka;
pub mod assignment;
pub mod binding;
pub mod call;
pub mod catalog;
pub mod change;
pub mod claim;
pub mod credentials;
pub mod data_reference;
pub mod delivery;
pub mod diameter_address;
pub mod difference;
pub mod document;
pub mod evaluation;
pub mod explanation;
pub mod flow;
pub mod identity;
pub mod invalid;
pub mod mobile;
pub mod newcomer;
pub mod normal_form;
pub mod pattern;
pub mod peer;
mod peering;
mod possibility;
pub mod profile;
pub mod record;
pub mod registration;
pub mod repository;
mod reprovision;
pub mod schedule;
pub mod standing;
pub mod subscriber;
pub mod subscription;
pub mod text;
pub mod time;
pub mod token;
pub mod trigger;
pub mod uri;
mod warnings;
pub mod wildcard;

/// For `skip_serializing_if`: documents leave out what is at its default.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
