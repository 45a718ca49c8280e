//! The `time` trigger: days of the week and hours of the day, in one time zone.

use std::fmt;

use jiff::{ZonedDateTime, tz::TimeZone};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::{
    invalid::Invalid,
    is_default,
    text::{quoted, string_like},
    time::Timestamp,
};

const DAY: i32 = 24 * 60;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TimeTest {
    /// Every day if left out. Hours that pass midnight belong to the day on which they begin.
    #[serde(default, skip_serializing_if = "is_default")]
    pub days: Option<Vec<Weekday>>,
    /// 00:00 if left out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub from: Option<TimeOfDay>,
    /// The first minute that is outside. 24:00 if left out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub to: Option<TimeOfDay>,
    pub zone: Zone,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Weekday {
    #[serde(alias = "monday")]
    Mon = 1,
    #[serde(alias = "tuesday")]
    Tue,
    #[serde(alias = "wednesday")]
    Wed,
    #[serde(alias = "thursday")]
    Thu,
    #[serde(alias = "friday")]
    Fri,
    #[serde(alias = "saturday")]
    Sat,
    #[serde(alias = "sunday")]
    Sun,
}

impl Weekday {
    /// As ISO 8601 numbers them.
    pub fn from_number(number: u32) -> Option<Self> {
        let all = [Self::Mon, Self::Tue, Self::Wed, Self::Thu, Self::Fri, Self::Sat, Self::Sun];
        all.into_iter().find(|day| *day as u32 == number)
    }
}

#[derive(Clone, PartialEq)]
pub struct TimeOfDay {
    text: Box<str>,
    minutes: i32,
}

impl TimeOfDay {
    pub fn parse(text: &str) -> Result<Self, String> {
        let number =
            |part: &str| part.parse::<u8>().ok().map(i32::from).filter(|_| !part.starts_with('+'));
        let parts = text.trim().split_once(':').filter(|(_, minute)| minute.len() == 2);
        match parts.and_then(|(hour, minute)| number(hour).zip(number(minute))) {
            Some((hour @ 0..24, minute @ 0..60) | (hour @ 24, minute @ 0)) => Ok(Self {
                text: format!("{hour:02}:{minute:02}").into(),
                minutes: hour * 60 + minute,
            }),
            _ => Err(format!("{} is not a time of day such as 09:30", quoted(text))),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }
}

string_like!(TimeOfDay, "a time of day such as 09:30");

/// From the database that is built in, so that all nodes agree.
#[derive(Clone)]
pub struct Zone(TimeZone);

impl Zone {
    pub fn parse(text: &str) -> Result<Self, String> {
        let zone = jiff::tz::db().get(text.trim()).ok().filter(|zone| !zone.is_unknown());
        zone.map(Self)
            .ok_or_else(|| format!("{} is not a time zone such as Europe/London", quoted(text)))
    }

    pub fn as_str(&self) -> &str {
        self.0.iana_name().unwrap_or("UTC")
    }
}

impl PartialEq for Zone {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

string_like!(Zone, "the name of a time zone, such as Europe/London or UTC");

impl TimeTest {
    fn minutes(&self) -> (i32, i32) {
        let minutes = |time: &Option<TimeOfDay>| time.as_ref().map(|time| time.minutes);
        (minutes(&self.from).unwrap_or(0), minutes(&self.to).unwrap_or(DAY))
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        match self.minutes() {
            _ if self.days.as_ref().is_some_and(Vec::is_empty) => {
                Err(Invalid::value("days", "the list is empty; leave it out to mean every day"))
            }
            (DAY, _) => Err(Invalid::value("from", "a day begins at 00:00")),
            (from, to) if from == to => Err(Invalid::value("to", "it is the same as from")),
            _ => Ok(()),
        }
    }

    pub fn local(&self, now: Timestamp) -> ZonedDateTime {
        jiff::Timestamp::from_millisecond(now.0)
            .unwrap_or_default()
            .to_zoned_datetime(self.zone.0.clone())
    }

    pub fn holds_at(&self, now: Timestamp) -> bool {
        let (local, (from, to)) = (self.local(now), self.minutes());
        let minute = i32::from(local.hour()) * 60 + i32::from(local.minute());
        let began_on = match from < to {
            true => (from..to).contains(&minute).then(|| local.weekday()),
            false if minute >= from => Some(local.weekday()),
            false => (minute < to).then(|| local.weekday().previous()),
        };
        began_on.is_some_and(|began_on| {
            let is_it = |day: &Weekday| *day as i8 == began_on.to_monday_one_offset();
            self.days.as_ref().is_none_or(|days| days.iter().any(is_it))
        })
    }
}

impl fmt::Display for TimeTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [from, to] = [(&self.from, "00:00"), (&self.to, "24:00")]
            .map(|(time, otherwise)| time.as_ref().map_or(otherwise, TimeOfDay::as_str));
        self.days.iter().flatten().try_for_each(|day| write!(f, "{day:?} "))?;
        write!(f, "{from} to {to} in {}", self.zone)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{text::reader, time::Time};

    fn holds(test: &str, at: &str) -> bool {
        let test: TimeTest = reader::read(test.as_bytes()).unwrap();
        test.holds_at(Time::parse(at).unwrap().timestamp)
    }

    #[test]
    fn office_hours_follow_the_zones_summer_time() {
        let office = "{days: [mon, fri], from: '09:00', to: '17:30', zone: Europe/London}";
        assert!(holds(office, "2026-01-05T09:00:00Z") && !holds(office, "2026-01-05T08:59:59Z"));
        assert!(holds(office, "2026-07-06T08:00:00Z") && !holds(office, "2026-07-06T16:30:00Z"));
        assert!(!holds(office, "2026-01-06T12:00:00Z"));
    }

    #[test]
    fn a_night_belongs_to_the_day_on_which_it_begins() {
        let night = "{days: [sun], from: '22:00', to: '6:00', zone: UTC}";
        assert!(holds(night, "2026-01-04T23:00:00Z") && holds(night, "2026-01-05T05:59:00Z"));
        assert!(!holds(night, "2026-01-04T05:00:00Z") && !holds(night, "2026-01-05T06:00:00Z"));
    }
}
