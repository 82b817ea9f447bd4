//! The key `holidays`: dates, and iCalendar files (RFC 5545) whose events are whole days.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::path::Path;

use jiff::civil::{Date, Weekday, date};
use watchfire_types::Step;

const MAX_BYTES: u64 = 4 << 20;
const MAX_DAYS: usize = 20_000;
/// The most days of one event.
const MAX_LENGTH: i64 = 366;
/// A yearly event is taken for these years.
const YEARS: [i16; 2] = [2000, 2070];
const WEEKDAYS: [&str; 7] = ["MO", "TU", "WE", "TH", "FR", "SA", "SU"];

/// The days of all entries since 1970, in order. A file's path is relative to `folder`.
pub(super) fn days(entries: &[String], folder: &Path) -> Result<Vec<i64>, String> {
    let mut days = BTreeSet::new();
    for entry in entries {
        if entry.to_ascii_lowercase().ends_with(".ics") {
            let calendar = read(&folder.join(entry)).and_then(|text| of_calendar(&text));
            days.extend(calendar.map_err(|cause| format!("{entry}: {cause}"))?);
        } else {
            let wrong = |_| format!("{entry:?} is neither a date such as \"2026-12-25\" nor an .ics file");
            days.insert(number(Date::strptime("%Y-%m-%d", entry).map_err(wrong)?));
        }
    }
    if days.len() > MAX_DAYS { Err(too_many()) } else { Ok(days.into_iter().collect()) }
}

fn too_many() -> String {
    format!("there can be {MAX_DAYS} holidays at most")
}

fn number(day: Date) -> i64 {
    day.duration_since(date(1970, 1, 1)).as_secs() * 1000 / Step::DAY.millis()
}

fn read(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    if file.map_err(|error| error.to_string())? as u64 > MAX_BYTES {
        return Err(format!("a calendar can have {} MiB at most", MAX_BYTES >> 20));
    }
    // All that matters here is ASCII, so without its zeros UTF-16 reads as any other encoding does.
    bytes.retain(|&byte| byte.is_ascii() && byte != 0);
    Ok(String::from_utf8_lossy(&bytes).to_ascii_uppercase())
}

/// An event's properties by name, without their parameters. Those that come again are joined by commas.
type Event<'a> = BTreeMap<&'a str, String>;

fn of_calendar(text: &str) -> Result<BTreeSet<i64>, String> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n").replace("\n ", "").replace("\n\t", "");
    if !text.trim_start().starts_with("BEGIN:VCALENDAR") {
        return Err("it is no iCalendar file, which begins with BEGIN:VCALENDAR".into());
    }
    let (mut days, mut open, mut event) = (BTreeSet::new(), Vec::new(), Event::new());
    for line in text.lines().map(str::trim) {
        let (name, value) = (line.split([':', ';']).next().unwrap_or(line), line.rsplit(':').next().unwrap_or(line));
        match (name, open.last().copied()) {
            ("BEGIN", _) => open.push(value),
            ("END", Some("VEVENT")) => {
                let start = event.get("DTSTART").cloned().unwrap_or_default();
                days.extend(
                    of_event(&std::mem::take(&mut event)).map_err(|cause| format!("the event of {start}: {cause}"))?,
                );
                open.pop();
            }
            ("END", _) => _ = open.pop(),
            (_, Some("VEVENT")) => {
                let values = event.entry(name).or_default();
                values.extend([if values.is_empty() { "" } else { "," }, value]);
            }
            _ => {}
        }
        if days.len() > MAX_DAYS {
            return Err(too_many());
        }
    }
    match () {
        () if !open.is_empty() => Err("it is cut short before END:VCALENDAR".into()),
        () if days.is_empty() => Err("it has no event that takes a whole day".into()),
        () => Ok(days),
    }
}

/// The date of a date, or of a date with a time.
fn day(value: &str) -> Result<Date, String> {
    Date::strptime("%Y%m%d", value.get(..8).unwrap_or(value)).map_err(|_| format!("{value:?} is no date"))
}

fn of_event(event: &Event<'_>) -> Result<Vec<i64>, String> {
    let get = |name: &str| event.get(name).map(String::as_str);
    let start = get("DTSTART").ok_or("it has no DTSTART")?;
    let is_timed = start.get(8..).is_some_and(|time| !time.is_empty() && !time.starts_with("T000000"));
    if is_timed || get("STATUS") == Some("CANCELLED") {
        return Ok(Vec::new());
    }
    let (first, period) =
        (day(start)?, |text: &str, unit| text.strip_prefix('P')?.strip_suffix(unit)?.parse::<u16>().ok());
    let length = match (get("DTEND"), get("DURATION")) {
        (Some(end), _) => number(day(end)?) - number(first),
        (_, Some(text)) => {
            period(text, 'D').map(i64::from).or(period(text, 'W').map(|weeks| 7 * i64::from(weeks))).unwrap_or(1)
        }
        _ => 1,
    };
    if length > MAX_LENGTH {
        return Err(format!("it can last {MAX_LENGTH} days at most"));
    }
    let listed = |name| get(name).into_iter().flat_map(|list| list.split(',')).map(day).collect::<Result<Vec<_>, _>>();
    let mut starts = BTreeSet::from_iter(get("RRULE").map_or(Ok(Vec::new()), |rule| yearly(first, rule))?);
    starts.extend(listed("RDATE")?.into_iter().chain([first]));
    listed("EXDATE")?.iter().for_each(|left_out| _ = starts.remove(left_out));
    if starts.len() * length.max(1) as usize > MAX_DAYS {
        return Err(too_many());
    }
    Ok(starts.into_iter().map(number).flat_map(|start| start..start + length.max(1)).collect())
}

