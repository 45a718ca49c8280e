//! Tables for people, and JSON for scripts.

use comfy_table::{Table, presets::NOTHING};
use serde_json::Value;

use super::{print, printable};

#[derive(Clone, Copy, clap::Args)]
pub struct Output {
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
}

impl Output {
    pub fn show(self, value: &impl serde::Serialize, for_people: impl FnOnce()) {
        if self.json { print(format!("{:#}", serde_json::json!(value))) } else { for_people() }
    }
}

/// Someone else's text, on one line that cannot steer a terminal.
pub fn line(text: impl AsRef<str>) {
    print(printable(text.as_ref()).replace(['\n', '\r'], " "));
}

/// A field of an answer, as text.
pub fn field(object: &Value, key: &str) -> String {
    fn text(value: &Value) -> String {
        match value {
            Value::Null => "-".into(),
            Value::String(string) => string.clone(),
            Value::Array(all) => all.iter().map(text).collect::<Vec<_>>().join(", "),
            other => other.to_string(),
        }
    }
    text(object.get(key).unwrap_or(&Value::Null))
}

pub fn items<'a>(object: &'a Value, key: &str) -> &'a [Value] {
    object.get(key).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

pub fn table<const N: usize>(heading: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
    let mut table = Table::new();
    table
        .load_style(NOTHING)
        .set_header(heading.map(|title| title.to_uppercase().replace('_', " ")));
    table.add_rows(rows.into_iter().map(|row| row.map(|cell| printable(&cell))));
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    print(table.trim_fmt());
}

/// A table of these fields of each object.
pub fn table_of<const N: usize>(keys: [&str; N], objects: &[Value]) {
    table(keys, objects.iter().map(|object| keys.map(|key| field(object, key))));
}
