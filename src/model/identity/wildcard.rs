//! Wildcarded identities: a regular expression between two `!` (TS 23.003 13.4A, 13.5).

use regex_syntax::hir::{Class, Hir, HirKind};

use crate::model::text::pattern::Pattern;

/// Longer literal starts are cut to this, which bounds the keys of one lookup.
const MAX_INDEXED: usize = 32;

#[derive(Clone, Debug, PartialEq)]
pub struct Wildcard {
    /// Matches the whole canonical form of an identity.
    pattern: Pattern,
    index_key: String,
}

impl Wildcard {
    /// `before` and `after` are the canonical text around the expression.
    pub fn new(before: &str, expression: &str, after: &str) -> Result<Self, String> {
        Pattern::parse(expression)?;
        let whole = format!("^{}(?:{expression}){}$", regex::escape(before), regex::escape(after));
        let known = format!("{before}{}", literal_start(expression));
        let host = after.rsplit_once('@').map_or("", |(_, host)| host);
        let index_key = format!("{host} {}", known.chars().take(MAX_INDEXED).collect::<String>());
        Ok(Self { pattern: Pattern::parse(&whole)?, index_key })
    }

    pub fn matches(&self, key: &str) -> bool {
        self.pattern.is_found_in(key)
    }

    /// A text that its expression matches, which need not be an identity.
    pub(super) fn example(&self) -> Option<String> {
        example(&regex_syntax::parse(self.pattern.as_str()).ok()?)
    }

    /// The host, and the text that every match starts with.
    pub fn index_key(&self) -> &str {
        &self.index_key
    }
}

/// The index keys of all the wildcards that could match a canonical identity.
pub fn index_keys(key: &str) -> Vec<String> {
    let (start, host) = key.rsplit_once('@').unwrap_or((key, ""));
    let mut known = format!("{host} ");
    let longer = start.chars().take(MAX_INDEXED).map(|next| {
        known.push(next);
        known.clone()
    });
    longer.collect()
}

fn example(expression: &Hir) -> Option<String> {
    Some(match expression.kind() {
        HirKind::Empty | HirKind::Look(_) => String::new(),
        HirKind::Literal(literal) => String::from_utf8_lossy(&literal.0).into(),
        HirKind::Class(Class::Unicode(class)) => {
            let mut plain = ('0'..='9').chain('a'..='z').chain('A'..='Z').chain("+-_.".chars());
            plain
                .find(|c| class.iter().any(|range| (range.start()..=range.end()).contains(c)))?
                .into()
        }
        HirKind::Class(Class::Bytes(_)) => return None,
        // At least once where that is allowed, so that the user part is not empty.
        HirKind::Repetition(repeat) => {
            let times = repeat.min.max(1).min(repeat.max.unwrap_or(u32::MAX)).min(64);
            Some(example(&repeat.sub)?.repeat(times as usize)).filter(|text| text.len() <= 1024)?
        }
        HirKind::Capture(group) => example(&group.sub)?,
        HirKind::Concat(parts) => parts.iter().map(example).collect::<Option<_>>()?,
        HirKind::Alternation(choices) => choices.iter().find_map(example)?,
    })
}

/// So that `!\+1555[0-9]+!` is not a candidate for every number of its host.
fn literal_start(expression: &str) -> String {
    let mut start = String::new();
    let mut rest = if expression.contains('|') { "" } else { expression };
    loop {
        let mut chars = rest.chars();
        let literal = match chars.next() {
            Some('\\') => chars.next().filter(|c| "+.-*".contains(*c)),
            next => next.filter(|c| c.is_ascii_alphanumeric() || "-_".contains(*c)),
        };
        rest = chars.as_str();
        match literal.filter(|_| !rest.starts_with(['*', '?', '{', '+'])) {
            Some(literal) => start.push(literal),
            None => return start,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::identity::public::Identity;

    #[test]
    fn a_wildcard_is_among_the_candidates_of_whatever_it_matches() {
        for (wildcard, index_key, yes, no) in [
            ("sip:chat!.*!@H", "h sip:chat", "sip:chat@h", "sip:chat@h2"),
            (r"sip:!\+1555[0-9]{2}!@h", "h sip:+1555", "sip:+155501@h", "sip:+1555012@h"),
            ("sip:!ab?c|d!x@h", "h sip:", "sip:dx@h", "sip:ac@h"),
            ("sip:!ab?c!@h", "h sip:a", "sip:ac@h", "sip:abbc@h"),
            ("sip:a.!b!c!@h", "h sip:a.b", "sip:a.b%21c@h", "sip:axb%21c@h"),
            ("tel:+1-555!.*!", " tel:+1555", "tel:+1555-7", "tel:+1556"),
        ] {
            let identity = Identity::parse(wildcard).unwrap();
            let key = |text: &str| Identity::parse(text).unwrap().key().to_owned();
            let wildcard = identity.wildcard().unwrap();
            assert_eq!(wildcard.index_key(), index_key);
            assert!(wildcard.matches(&key(&wildcard.example().unwrap())));
            assert!(index_keys(&key(yes)).iter().any(|candidate| candidate == index_key));
            assert!(wildcard.matches(&key(yes)) && !wildcard.matches(&key(no)), "{identity}");
            assert_eq!(key(identity.key()), identity.key());
        }
        assert!(Identity::parse("sip:!(!@h").is_err());
    }
}
