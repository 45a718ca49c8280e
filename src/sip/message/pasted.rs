//! A request as it was copied from a log, from ngrep or from Wireshark.

use std::sync::LazyLock;

use regex::Regex;

use crate::sip::Message;

/// How loggers write a line end.
const LINE_ENDS: [&str; 7] = ["\\r\\n\n", "\\r\\n", "#015#012", "^M\n", "^M^J", "<CRLF>", "\r"];

/// A request line, a line of SDP as Wireshark shows it, and the start of a header.
static PATTERNS: LazyLock<[Result<Regex, regex::Error>; 3]> = LazyLock::new(|| {
    [
        r"(?m)\b[A-Za-z]+ +[a-zA-Z]+:\S+ +SIP/2\.0|^[ \t]*[A-Z]+ +(sips?|tel|urn):\S+[ \t]*$",
        r"\((\w)\): (.*)",
        r"^\s*[A-Za-z][\w.!%*+`'~-]*\s*:",
    ]
    .map(Regex::new)
});

pub fn request(text: &str) -> Result<Message, String> {
    let [Ok(start), Ok(sdp), Ok(header)] = &*PATTERNS else {
        return Err("a pattern is wrong".into());
    };
    let text =
        LINE_ENDS.iter().fold(text.replace("\r\n", "\n"), |text, end| text.replace(end, "\n"));
    let text = text.replace('\u{a0}', " ");
    let Some(found) = start.find(&text) else {
        return Err(match text.contains("SIP/2.0 ") {
            true => "this is a response".into(),
            false => "it has no request line, such as INVITE sip:bob@example.org SIP/2.0".into(),
        });
    };
    let prefix =
        text.get(..found.start()).and_then(|before| before.rsplit('\n').next()).unwrap_or_default();
    let mut lines = text.get(found.end()..).unwrap_or_default().split('\n');
    // ngrep shows CR as a full stop.
    let end = if lines.next().is_some_and(|rest| rest.trim() == ".") { "." } else { "" };
    let lines: Vec<_> = lines.collect();
    let prefix =
        shared_start(prefix, lines.iter().find(|line| !line.trim().is_empty()).unwrap_or(&""));
    let lines = lines.into_iter().map(|line| without_prefix(line, prefix).trim_end());
    let lines: Vec<_> = lines.map(|line| line.strip_suffix(end).unwrap_or(line)).collect();
    let dissected = from_wireshark(&lines, sdp);
    let lines = dissected
        .as_ref()
        .map_or(lines, |dissected| dissected.iter().map(String::as_str).collect());

    let is_spaced = lines.first().is_some_and(|line| line.is_empty())
        && lines.get(1).is_some_and(|line| header.is_match(line));
    let mut lines =
        lines.into_iter().skip(is_spaced.into()).step_by(1 + usize::from(is_spaced)).peekable();
    let mut words = found.as_str().split_whitespace();
    let mut message = format!(
        "{} {} SIP/2.0",
        words.next().unwrap_or_default(),
        words.next().unwrap_or_default()
    );
    let usual = lines.peek().map_or(0, |first| indentation(first));
    while let Some(line) = lines
        .next_if(|next| !next.is_empty() && (header.is_match(next) || indentation(next) > usual))
    {
        message += if indentation(line) > usual { " " } else { "\n" };
        message += line.trim_start();
    }
    let body: Vec<_> = lines.skip_while(|line| line.is_empty()).map(str::trim_start).collect();
    Message::parse_loosely(format!("{message}\n\n{}", body.join("\n")).as_bytes())
}

fn indentation(line: &str) -> usize {
    line.len() - line.trim_start().len()
}

/// Wireshark's tree has each header with its parts below it, and SDP in words.
fn from_wireshark(lines: &[&str], sdp: &Regex) -> Option<Vec<String>> {
    let tree = lines.get(lines.iter().position(|line| line.trim() == "Message Header")? + 1..)?;
    let depth = indentation(tree.first()?);
    let head = tree.iter().take_while(|line| indentation(line) >= depth);
    let head = head
        .filter(|line| indentation(line) == depth && !line.trim().starts_with('['))
        .map(|line| (*line).into());
    let body = tree
        .iter()
        .filter_map(|line| sdp.captures(line))
        .map(|captures| captures.extract().1)
        .map(|[kind, value]| format!("{kind}={value}"));
    Some(head.chain([String::new()]).chain(body).collect())
}

/// A logger starts each line alike, but for the digits of the time.
fn is_alike((a, b): (u8, u8)) -> bool {
    a == b || (a.is_ascii_digit() && b.is_ascii_digit())
}

/// What the next line has too, of the text in front of the request line; in whole words.
fn shared_start<'a>(prefix: &'a str, next: &str) -> &'a str {
    let length = prefix.bytes().zip(next.bytes()).take_while(|pair| is_alike(*pair)).count();
    prefix
        .get(..length)
        .unwrap_or_default()
        .trim_end_matches(|c: char| length < prefix.len() && c.is_alphanumeric())
}

fn without_prefix<'a>(line: &'a str, prefix: &str) -> &'a str {
    let is_prefixed =
        line.len() >= prefix.trim_end().len() && line.bytes().zip(prefix.bytes()).all(is_alike);
    if is_prefixed { line.get(prefix.len()..).unwrap_or_default() } else { line }
}
