//! Times as people and spreadsheets write them.

use jiff::civil::{Date, DateTime};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use unicode_normalization::UnicodeNormalization;
use watchfire_types::Time;

use super::DateOrder;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// As a spreadsheet's day numbers, the years 2000 to 2050.
const DAY_NUMBERS: std::ops::Range<f64> = 36_526.0..55_154.0;

/// ISO 8601, Unix time in the unit that puts it between 1973 and the year 5000, or any date that can mean one thing
/// only.
pub fn parse_time(text: &str, zone: &TimeZone) -> Option<Time> {
    Times::new(zone.clone(), None).parse(text).ok()
}

/// Why a cell gave no time.
#[derive(PartialEq)]
pub(super) enum Ambiguity {
    NoTime,
    /// A spreadsheet has cut it to six digits.
    Rounded,
    /// Its numbers could be in more than one order. With that one, it is what its spelling usually means.
    Order(Option<DateOrder>),
}

/// Reads the times of one file.
pub(super) struct Times {
    zone: TimeZone,
    pub(super) order: Option<DateOrder>,
    pub(super) are_day_numbers: bool,
    /// The last local time, and whether it was before the one ahead of it.
    last: Option<(Timestamp, bool)>,
}

impl Times {
    pub(super) fn new(zone: TimeZone, order: Option<DateOrder>) -> Self {
        Self { zone, order, are_day_numbers: false, last: None }
    }

    pub(super) fn is_day_number(text: &str) -> bool {
        text.replace(',', ".").parse().is_ok_and(|days| DAY_NUMBERS.contains(&days))
    }

    pub(super) fn parse(&mut self, text: &str) -> Result<Time, Ambiguity> {
        let compact = || format!("{}T{:0<6}", &text[..8], &text[8..]).parse::<DateTime>();
        // With ten digits it could be Unix time too, but only in the 2030s.
        let is_compact = matches!(text.len(), 8 | 10 | 12 | 14)
            && (text.starts_with("19") || text.starts_with("20"))
            && text.bytes().all(|byte| byte.is_ascii_digit())
            && (text.len() != 10 || compact().is_ok());
        let (local, offset) = if self.are_day_numbers {
            let days: f64 = text
                .replace(',', ".")
                .parse()
                .ok()
                .filter(|days: &f64| (0.0..1e6).contains(days))
                .ok_or(Ambiguity::NoTime)?;
            let since = SignedDuration::from_secs(f64::round(days * 86_400.0) as i64);
            (DateTime::constant(1899, 12, 30, 0, 0, 0, 0).saturating_add(since), None)
        } else if is_compact {
            (compact().map_err(|_| Ambiguity::NoTime)?, None)
        } else if let Ok(whole) = text.parse() {
            return Ok(Time::from_unix(whole));
        } else if let Ok(number) =
            text.parse().or_else(|error| text.split_once(',').map_or(Err(error), |(a, b)| format!("{a}.{b}").parse()))
        {
            let is_rounded = text.split_once("E+").is_some_and(|(digits, _)| digits.len() <= 7);
            return if is_rounded {
                Err(Ambiguity::Rounded)
            } else {
                Time::from_unix_float(number).ok_or(Ambiguity::NoTime)
            };
        } else if let Some(local) = Some(text)
            .filter(|text| {
                text.len() <= 19 && text.get(4..5) == Some("-") && !text.contains('+') && text.matches('-').count() == 2
            })
            .and_then(|text| text.parse().ok())
        {
            (local, None)
        } else if let Ok(exact) = text.parse::<Timestamp>() {
            return Ok(Time(exact.as_millisecond()));
        } else {
            let spelled = Spelled::new(text).ok_or(Ambiguity::NoTime)?;
            self.order = self.order.or(spelled.order());
            let local = spelled.date(self.order)?.to_datetime(spelled.time);
            (local, self.offset(&spelled.zone, local)?)
        };
        let moment = offset.map_or_else(|| self.resolve(local), |offset| offset.to_timestamp(local).ok());
        moment.map(|moment| Time(moment.as_millisecond())).ok_or(Ambiguity::NoTime)
    }

    /// The order that a cell's numbers must be in, if only one will do.
    pub(super) fn order_of(text: &str) -> Option<DateOrder> {
        Spelled::new(text)?.order()
    }

