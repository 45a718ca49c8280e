//! Bytes to text, for documents saved by any editor.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The encoding that the first bytes show, and the length of its byte-order mark.
pub fn marked(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    Encoding::for_bom(bytes).or(match bytes {
        [1..=255, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, ..] => Some((UTF_16BE, 0)),
        _ => None,
    })
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark; otherwise `declared`, if given.
/// Nothing is guessed or replaced.
pub fn decode<'a>(bytes: &'a [u8], declared: Option<&[u8]>) -> Result<Cow<'a, str>, String> {
    // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    let declared = declared.and_then(Encoding::for_label).map_or(UTF_8, Encoding::output_encoding);
    let (encoding, mark) = marked(bytes).unwrap_or((declared, 0));
    let text = bytes.get(mark..).unwrap_or_default();
    (encoding.decode_without_bom_handling_and_without_replacement(text))
        .ok_or_else(|| format!("the text is not valid {}; save it as UTF-8", encoding.name()))
}

/// The likeliest code page of text that is neither marked nor UTF-8, even with a few stray bytes.
pub fn code_page(bytes: &[u8]) -> Option<&'static Encoding> {
    let (good, bad) = bytes.utf8_chunks().fold((0, 0), |(good, bad), chunk| {
        (
            good + chunk.valid().chars().filter(|c| !c.is_ascii()).count(),
            bad + chunk.invalid().len(),
        )
    });
    (marked(bytes).is_none() && bad > good).then(|| {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(bytes, true);
        detector.guess(None, Utf8Detection::Deny)
    })
}

/// Like [`decode`], but also takes a code page, unless a wrong guess could spoil a secret.
pub fn decode_document(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    let Some(guess) = code_page(bytes) else { return decode(bytes, None) };
    let text = decode(bytes, Some(guess.name().as_bytes()))?;
    let lines: Vec<_> =
        text.lines().flat_map(|line| line.split('\r')).map(str::to_lowercase).collect();
    let is_at_risk = |(index, line): (usize, &String)| {
        ["password", "database"].iter().filter_map(|key| line.split_once(key)).any(
            |(before, value)| {
                // The value may stand on the next line.
                let is_open = value.trim_matches([' ', ':', '"', '|', '>', '-']).is_empty();
                let next = lines.get(index + 1).filter(|_| is_open);
                let is_plain = value.is_ascii() && next.is_none_or(|next| next.is_ascii());
                !is_plain && !before.trim_start().starts_with('#')
            },
        )
    };
    match lines.iter().enumerate().any(is_at_risk) {
        true => {
            Err("the text is not valid UTF-8, and a password is not guessed; save it as UTF-8"
                .into())
        }
        false => Ok(text),
    }
}
