//! How a provisioned object differs from the stored one.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct FieldChange {
    pub field: String,
    /// `null` where there was nothing, and for a password or key.
    pub before: Value,
    /// For a password or key, only `changed`.
    pub after: Value,
}

impl From<(String, Value, Value)> for FieldChange {
    fn from((field, before, after): (String, Value, Value)) -> Self {
        Self { field, before, after }
    }
}

/// The field, and the values before and after, of each place where two objects differ.
pub fn between(before: &Value, after: &Value) -> Vec<(String, Value, Value)> {
    let mut found = Vec::new();
    compare(String::new(), before, after, &mut found);
    found
}

fn compare(field: String, before: &Value, after: &Value, found: &mut Vec<(String, Value, Value)>) {
    match (before, after) {
        _ if before == after => {}
        (Value::Object(old), Value::Object(new)) => {
            for key in old.keys().chain(new.keys().filter(|key| !old.contains_key(*key))) {
                let field = if field.is_empty() { key.clone() } else { format!("{field}.{key}") };
                let [old, new] = [old, new].map(|side| side.get(key).unwrap_or(&Value::Null));
                compare(field, old, new, found);
            }
        }
        (Value::Array(old), Value::Array(new)) => {
            // What both lists end with is left out, so that one insertion is one difference.
            let same_end =
                old.iter().rev().zip(new.iter().rev()).take_while(|(a, b)| a == b).count();
            let lengths = [old, new].map(|side| side.len() - same_end);
            for index in 0..lengths.into_iter().max().unwrap_or(0) {
                let [old, new] = [old, new].map(|side| {
                    side.get(index)
                        .filter(|_| index < side.len() - same_end)
                        .unwrap_or(&Value::Null)
                });
                compare(format!("{field}[{index}]"), old, new, found);
            }
        }
        _ => found.push((field, before.clone(), after.clone())),
    }
}
