//! The regular expressions of triggers and wildcards, compiled when they are read.

use regex::bytes::{Regex, RegexBuilder};

use super::checked::{is_xml_char, quoted, string_like};

/// Bounds the memory of one compiled pattern.
const SIZE_LIMIT: usize = 1 << 20;

/// A pattern that is searched for.
#[derive(Clone)]
pub struct Pattern(Regex);

impl Pattern {
    pub fn parse(text: &str) -> Result<Self, String> {
        compile(text, &mut RegexBuilder::new(text)).map(Self)
    }

    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    pub fn is_found_in(&self, text: &str) -> bool {
        self.0.is_match(text.as_bytes())
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

string_like!(Pattern, "a regular expression, searched for");

/// A pattern that must match a whole name, in any case.
#[derive(Clone)]
pub struct NamePattern {
    text: Box<str>,
    whole: Regex,
}

impl NamePattern {
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.is_empty() {
            return Err("the name is empty".into());
        }
        // Alone first, so that a stray parenthesis cannot pair up with the anchoring group.
        Pattern::parse(text)?;
        let mut anchored = RegexBuilder::new(&format!("^(?:{text})$"));
        Ok(Self { text: text.into(), whole: compile(text, anchored.case_insensitive(true))? })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn matches(&self, name: &str) -> bool {
        self.whole.is_match(name.as_bytes())
    }
}

impl PartialEq for NamePattern {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

string_like!(NamePattern, "a regular expression that must match the whole name, in any case");

fn compile(text: &str, builder: &mut RegexBuilder) -> Result<Regex, String> {
    let refuse = |why: &str| format!("{} is not a regular expression: {why}", quoted(text));
    if text.len() > 4096 || !text.chars().all(is_xml_char) {
        return Err(refuse("it is longer than 4096 bytes or has a control character"));
    }
    let built = match builder.size_limit(SIZE_LIMIT).build() {
        // With all of Unicode's letters, even `\w{1,32}` is too large. SIP's own are ASCII.
        Err(error @ regex::Error::CompiledTooBig(_)) => {
            builder.unicode(false).build().or(Err(error))
        }
        built => built,
    };
    built.map_err(|error| {
        // The library draws the pattern and a caret above the line that gives the reason.
        let message = error.to_string();
        refuse(message.lines().last().unwrap_or_default().trim_start_matches("error: "))
    })
}