/// The days of a rule such as `FREQ=YEARLY` or `FREQ=YEARLY;BYMONTH=11;BYDAY=4TH`.
fn yearly(first: Date, rule: &str) -> Result<Vec<Date>, String> {
    let unknown = || format!("only yearly rules by a date or by a month's weekday are read, and not {rule}");
    let mut parts = BTreeMap::from_iter(rule.split(';').filter_map(|part| part.split_once('=')));
    let mut whole = |name, default: i16| parts.remove(name).map_or(Ok(default), str::parse).map_err(|_| unknown());
    let (month, of_month) = (whole("BYMONTH", 0)?, whole("BYMONTHDAY", 0)?);
    let (interval, count) = (whole("INTERVAL", 1)?, whole("COUNT", i16::MAX)?);
    let until = parts.remove("UNTIL").map_or(Ok(Date::MAX), day)?;
    let of_weekday = |text: &str| {
        let (nth, name) = text.split_at_checked(text.len().checked_sub(2)?)?;
        let weekday = Weekday::from_monday_zero_offset(WEEKDAYS.iter().position(|&known| known == name)? as i8).ok()?;
        Some((nth.parse::<i8>().ok().filter(|_| month != 0 && of_month == 0)?, weekday))
    };
    let weekday = parts.remove("BYDAY").map(|text| of_weekday(text).ok_or_else(unknown)).transpose()?;
    parts.remove("WKST");
    let is_sound = interval > 0 && count > 0 && (0..=12).contains(&month) && (0..=31).contains(&of_month);
    if parts.remove("FREQ") != Some("YEARLY") || !parts.is_empty() || !is_sound {
        return Err(unknown());
    }
    let or = |given: i16, own: i8| if given == 0 { own } else { given as i8 };
    let in_year = |year| match weekday {
        Some((nth, weekday)) => {
            Date::new(year, month as i8, 1).and_then(|day| day.nth_weekday_of_month(nth, weekday)).ok()
        }
        None => Date::new(year, or(month, first.month()), or(of_month, first.day())).ok(),
    };
    let all = (first.year()..=YEARS[1])
        .step_by(interval as usize)
        .filter_map(in_year)
        .filter(|day| (first..=until).contains(day));
    Ok(all.take(count as usize).filter(|day| day.year() >= YEARS[0]).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The days from 2026 to 2027 of a calendar with that event.
    fn of(event: &str) -> Result<Vec<String>, String> {
        let days =
            of_calendar(&format!("BEGIN:VCALENDAR\r\nBEGIN:VEVENT\r\n{event}\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n"))?;
        let named = days.into_iter().map(|day| date(1970, 1, 1).saturating_add(jiff::Span::new().days(day)));
        Ok(named.filter(|day| (2026..=2027).contains(&day.year())).map(|day| day.to_string()).collect())
    }

    #[test]
    fn events_give_their_whole_days() {
        for (event, wanted) in [
            ("DTSTART;VALUE=DATE:20261225", "2026-12-25"),
            ("DTSTART;VALUE=DATE:202612\r\n 25\r\nDTEND;VALUE=DATE:20261227", "2026-12-25 2026-12-26"),
            ("DTSTART;TZID=\"A:B\":20261231T000000\nDURATION:P2D", "2026-12-31 2027-01-01"),
            ("DTSTART:19700501\nRRULE:FREQ=YEARLY", "2026-05-01 2027-05-01"),
            ("DTSTART:20201126\nRRULE:FREQ=YEARLY;BYMONTH=11;BYDAY=4TH", "2026-11-26 2027-11-25"),
            ("DTSTART:20250526\nRRULE:FREQ=YEARLY;COUNT=2;BYMONTH=5;BYDAY=-1MO", "2026-05-25"),
            ("DTSTART:20250101\nRRULE:FREQ=YEARLY;UNTIL=20280101T000000Z\nEXDATE:20260101", "2027-01-01"),
            ("DTSTART:20260403\nRDATE:20270326\nBEGIN:VALARM\nDURATION:P9D\nEND:VALARM", "2026-04-03 2027-03-26"),
        ] {
            assert_eq!(of(event).unwrap().join(" "), wanted, "{event}");
        }
    }

    #[test]
    fn what_would_give_the_wrong_days_is_refused() {
        for (event, wanted) in [
            ("DTSTART:20261225T090000", "no event that takes a whole day"),
            ("DTSTART:20261225\nSTATUS:CANCELLED", "no event that takes a whole day"),
            ("DTSTART:20260231", "is no date"),
            ("DTSTART:20260101\nDTEND:20300101", "366 days at most"),
            ("DTSTART:20260101\nRRULE:FREQ=WEEKLY", "only yearly rules"),
            ("DTSTART:20260101\nRRULE:FREQ=YEARLY;BYDAY=MO;BYSETPOS=1", "only yearly rules"),
            ("DTSTART:20260101\nEND:VEVENT\nBEGIN:VEVENT\nBEGIN:VEVENT\nDTSTART:20260102", "has no DTSTART"),
        ] {
            assert!(of(event).is_err_and(|cause| cause.contains(wanted)), "{event}: {:?}", of(event));
        }
        assert!(
            of_calendar("BEGIN:VCALENDAR\nBEGIN:VEVENT\nDTSTART:20260101\nEND:VEVENT")
                .unwrap_err()
                .contains("cut short")
        );
    }
}
