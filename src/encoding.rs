//! Bytes to text, for documents saved by any editor.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark; otherwise `declared`, if given.
/// Nothing is guessed or replaced, since a wrong guess would store a wrong password.
pub fn decode<'a>(bytes: &'a [u8], declared: Option<&[u8]>) -> Result<Cow<'a, str>, String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| match bytes {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
        _ => (declared.and_then(Encoding::for_label).map_or(UTF_8, Encoding::output_encoding), 0),
    });
    let text = bytes.get(mark..).unwrap_or_default();
    (encoding.decode_without_bom_handling_and_without_replacement(text))
        .ok_or_else(|| format!("the text is not valid {}; save it as UTF-8", encoding.name()))
}
