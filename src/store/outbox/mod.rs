//! What this node still has to send.

pub mod lanes;
pub mod quota;
pub mod stored;
pub mod webhooks;
