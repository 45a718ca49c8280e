//! Points in time, as values. Whoever reads a clock passes one in.

use std::{fmt, ops::Add, time::Duration};

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

use super::text::{quoted, string_like};

/// Milliseconds since 1970-01-01 UTC.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    BorshSerialize,
    BorshDeserialize,
)]
pub struct Timestamp(pub i64);

impl Timestamp {
    pub fn plus_seconds(self, seconds: u32) -> Self {
        Self(self.0.saturating_add(i64::from(seconds) * 1000))
    }

    /// The time from `earlier` to `self`; zero when `earlier` is later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }

    /// As SIP's Date header has it (RFC 3261 20.17).
    pub fn as_http_date(self) -> Option<String> {
        Some(
            jiff::Timestamp::from_millisecond(self.0)
                .ok()?
                .strftime("%a, %d %b %Y %H:%M:%S GMT")
                .to_string(),
        )
    }

    /// Rounded up, so that only what has ended shows as 0.
    pub fn seconds_left(self, now: Self) -> u32 {
        self.since(now).as_millis().div_ceil(1000).try_into().unwrap_or(u32::MAX)
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_millis().try_into().unwrap_or(i64::MAX)))
    }
}

/// RFC 3339.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match jiff::Timestamp::from_millisecond(self.0) {
            Ok(time) => time.fmt(f),
            Err(_) => self.0.fmt(f),
        }
    }
}

/// A time that someone gave in the form of RFC 3339.
#[derive(Clone, PartialEq)]
pub struct Time {
    text: String,
    pub timestamp: Timestamp,
}

impl Time {
    pub fn parse(text: &str) -> Result<Self, String> {
        let time = text.trim().parse::<jiff::Timestamp>().ok().filter(|time| time.as_second() >= 0);
        let time = time.ok_or_else(|| {
            format!("{} is not a time such as 2026-01-31T12:00:00Z", quoted(text))
        })?;
        Ok(Self { text: time.to_string(), timestamp: Timestamp(time.as_millisecond()) })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }
}

string_like!(Time, "a time in the form of RFC 3339");
