//! What the services have in common.

pub mod border;
pub mod gruu;
pub mod keys;
pub mod policy;
mod store_error;
