//! The two kinds of PATCH body: a merge patch (RFC 7396) and a JSON Patch (RFC 6902).

use axum::http::{HeaderMap, header};
use json_patch::{AddOperation, PatchOperation};
use serde_json::Value;
use utoipa::ToSchema;

use crate::model::{
    invalid::{Fault, Invalid},
    text::reader,
};

const MAX_OPERATIONS: usize = 1000;
/// Each copy can double the object.
const MAX_COPIES: usize = 8;

/// One operation of a JSON Patch (RFC 6902).
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the body")]
pub struct JsonPatchOperation {
    /// `add`, `remove`, `replace`, `move`, `copy` or `test`.
    op: String,
    /// A JSON Pointer, such as `/public_identities/0/barred`.
    path: String,
    from: Option<String>,
    value: Option<Value>,
}

/// A merge patch is no list, so a list is taken for a JSON Patch whatever it is called.
pub fn apply(object: &mut Value, headers: &HeaderMap, body: &[u8]) -> Result<(), Invalid> {
    let kind = headers.get(header::CONTENT_TYPE).map(|kind| kind.as_bytes()).unwrap_or_default();
    if !kind.starts_with(b"application/json-patch+json")
        && !body.trim_ascii_start().starts_with(b"[")
    {
        json_patch::merge(object, &reader::read::<serde_json::Map<_, _>>(body)?.into());
        return Ok(());
    }
    apply_operations(object, body)
}

pub fn apply_operations(object: &mut Value, body: &[u8]) -> Result<(), Invalid> {
    let operations: Vec<PatchOperation> = serde_json::from_slice(body)
        .map_err(|_| Invalid::new(Fault::Syntax, "", "this is no JSON Patch (RFC 6902)"))?;
    let copies = operations.iter().filter(|one| matches!(one, PatchOperation::Copy(_)));
    if operations.len() > MAX_OPERATIONS || copies.count() > MAX_COPIES {
        let reason =
            format!("a patch can have {MAX_OPERATIONS} operations, {MAX_COPIES} of them copies");
        return Err(Invalid::value("", reason));
    }
    for (index, operation) in operations.into_iter().enumerate() {
        let operation = for_write_only(operation);
        json_patch::patch(object, std::slice::from_ref(&operation))
            .map_err(|error| Invalid::conflict(format!("[{index}]"), error.kind.to_string()))?;
        // After each, since operations can pile up more nesting than any of them has.
        if !is_in_shape(object, &operation) {
            reader::check_shape(object)?;
        }
    }
    Ok(())
}

/// Looks only at what the operation has put in. `false` leaves the verdict to a check of the whole.
fn is_in_shape(object: &Value, operation: &PatchOperation) -> bool {
    if matches!(operation, PatchOperation::Remove(_) | PatchOperation::Test(_)) {
        return true;
    }
    let path = operation.path();
    let Some((parent, last)) = path.split_back() else { return false };
    let (key, depth) = (last.decoded(), path.count());
    match object.pointer(parent.as_str()) {
        Some(Value::Object(fields)) => {
            fields.get(&*key).is_some_and(|value| reader::fits(value, Some(&key), depth))
        }
        Some(Value::Array(items)) => {
            let item = key.parse().map_or(items.last(), |index: usize| items.get(index));
            item.is_some_and(|value| reader::fits(value, None, depth))
        }
        _ => false,
    }
}

/// Secrets are not in the object that is patched, and leaving one out would mean keeping it.
fn for_write_only(operation: PatchOperation) -> PatchOperation {
    let steps: Vec<_> = operation.path().as_str().split('/').collect();
    let is_secret = matches!(
        steps[..],
        ["", "private_identities", _, "password" | "aka"]
            | ["", "private_identities", _, "aka", "k" | "op" | "opc"]
            | ["", "secret"]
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn what_an_operation_puts_in_is_judged_as_the_whole_would_be() {
        let deep = (0..58).fold(json!(0), |inner, _| json!({ "a": inner }));
        let object = json!({ "list": [{}, {}], "a/b": { "deep": deep } });
        let paths = ["/x", "/aka", "/list/0", "/list/-", "/list/1/x", "/a~1b/sh", "/a~1b/x"];
        let operations = paths.into_iter().flat_map(|path| {
            [
                json!({ "op": "add", "path": path, "value": 1 }),
                json!({ "op": "add", "path": path, "value": [1] }),
                json!({ "op": "copy", "path": path, "from": "/list" }),
                json!({ "op": "move", "path": path, "from": "/a~1b/deep" }),
            ]
        });
        let mut verdicts = [0; 2];
        for operation in operations.map(|one| serde_json::from_value(one).unwrap()) {
            let mut patched = object.clone();
            json_patch::patch(&mut patched, std::slice::from_ref(&operation)).unwrap();
            let is_right = reader::check_shape(&patched).is_ok();
            assert_eq!(is_in_shape(&patched, &operation), is_right, "{operation:?}");
            verdicts[usize::from(is_right)] += 1;
        }
        assert_eq!(verdicts, [9, 19]);
    }
}