    /// The first and the last number of a date such as 26/03/14, either of which could be the day or the year.
    pub(super) fn ends_of(text: &str) -> Option<[i16; 2]> {
        let spelled = Spelled::new(text).filter(|spelled| spelled.separator != Some('-'))?;
        if let [(first @ 13..=31, 2), (1..=12, _), (last @ 1..=31, 2)] = spelled.numbers[..] {
            Some([first, last])
        } else {
            None
        }
    }

    /// Takes the offset that a header such as `Time (UTC+02:00)` has.
    pub(super) fn follow_header(&mut self, name: &str) {
        // Windows' perfmon has `(PDH-CSV 4.0) (Eastern Daylight Time)(240)`: the minutes behind UTC when the log began.
        // A zone from the config knows better when the clocks change.
        if name.starts_with("(PDH-") {
            let behind = name.rsplit(['(', ')']).nth(1).and_then(|minutes| minutes.parse::<i16>().ok());
            let offset = behind.and_then(|minutes| Offset::from_seconds(-60 * i32::from(minutes)).ok());
            self.zone = offset.filter(|_| self.zone == TimeZone::UTC).map_or(self.zone.clone(), TimeZone::fixed);
            self.order = self.order.or(Some(DateOrder::Month));
        }
        let inside = name.split(['(', '[', ')', ']']).nth(1).unwrap_or_default().replace(' ', "").to_lowercase();
        if let (true, Ok(Some(offset))) =
            (inside.starts_with("utc") || inside.starts_with("gmt"), self.offset(&inside, DateTime::ZERO))
        {
            self.zone = TimeZone::fixed(offset);
        }
    }

    /// An abbreviation such as CET counts only if it is the zone's own, since most stand for several offsets.
    fn offset(&self, name: &str, local: DateTime) -> Result<Option<Offset>, Ambiguity> {
        let hours = name.trim_start_matches("utc").trim_start_matches("gmt");
        let own = |shift: i64| {
            let moment = self.zone.to_timestamp(local).ok()?.checked_add(SignedDuration::from_hours(shift)).ok()?;
            let info = self.zone.to_offset_info(moment);
            info.abbreviation().eq_ignore_ascii_case(name).then(|| info.offset())
        };
        let written = || {
            let (sign, digits) = hours.split_at_checked(1).filter(|(sign, _)| "+-".contains(sign))?;
            let number: i32 = digits.replace(':', "").parse().ok()?;
            let minutes = if digits.len() > 2 { number / 100 * 60 + number % 100 } else { number * 60 };
            Offset::from_seconds(minutes.checked_mul(if sign == "-" { -60 } else { 60 })?).ok()
        };
        match hours {
            _ if name.is_empty() => Ok(None),
            "" | "z" => Ok(Some(Offset::UTC)),
            _ if hours.len() > 6 => Err(Ambiguity::NoTime),
            _ => written().or_else(|| own(0)).or_else(|| own(1)).map(Some).ok_or(Ambiguity::NoTime),
        }
    }

    /// When the clocks go back an hour comes twice, and the rows before tell which this is.
    fn resolve(&mut self, local: DateTime) -> Option<Timestamp> {
        let both = self.zone.to_ambiguous_timestamp(local);
        let moment = match (both.offset(), self.last) {
            (AmbiguousOffset::Fold { .. }, Some((last, is_falling))) => {
                let (earlier, later) = (both.earlier().ok()?, both.later().ok()?);
                if (is_falling && later <= last) || (!is_falling && earlier < last) { later } else { earlier }
            }
            _ => both.compatible().ok()?,
        };
        let is_falling = self.last.is_some_and(|(last, was_falling)| moment < last || (moment == last && was_falling));
        self.last = Some((moment, is_falling));
        Some(moment)
    }
}

/// A date in any spelling, taken apart.
struct Spelled {
    /// Each with its count of digits.
    numbers: Vec<(i16, usize)>,
    month: Option<i16>,
    separator: Option<char>,
    time: jiff::civil::Time,
    zone: String,
}

