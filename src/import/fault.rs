//! Why one entry of a file cannot be imported.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::invalid::Invalid;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = ImportFault)]
pub struct Fault {
    /// Such as `row 7`.
    pub place: String,
    pub column: Option<String>,
    pub detail: String,
}

impl Fault {
    pub(super) fn of(place: &str, invalid: Invalid) -> Self {
        let column = Some(invalid.field).filter(|field| !field.is_empty());
        Self { place: place.into(), column, detail: invalid.reason }
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.column {
            Some(column) => write!(f, "{}, column {column}: {}", self.place, self.detail),
            None => write!(f, "{}: {}", self.place, self.detail),
        }
    }
}
