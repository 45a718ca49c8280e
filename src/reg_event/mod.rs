//! The notifier of the reg event package (RFC 3680, RFC 6665, TS 24.229 5.4.2.1).

mod authorisation;
mod courier;
mod notifier;
mod subscribe;

use std::sync::Arc;

pub use notifier::Notifier;

use crate::{sip::Endpoint, store::Store};

pub struct RegEvent {
    pub store: Arc<Store>,
    pub endpoint: Arc<Endpoint>,
    pub min_expires: u32,
}