impl Spelled {
    fn new(text: &str) -> Option<Self> {
        let text = text
            .get(..text.len().min(64))
            .filter(|start| start.len() == text.len())?
            .nfkc()
            .collect::<String>()
            .to_lowercase();
        let text = text.replace("a.m.", "am").replace("p.m.", "pm");
        // A web server's log has a colon after the year too.
        let hour_at = |colon: usize| text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
        let start =
            text.match_indices(':').map(|(colon, _)| (hour_at(colon), colon)).find(|(at, colon)| colon - at <= 2);
        let (date, clock) = text.split_at(start.map_or(text.len(), |(at, _)| at));
        let (clock, after) =
            clock.split_at(clock.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(clock.len()));
        let mut words: Vec<&str> = date.split(|c: char| !c.is_ascii_alphanumeric()).collect();
        let (mut half, mut zone) = (None, String::new());
        for word in after.split(' ').filter(|word| !word.is_empty()) {
            match word {
                "am" | "pm" => half = Some(if word == "pm" { 12 } else { 0 }),
                _ if word.len() == 4 && word.bytes().all(|byte| byte.is_ascii_digit()) => words.push(word),
                // Go writes the offset and then its name.
                _ if zone.contains(['+', '-']) && !word.starts_with(['+', '-']) => {}
                _ => zone += word,
            }
        }
        // In Chinese and Korean the half of the day is a word that would be passed over.
        if date.contains(|c: char| c.is_alphabetic() && !c.is_ascii() && !"年月日년월일".contains(c)) {
            return None;
        }
        let (mut numbers, mut month) = (Vec::new(), None);
        for word in words.into_iter().filter(|word| !matches!(*word, "" | "t" | "at" | "of")) {
            let digits =
                ["st", "nd", "rd", "th", "t"].iter().find_map(|ending| word.strip_suffix(ending)).unwrap_or(word);
            let is_short_for = |name: &&str| word.len() >= 3 && name.starts_with(word);
            match (digits.parse(), MONTHS.iter().position(is_short_for)) {
                (Ok(number), _) => numbers.push((number, digits.len())),
                (_, Some(index)) if month.is_none() => month = Some(index as i16 + 1),
                _ => drop(WEEKDAYS.iter().position(is_short_for)?),
            }
        }
        let separator = date.chars().find(|c| "./-".contains(*c));
        Some(Self { numbers, month, separator, time: time_of_day(clock, half)?, zone })
    }

    fn order(&self) -> Option<DateOrder> {
        match self.numbers[..] {
            [(_, 1..=2), (_, 1..=2), (_, 1..=2)] if self.separator == Some('-') => None,
            [(13..=31, _), (..=12, _), _] => Some(DateOrder::Day),
            [(..=12, _), (13..=31, _), _] => Some(DateOrder::Month),
            _ => None,
        }
    }

    fn date(&self, order: Option<DateOrder>) -> Result<Date, Ambiguity> {
        let (year, month, day) = match (&self.numbers[..], self.month, order) {
            (&[year @ (_, 4), (day, _)], Some(month), _) | (&[(day, _), year], Some(month), _) => (year, month, day),
            (&[year @ (_, 4), (month, _), (day, _)], None, _)
            | (&[year, (month, _), (day, _)], None, Some(DateOrder::Year))
            | (&[(day, _), (month, _), year], None, Some(DateOrder::Day))
            | (&[(month, _), (day, _), year], None, Some(DateOrder::Month)) => (year, month, day),
            // Those who write dots put the day first.
            ([_, _, _], None, None) => {
                return Err(Ambiguity::Order((self.separator == Some('.')).then_some(DateOrder::Day)));
            }
            _ => return Err(Ambiguity::NoTime),
        };
        let year = match year {
            (year, 4) => year,
            (year, 2) => year + if year < 70 { 2000 } else { 1900 },
            _ => return Err(Ambiguity::NoTime),
        };
        let small = |number: i16| i8::try_from(number).map_err(|_| Ambiguity::NoTime);
        Date::new(year, small(month)?, small(day)?).map_err(|_| Ambiguity::NoTime)
    }
}

/// `half` is 0 for a time before noon and 12 for one after, on a clock of twelve hours.
fn time_of_day(clock: &str, half: Option<i8>) -> Option<jiff::civil::Time> {
    let Some((hour, rest)) = clock.trim_end_matches(',').split_once(':') else {
        return clock.is_empty().then(jiff::civil::Time::midnight);
    };
    let hour: i8 = hour.parse().ok().filter(|hour| half.is_none() || (1..=12).contains(hour))?;
    format!("{:02}:{rest}", half.map_or(hour, |half| hour % 12 + half)).parse().ok()
}
