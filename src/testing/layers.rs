//! Holds the source to the table of layers in docs/architecture.md.

use std::{fs, path::Path};

/// A module may use those before it, and no other.
const ORDER: &[&str] = &[
    "model", "runtime", "diameter", "sip", "xml", "store", "service", "hss", "ims", "call",
    "webhook", "dispatch", "ifc", "import", "api", "console", "node", "cli", "testing",
];

/// The first segment of each path that starts with `crate::`.
fn modules_used(source: &str) -> Vec<&str> {
    let mut used = Vec::new();
    for rest in source.split("crate::").skip(1) {
        let Some(list) = rest.strip_prefix('{') else {
            used.push(first_word(rest));
            continue;
        };
        used.push(first_word(list));
        let mut depth = 1;
        for (at, character) in list.char_indices() {
            match character {
                '{' => depth += 1,
                '}' if depth == 1 => break,
                '}' => depth -= 1,
                ',' if depth == 1 => used.push(first_word(list.split_at(at + 1).1)),
                _ => {}
            }
        }
    }
    used
}

fn first_word(text: &str) -> &str {
    text.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default()
}

fn leaks(path: &Path, later: &[&str]) -> Vec<String> {
    if path.is_dir() {
        let entries = fs::read_dir(path).unwrap();
        return entries.flat_map(|entry| leaks(&entry.unwrap().path(), later)).collect();
    }
    if path.extension().is_none_or(|extension| extension != "rs") || path.ends_with("tests.rs") {
        return Vec::new();
    }
    let source = fs::read_to_string(path).unwrap();
    let product = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let used = modules_used(product).into_iter().filter(|module| later.contains(module));
    used.map(|module| format!("{} uses {module}", path.display())).collect()
}

#[test]
fn a_module_uses_only_the_layers_before_it() {
    assert_eq!(modules_used("use crate::{a::{b, c}, d}; crate::e::f()"), ["a", "d", "e"]);
    let mut found = Vec::new();
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        if !["lib", "main"].contains(&name) {
            let place = ORDER.iter().position(|module| *module == name);
            let place = place.unwrap_or_else(|| panic!("{name} has no layer"));
            found.extend(leaks(&path, ORDER.split_at(place + 1).1));
        }
    }
    assert!(found.is_empty(), "{found:#?}");
}
