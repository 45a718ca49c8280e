//! The messages of serde and its readers, in words that need no knowledge of Rust.

use std::sync::LazyLock;

use regex::Regex;

/// In the order in which they are applied.
const REPLACEMENTS: &[(&str, &str)] = &[
    (r"Failed to deserialize query string: ", ""),
    (
        r"invalid (?:type|value): (.*), expected (.*?)( at line \d+,? column \d+)?$",
        "expected $2, not $1$3",
    ),
    (r"invalid ([uif]\d+|usize|boolean)\b", "expected $1"),
    (r"cannot deserialize null into string; use Option<String>", "expected text, not null"),
    (r"cannot deserialize tagged scalar into string", "expected text without a tag"),
    (r"expected u8\b", "expected a whole number from 0 to 255"),
    (r"expected u16\b", "expected a whole number from 0 to 65535"),
    (r"expected u32\b", "expected a whole number from 0 to 4294967295"),
    (r"expected (?:u64|usize)\b", "expected a whole number, 0 or more"),
    (
        r"expected i(?:32|64)\b|invalid digit found in string|cannot parse integer from empty string",
        "expected a whole number",
    ),
    (
        r"expected a nonzero u\d+|number would be zero for non-zero type",
        "expected a whole number, 1 or more",
    ),
    (r"number too (large|small) to fit in target type", "the number is too $1"),
    (
        r"expected (?:a )?boolean|provided string was not `true` or `false`",
        "expected true or false",
    ),
    (r"expected (?:struct \w+|a map|mapping start)", "expected an object"),
    (r"expected (?:a sequence|sequence start)", "expected a list"),
    (
        r"expected (?:enum \w+|variant identifier|string or map|unit variant)|externally tagged enum expected scalar or mapping|expected string key for externally tagged enum|unexpected value for unit enum variant",
        "expected one of the words that the schema lists",
    ),
    (r"expected (?:a string|string scalar|scalar)", "expected text"),
    (r"mapping or sequence of mappings", "an object or a list of objects"),
    (r" as [iu]128\b", ""),
    (r"( at line \d+, column \d+)(?: at line \d+, column \d+)+", "$1"),
    (
        r"data did not match any variant of untagged enum \w+",
        "it has none of the forms that the schema lists",
    ),
    (r", not (?:unit value|Option value|(?:newtype |unit )variant)", ", not null"),
    (r", not map\b", ", not an object"),
    (r", not sequence\b", ", not a list"),
    (r", not string ", ", not the text "),
    (r", not (?:integer|floating point|boolean) `([^`]*)`", r#", not "$1""#),
    (r"unknown variant `(.*)`, expected", r#""$1" is not known here; expected"#),
    (r"duplicate mapping key", "duplicate key"),
    (r", set DuplicateKeyPolicy in Options if acceptable", ""),
    (r"multiple YAML documents detected;.*", "it has several documents, and only one is read"),
    (r"budget breached: .*", "it is too large, or nested too deeply"),
];

pub fn in_plain_words(message: &str) -> String {
    static PATTERNS: LazyLock<Vec<(Regex, &str)>> = LazyLock::new(|| {
        REPLACEMENTS.iter().filter_map(|(old, new)| Some((Regex::new(old).ok()?, *new))).collect()
    });
    PATTERNS.iter().fold(message.into(), |text, (old, new)| old.replace(&text, *new).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_pattern_compiles_and_a_place_stays_at_the_end() {
        REPLACEMENTS.iter().for_each(|(old, _)| drop(Regex::new(old).unwrap()));
        assert_eq!(
            in_plain_words(r#"invalid type: string "x", expected u8 at line 1 column 4"#),
            r#"expected a whole number from 0 to 255, not the text "x" at line 1 column 4"#
        );
    }
}
