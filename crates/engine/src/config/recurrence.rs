//! The times of the week at which a silence holds.

use std::fmt;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, StateError};
use watchfire_types::Time;

const DAYS: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const DAY_MINUTES: u16 = 1440;

/// Days of the week, a stretch of the local clock, and a zone: `Mon-Fri 22:00-06:00 Europe/Berlin`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Recurrence {
    /// From Monday on. A stretch that passes midnight belongs to the day on which it begins.
    days: [bool; 7],
    /// In minutes after midnight.
    from: u16,
    to: u16,
    zone: TimeZone,
}

/// Such as `day`, `Sat,Sun` or `Fri-Mon`.
fn days(text: &str) -> Option<[bool; 7]> {
    if ["day", "daily"].contains(&&text.to_lowercase()[..]) {
        return Some([true; 7]);
    }
    let day = |name: &str| {
        DAYS.iter().position(|day| name.len() >= 3 && day.to_lowercase().starts_with(&name.to_lowercase()))
    };
    let mut days = [false; 7];
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let (first, last) = (day(first)?, day(last)?);
        (0..=(last + 7 - first) % 7).for_each(|after| days[(first + after) % 7] = true);
    }
    Some(days)
}

fn hours(text: &str) -> Option<(u16, u16)> {
    let minutes = |clock: &str| {
        let (hour, minute) = clock.split_once(':')?;
        let (hour, minute): (u8, u8) = (hour.parse().ok()?, minute.parse().ok()?);
        Some(60 * u16::from(hour) + u16::from(minute)).filter(|&all| minute < 60 && all <= DAY_MINUTES)
    };
    let (from, to) = text.split_once('-')?;
    minutes(from).zip(minutes(to)).filter(|&(from, to)| from != to && from < DAY_MINUTES)
}

impl Recurrence {
    /// Any of the three parts can be left out. The defaults are every day, the whole day, and `zone`.
    pub fn parse(text: &str, zone: &TimeZone) -> Result<Self, String> {
        let joined = text.replace(", ", ",");
        let mut words = joined.split_whitespace().peekable();
        let (chosen, stretch) = (
            words.next_if(|word| days(word).is_some()).and_then(days),
            words.next_if(|word| hours(word).is_some()).and_then(hours),
        );
        let zone = words.next().map_or(Some(zone.clone()), |name| TimeZone::get(name).ok());
        let (from, to) = stretch.unwrap_or((0, DAY_MINUTES));
        match zone.filter(|_| words.next().is_none() && (chosen.is_some() || stretch.is_some())) {
            Some(zone) => Ok(Self { days: chosen.unwrap_or([true; 7]), from, to, zone }),
            None => Err(format!(
                "cannot read {:?}; write days, hours and perhaps a time zone, like Mon-Fri 22:00-06:00 Europe/Berlin",
                watchfire_types::words::clipped(text, 80)
            )),
        }
    }

    pub(super) fn holds(&self, time: Time) -> bool {
        let local = self.zone.to_datetime(time.timestamp());
        let (day, minute) =
            (local.weekday().to_monday_zero_offset() as usize, 60 * local.hour() as u16 + local.minute() as u16);
        match self.from < self.to {
            true => self.days[day] && (self.from..self.to).contains(&minute),
            false => self.days[day] && minute >= self.from || self.days[(day + 6) % 7] && minute < self.to,
        }
    }
}

impl fmt::Display for Recurrence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let chosen = Vec::from_iter(DAYS.iter().zip(self.days).filter(|(_, is_on)| *is_on).map(|(day, _)| &day[..3]));
        let days = if chosen.len() == DAYS.len() { "day".into() } else { chosen.join(",") };
        let [from, to] = [self.from, self.to].map(|minutes| format!("{:02}:{:02}", minutes / 60, minutes % 60));
        write!(f, "{days} {from}-{to} {}", self.zone.iana_name().unwrap_or("UTC"))
    }
}

impl TryFrom<String> for Recurrence {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::parse(&text, &TimeZone::UTC)
    }
}

impl From<Recurrence> for String {
    fn from(recurrence: Recurrence) -> Self {
        recurrence.to_string()
    }
}

impl Persist for Recurrence {
    type Record = String;

    fn to_record(&self) -> String {
        self.to_string()
    }

    fn from_record(text: String) -> Result<Self, StateError> {
        text.try_into().map_err(StateError::Unsupported)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_night_belongs_to_the_day_it_begins_on_and_follows_the_local_clock() {
        let every = Recurrence::parse("fri-Saturday 22:00-06:00", &TimeZone::get("Europe/Berlin").unwrap()).unwrap();
        assert_eq!(every.to_string(), "Fri,Sat 22:00-06:00 Europe/Berlin");
        assert_eq!(Recurrence::try_from(every.to_string()).as_ref(), Ok(&every));
        // 27 March 2026 is a Friday, and summer time begins on the 29th.
        let times = ["27T04:00", "27T20:59", "27T21:00", "28T04:59", "28T05:00", "29T03:59", "29T04:00", "29T21:00"];
        let held = times.map(|time| every.holds(Time::parse(&format!("2026-03-{time}Z"), &TimeZone::UTC).unwrap()));
        assert_eq!(held, [false, false, true, true, false, true, false, false]);
        for bad in ["", "UTC", "Mon 25:00-26:00", "Mon 02:00-02:00", "Mon Mars/Olympus", "Mo", "Mon UTC UTC"] {
            assert!(Recurrence::parse(bad, &TimeZone::UTC).is_err(), "{bad}");
        }
    }
}
