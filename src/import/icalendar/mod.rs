//! The busy times of an iCalendar file (RFC 5545): events, their recurrences, and free/busy.

mod zones;

use std::collections::{HashMap, HashSet};

use calcard::{
    Entry, Parser,
    common::{PartialDateTime, timezone::Tz},
    icalendar::{
        ICalendar, ICalendarComponent as Component, ICalendarComponentType as Kind, ICalendarEntry,
        ICalendarFreeBusyType as FreeBusy, ICalendarParameterName, ICalendarParameterValue,
        ICalendarPeriod, ICalendarProperty as Property, ICalendarStatus as Status,
        ICalendarTransparency, ICalendarValue as Value, dates::TimeOrDelta, timezone::TzResolver,
    },
};

use crate::model::{
    ifc::trigger::Calendar,
    subscriber::schedule::{Period, Schedule},
    text::quoted,
    time::Timestamp,
};

const DAY: i64 = 86_400;
/// How far ahead a rule without an end is followed.
const HORIZON: i64 = 3 * 366 * DAY;
/// Those in the past count too.
const MAX_OCCURRENCES: usize = 500_000;

/// `zone` is for times that name none, and comes before the default of the file.
pub fn read(text: &str, zone: Option<&str>, now: Timestamp) -> Result<Schedule, String> {
    let text = content_lines(text);
    check_lines(&text)?;
    let (mut parser, mut periods, mut budget) = (Parser::new(&text), Vec::new(), MAX_OCCURRENCES);
    let mut is_empty = true;
    loop {
        let mut calendar = match parser.entry() {
            Entry::ICalendar(calendar) => calendar,
            Entry::Eof if !is_empty => break,
            _ => return Err("it is no iCalendar file, or has too many components".into()),
        };
        is_empty = false;
        zones::rename(&mut calendar, (now.0 / 1000 - DAY, now.0 / 1000 + HORIZON));
        Reader::new(&calendar, zone, now)?.read(&mut periods, &mut budget)?;
    }
    // A day earlier, since the clocks of other nodes may lag.
    let from = Timestamp(now.0 - DAY * 1000);
    Ok(Schedule::of(periods.into_iter().map(|(start, end, state)| (start.max(from), end, state))))
}

/// RFC 5545 3.1, with any line end. Lines are unfolded first, since a space before a fold is text.
fn content_lines(text: &str) -> String {
    let text = text.trim().replace("\r\n", "\n").replace('\r', "\n");
    let unfolded = text.replace("\n ", "").replace("\n\t", "");
    let lines = unfolded.lines().map(str::trim_end).filter(|line| !line.is_empty());
    lines.flat_map(|line| [line, "\n"]).collect()
}

/// calcard's strict mode refuses every nested component, and its other one takes a cut file.
fn check_lines(text: &str) -> Result<(), String> {
    let mut open = Vec::new();
    for line in text.lines() {
        let (name, value) = line
            .split_once(':')
            .ok_or_else(|| format!("{} is no line of a calendar", quoted(line)))?;
        if name.eq_ignore_ascii_case("BEGIN") {
            open.push(value);
        } else if name.eq_ignore_ascii_case("END")
            && open.pop_if(|component| component.eq_ignore_ascii_case(value)).is_none()
        {
            return Err(format!("{} does not fit its BEGIN", quoted(line)));
        }
    }
    open.last().map_or(Ok(()), |name| Err(format!("{} has no END", quoted(name))))
}

struct Reader<'c> {
    calendar: &'c ICalendar,
    zones: TzResolver<&'c str>,
    /// In seconds, like all times here.
    horizon: i64,
}

fn period(start: i64, end: i64, state: Calendar) -> Period {
    (Timestamp(start.saturating_mul(1000)), Timestamp(end.saturating_mul(1000)), state)
}

fn text<'c>(component: &'c Component, name: &str) -> Option<&'c str> {
    let entry =
        component.entries.iter().find(|entry| entry.name.as_str().eq_ignore_ascii_case(name))?;
    entry.values.first()?.as_text()
}

