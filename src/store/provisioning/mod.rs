//! An operator's changes: documents, imports and tokens.

pub mod apply;
pub mod import;
pub mod plan;
pub mod request;
pub mod tokens;
