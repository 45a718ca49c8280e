//! What an answer says beside its body.

use axum::response::AppendHeaders;

/// The header for each warning.
pub const WARNING: &str = "regent-warning";
/// Clients limit how many headers they read.
const MAX_WARNINGS: usize = 16;

pub fn warnings(all: &[impl ToString]) -> AppendHeaders<Vec<(&'static str, String)>> {
    let shown = if all.len() > MAX_WARNINGS { MAX_WARNINGS - 1 } else { all.len() };
    let rest =
        (shown < all.len()).then(|| format!("there are {} more warnings", all.len() - shown));
    let texts = all.iter().take(shown).map(ToString::to_string).chain(rest);
    AppendHeaders(
        texts.map(|text| (WARNING, text.replace(|c: char| !c.is_ascii_graphic(), " "))).collect(),
    )
}