/// `None` for an event that takes no time of its user's.
fn state_of(event: &Component) -> Option<Calendar> {
    let outlook = text(event, "X-MICROSOFT-CDO-BUSYSTATUS").map(str::to_ascii_uppercase);
    match (event.status(), event.transparency(), outlook.as_deref()) {
        (Some(Status::Cancelled), ..) | (_, _, Some("FREE")) => None,
        (_, _, Some("OOF")) => Some(Calendar::BusyUnavailable),
        (_, Some(ICalendarTransparency::Transparent), _) => None,
        (Some(Status::Tentative), ..) | (_, _, Some("TENTATIVE")) => Some(Calendar::BusyTentative),
        _ => Some(Calendar::Busy),
    }
}

impl<'c> Reader<'c> {
    fn new(calendar: &'c ICalendar, zone: Option<&str>, now: Timestamp) -> Result<Self, String> {
        let zones = calendar.build_tz_resolver();
        let unknown = |name: &str| {
            format!("the time zone {} is not known, nor defined like one that is", quoted(name))
        };
        let entries = calendar.components.iter().flat_map(|component| &component.entries);
        if let Some(name) =
            entries.filter_map(ICalendarEntry::tz_id).find(|name| zones.resolve(name).is_none())
        {
            return Err(unknown(name));
        }
        let declared = calendar.components.first().and_then(|root| text(root, "X-WR-TIMEZONE"));
        let default = zone
            .or(declared)
            .map(|name| zones.resolve(name).ok_or_else(|| unknown(name)))
            .transpose()?;
        Ok(Self {
            calendar,
            zones: zones.with_default(default.unwrap_or(Tz::UTC)),
            horizon: now.0 / 1000 + HORIZON,
        })
    }

