//! The two kinds of PATCH body: a merge patch (RFC 7396) and a JSON Patch (RFC 6902).

use axum::http::{HeaderMap, header};
use json_patch::{AddOperation, PatchOperation};
use serde_json::Value;

use crate::model::{
    invalid::{Fault, Invalid},
    text::reader,
};

const MAX_OPERATIONS: usize = 1000;
/// Each copy can double the object.
const MAX_COPIES: usize = 8;

pub fn apply(object: &mut Value, headers: &HeaderMap, body: &[u8]) -> Result<(), Invalid> {
    let kind = headers.get(header::CONTENT_TYPE).map(|kind| kind.as_bytes()).unwrap_or_default();
    if !kind.starts_with(b"application/json-patch+json") {
        json_patch::merge(object, &reader::read::<serde_json::Map<_, _>>(body)?.into());
        return Ok(());
    }
    let operations: Vec<PatchOperation> = serde_json::from_slice(body)
        .map_err(|_| Invalid::new(Fault::Syntax, "", "this is no JSON Patch (RFC 6902)"))?;
    let copies = operations.iter().filter(|one| matches!(one, PatchOperation::Copy(_)));
    if operations.len() > MAX_OPERATIONS || copies.count() > MAX_COPIES {
        let reason =
            format!("a patch can have {MAX_OPERATIONS} operations, {MAX_COPIES} of them copies");
        return Err(Invalid::value("", reason));
    }
    for (index, operation) in operations.into_iter().enumerate() {
        json_patch::patch(object, &[for_write_only(operation)])
            .map_err(|error| Invalid::conflict(format!("[{index}]"), error.kind.to_string()))?;
        // After each, since operations can pile up more nesting than any of them has.
        reader::check_shape(object)?;
    }
    Ok(())
}

/// Secrets are not in the object that is patched, and leaving one out would mean keeping it.
fn for_write_only(operation: PatchOperation) -> PatchOperation {
    let steps: Vec<_> = operation.path().as_str().split('/').collect();
    let is_secret = matches!(
        steps[..],
        ["", "private_identities", _, "password" | "aka"]
            | ["", "private_identities", _, "aka", "k" | "op" | "opc"]
    );
    let is_whole = steps.len() == 4;
    match operation {
        PatchOperation::Remove(remove) if is_secret && is_whole => {
            PatchOperation::Add(AddOperation { path: remove.path, value: Value::Null })
        }
        PatchOperation::Replace(replace) if is_secret => {
            PatchOperation::Add(AddOperation { path: replace.path, value: replace.value })
        }
        other => other,
    }
}
