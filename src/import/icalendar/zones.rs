//! A VTIMEZONE under a name of its own, as Outlook writes them. calcard knows zones only by name,
//! so the file is given that of a zone with the same offsets.

use calcard::{
    common::timezone::Tz,
    icalendar::{
        ICalendar, ICalendarComponent as Component, ICalendarComponentType as Kind,
        ICalendarParameterName as Parameter, ICalendarParameterValue,
        ICalendarProperty as Property, ICalendarValue as Value,
    },
};

use super::DAY;

const MAX_ZONES: usize = 16;
/// Outlook's rules begin in 1601.
const MAX_ONSETS: usize = 2000;

/// Renames the zones that are defined but not known. They need agree only from `from` to `to`.
pub fn rename(calendar: &mut ICalendar, (from, to): (i64, i64)) {
    let known = calendar.build_tz_resolver();
    let definitions =
        calendar.components.iter().filter(|one| one.component_type == Kind::VTimezone);
    let named = definitions.filter_map(|zone| Some((super::text(zone, "TZID")?, zone)));
    let renamed = named
        .filter(|(name, _)| known.resolve(name).is_none())
        .take(MAX_ZONES)
        .filter_map(|(name, zone)| {
            Some((name.to_owned(), equivalent(&onsets(calendar, zone)?, (from, to))?))
        });
    let renamed = Vec::from_iter(renamed);
    let entries = calendar.components.iter_mut().flat_map(|component| &mut component.entries);
    for parameter in
        entries.flat_map(|entry| &mut entry.params).filter(|one| one.name == Parameter::Tzid)
    {
        if let ICalendarParameterValue::Text(name) = &mut parameter.value
            && let Some((_, new)) = renamed.iter().find(|(old, _)| old == name)
        {
            name.clone_from(new);
        }
    }
}

/// When each offset begins, in order. Both are in seconds.
fn onsets(calendar: &ICalendar, zone: &Component) -> Option<Vec<(i64, i64)>> {
    let mut all = Vec::new();
    for observance in
        zone.component_ids.iter().take(8).filter_map(|id| calendar.components.get(*id as usize))
    {
        let offset = |property| {
            let offset = observance
                .property(&property)?
                .values
                .first()
                .and_then(Value::as_partial_date_time)?;
            let seconds =
                i64::from(offset.tz_hour?) * 3600 + i64::from(offset.tz_minute.unwrap_or(0)) * 60;
            Some(if offset.tz_minus { -seconds } else { seconds })
        };
        let (before, after) = (offset(Property::Tzoffsetfrom)?, offset(Property::Tzoffsetto)?);
        let event = Component { component_type: Kind::VEvent, ..observance.clone() };
        let starts = ICalendar { components: vec![event] }.expand_dates(Tz::UTC, MAX_ONSETS).events;
        all.extend(starts.iter().map(|local| (local.start.timestamp() - before, after)));
    }
    all.sort_unstable();
    Some(all)
}

fn equivalent(onsets: &[(i64, i64)], (from, to): (i64, i64)) -> Option<String> {
    let edges =
        onsets.iter().filter(|(at, _)| (from..to).contains(at)).flat_map(|(at, _)| [at - 1, *at]);
    let defined = |at| {
        onsets
            .get(onsets.partition_point(|(start, _)| *start <= at).checked_sub(1)?)
            .map(|(_, offset)| *offset)
    };
    let samples = edges.chain((from..to).step_by(7 * DAY as usize));
    let samples = Vec::from_iter(
        samples.filter_map(|at| Some((jiff::Timestamp::from_second(at).ok()?, defined(at)?))),
    );
    let mut names = Vec::from_iter(jiff::tz::db().available().map(|name| name.to_string()));
    names.sort();
    names.into_iter().filter(|_| !samples.is_empty()).find(|name| {
        let agrees = |zone: jiff::tz::TimeZone| {
            samples.iter().all(|(at, offset)| i64::from(zone.to_offset(*at).seconds()) == *offset)
        };
        jiff::tz::db().get(name).is_ok_and(agrees) && name.parse::<Tz>().is_ok()
    })
}
