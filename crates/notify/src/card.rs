//! An anomaly in plain words.

use jiff::tz::TimeZone;
use watchfire_events::{Anomaly, Pattern, Time, words};

/// A moment as a person reads it, such as `Thu 1 Jan 2026, 14:05 CET`.
pub(crate) fn moment(time: Time, zone: &TimeZone) -> String {
    let local = time.timestamp().to_zoned(zone.clone());
    let format = if local.second() == 0 { "%a %-d %b %Y, %H:%M %Z" } else { "%a %-d %b %Y, %H:%M:%S %Z" };
    local.strftime(format).to_string()
}

pub(crate) struct Card {
    pub(crate) title: String,
    pub(crate) text: String,
    /// The plot's content id and its description.
    pub(crate) image: Option<(String, String)>,
}

impl Card {
    pub(crate) fn new(anomaly: &Anomaly, zone: &TimeZone) -> Self {
        let since = moment(anomaly.start, zone);
        let when = match anomaly.end {
            None => format!("since {since}"),
            Some(end) if end == anomaly.start => format!("on {since}"),
            Some(end) => format!("from {since} to {}", moment(end, zone)),
        };
        let Anomaly { value: Some(value), expected: Some(expected), lower: Some(lower), upper: Some(upper), .. } =
            *anomaly
        else {
            let arrived = if anomaly.end.is_none() { "has arrived" } else { "arrived" };
            return Self { title: "No data".into(), text: format!("Nothing {arrived} {when}."), image: None };
        };
        let (side, extreme) = if value > expected { ("above", "highest") } else { ("below", "lowest") };
        let state = match (anomaly.end, anomaly.pattern) {
            (None, _) => "It has been",
            (Some(_), Pattern::LevelShift) => "A level shift: it was",
            (Some(_), _) => "A spike: it was",
        };
        let [value, expected, lower, upper] =
            [value, expected, lower, upper].map(|n| words::number_beside(n, upper - lower));
        let range = if lower == upper { String::new() } else { format!(" (normal is {lower} to {upper})") };
        let importance =
            anomaly.importance.map(|share| format!(" The feature's importance is {}.", words::number(share)));
        let text = format!(
            "{state} {side} its expected range {when}. At its {extreme} it was {value}, where {expected} was \
             expected{range}. Severity {}.{}",
            words::number(anomaly.severity),
            importance.unwrap_or_default(),
        );
        Self { title: words::one_line(&anomaly.metric), text, image: None }
    }
}