    fn all(&self, kind: Kind) -> impl Iterator<Item = &'c Component> {
        self.calendar.components.iter().filter(move |component| component.component_type == kind)
    }

    fn read(&self, periods: &mut Vec<Period>, budget: &mut usize) -> Result<(), String> {
        let mut replaced = HashMap::<_, HashSet<_>>::new();
        for event in self.all(Kind::VEvent) {
            replaced
                .entry(event.uid())
                .or_default()
                .extend(self.time_of(event, &Property::RecurrenceId));
        }
        let mut known_until = i64::MAX;
        for event in self.all(Kind::VEvent) {
            let Some(state) = state_of(event) else { continue };
            let name = || quoted(text(event, "SUMMARY").or(event.uid()).unwrap_or_default());
            let (all, goes_on) = self
                .occurrences(event, budget)
                .map_err(|why| format!("the event {} {why}", name()))?;
            let replaced = replaced.get(&event.uid()).filter(|_| !event.is_recurrence_override());
            let kept = all
                .into_iter()
                .filter(|(start, _)| replaced.is_none_or(|starts| !starts.contains(start)));
            periods.extend(kept.map(|(start, end)| period(start, end, state)));
            known_until = if goes_on { self.horizon } else { known_until };
        }
        for times in self.all(Kind::VFreebusy) {
            // It says nothing of the time outside its range.
            let [start, end] =
                [Property::Dtstart, Property::Dtend].map(|property| self.time_of(times, &property));
            periods.push(period(start.unwrap_or(0), end.unwrap_or(i64::MAX), Calendar::Free));
            for entry in times.properties(&Property::Freebusy) {
                for value in &entry.values {
                    periods.push(self.free_busy(entry, value).ok_or("a FREEBUSY is no period")?);
                }
            }
        }
        if self.all(Kind::VFreebusy).next().is_none() || self.all(Kind::VEvent).next().is_some() {
            periods.push(period(0, known_until, Calendar::Free));
        }
        Ok(())
    }

    fn time(&self, time: &PartialDateTime, zone: Option<&str>) -> Option<i64> {
        Some(time.to_date_time_with_tz(self.zones.resolve_or_default(zone))?.timestamp())
    }

    fn time_of(&self, component: &Component, property: &Property) -> Option<i64> {
        let entry = component.property(property)?;
        self.time(entry.values.first()?.as_partial_date_time()?, entry.tz_id())
    }

    fn free_busy(&self, entry: &ICalendarEntry, value: &Value) -> Option<Period> {
        let state = match entry.parameter(&ICalendarParameterName::Fbtype) {
            Some(ICalendarParameterValue::Fbtype(FreeBusy::Free)) => Calendar::Free,
            Some(ICalendarParameterValue::Fbtype(FreeBusy::BusyUnavailable)) => {
                Calendar::BusyUnavailable
            }
            Some(ICalendarParameterValue::Fbtype(FreeBusy::BusyTentative)) => {
                Calendar::BusyTentative
            }
            _ => Calendar::Busy,
        };
        match value {
            Value::Period(ICalendarPeriod::Range { start, end }) => {
                Some(period(self.time(start, None)?, self.time(end, None)?, state))
            }
            Value::Period(ICalendarPeriod::Duration { start, duration }) => {
                let start = self.time(start, None)?;
                Some(period(start, start.saturating_add(duration.as_seconds()), state))
            }
            _ => None,
        }
    }

    /// Their starts and ends, and whether more follow after the horizon. The event is expanded by
    /// itself, since calcard would match a changed occurrence by its SEQUENCE and not by its UID.
    fn occurrences(
        &self,
        event: &Component,
        budget: &mut usize,
    ) -> Result<(Vec<(i64, i64)>, bool), String> {
        let start = event
            .property(&Property::Dtstart)
            .filter(|_| self.time_of(event, &Property::Dtstart).is_some());
        let start = start.ok_or("has no valid DTSTART")?;
        let is_timed = start
            .values
            .iter()
            .filter_map(Value::as_partial_date_time)
            .any(PartialDateTime::has_time);
        // RFC 5545 3.6.1.
        if is_timed
            && !event.has_property(&Property::Dtend)
            && !event.has_property(&Property::Duration)
        {
            return Ok((Vec::new(), false));
        }
        let (mut series, mut last, mut goes_on) = (event.clone(), i64::MAX, false);
        series.entries.retain(|entry| entry.name != Property::RecurrenceId);
        for entry in series.entries.iter_mut().filter(|entry| entry.name == Property::Rrule) {
            let Some(Value::RecurrenceRule(rule)) = entry.values.first_mut() else {
                return Err("has an RRULE that cannot be read".into());
            };
            if rule.count.is_none() {
                let day = |until: &PartialDateTime| if until.has_time() { 0 } else { DAY - 1 };
                let until = rule
                    .until
                    .as_ref()
                    .and_then(|until| Some(self.time(until, start.tz_id())? + day(until)));
                goes_on = until.is_none_or(|until| until > self.horizon);
                last = until.unwrap_or(i64::MAX).min(self.horizon);
                // calcard takes UNTIL for a local time, so it gets a later one.
                let first = self.time_of(event, &Property::Dtstart).unwrap_or(last);
                rule.until = Some(PartialDateTime::from_utc_timestamp(last.max(first) + DAY));
            }
        }
        let mut components = vec![series];
        components.extend(self.all(Kind::VTimezone).take(64).cloned());
        let expanded =
            ICalendar { components }.expand_dates(self.zones.resolve_or_default(None), *budget);
        if let Some(fault) = expanded.errors.first() {
            return Err(format!("is wrong: {}", fault.error));
        }
        let is_too_many = expanded.events.len()
            + event.entries.iter().map(|entry| entry.values.len()).sum::<usize>()
            >= *budget;
        if is_too_many {
            return Err(format!("takes the calendar past {MAX_OCCURRENCES} occurrences"));
        }
        *budget -= expanded.events.len();
        let times = expanded.events.into_iter().filter(|occurrence| occurrence.comp_id == 0).map(
            |occurrence| {
                let start = occurrence.start.timestamp();
                match occurrence.end {
                    TimeOrDelta::Time(end) => (start, end.timestamp()),
                    TimeOrDelta::Delta(length) => {
                        (start, start.saturating_add(length.num_seconds()))
                    }
                }
            },
        );
        let listed = self.listed_starts(event);
        Ok((times.filter(|(start, _)| *start <= last || listed.contains(start)).collect(), goes_on))
    }

    /// Those of DTSTART and RDATE, which no rule ends.
    fn listed_starts(&self, event: &Component) -> HashSet<i64> {
        let own_zone = event.property(&Property::Dtstart).and_then(ICalendarEntry::tz_id);
        let entries = event
            .entries
            .iter()
            .filter(|entry| matches!(entry.name, Property::Dtstart | Property::Rdate));
        let values = entries.flat_map(|entry| entry.values.iter().map(move |value| (entry, value)));
        let start = |(entry, value): (&ICalendarEntry, &Value)| {
            let time = match value {
                Value::Period(
                    ICalendarPeriod::Range { start, .. } | ICalendarPeriod::Duration { start, .. },
                ) => start,
                other => other.as_partial_date_time()?,
            };
            self.time(time, entry.tz_id().or(own_zone))
        };
        values.filter_map(start).collect()
    }
}
