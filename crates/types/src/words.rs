//! Numbers, durations and names as a person reads them.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;

use crate::{Time, metric};

/// Three or four significant digits, with a suffix from thousands up: `0.412`, `31.2`, `910M`.
pub fn number(value: f64) -> String {
    number_to(value, 3)
}

/// Like [`number`], with as many digits as it takes to tell apart values that differ by `difference`.
pub fn number_beside(value: f64, difference: f64) -> String {
    let needed = (value.abs() / difference.abs()).log10().ceil() + 1.0;
    // A difference past these digits is rounding, or the least width that a detector gives the band of a constant.
    number_to(value, if (3.0..=11.0).contains(&needed) { needed as usize } else { 3 })
}

/// `20 to 24`; or `1`, if both ends read the same.
pub fn range(low: f64, high: f64) -> String {
    let [from, to] = [low, high].map(|end| number_beside(end, high - low));
    if from == to { from } else { format!("{from} to {to}") }
}

/// A text of at most that many characters. One that was longer ends in `…`.
pub fn clipped(text: &str, most: usize) -> String {
    match text.chars().nth(most) {
        Some(_) => text.chars().take(most - 1).chain(['…']).collect(),
        None => text.into(),
    }
}

fn number_to(value: f64, digits: usize) -> String {
    let size = value.abs();
    if size == 0.0 {
        return "0".into();
    }
    if !(1e-4..1e15).contains(&size) {
        return format!("{value:.*e}", digits - 1);
    }
    let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (unit, suffix) = units.into_iter().find(|&(unit, _)| size >= unit && size >= 1e4).unwrap_or((1.0, ""));
    let decimals = (digits as f64 - 1.0 - (size / unit).log10().floor()).max(0.0) as usize;
    let text = format!("{:.decimals$}", value / unit);
    let text = if decimals > 0 { text.trim_end_matches('0').trim_end_matches('.') } else { &text };
    format!("{text}{suffix}")
}

/// Like [`number_beside`], with the unit that the metric's name gives: `48 ms`, `1.2 GB`, `97%`, `310 a second`.
pub fn quantity(value: f64, difference: f64, metric: &str) -> String {
    let unit = metric::unit(metric);
    // Thousandths of a second read better than a fraction of one.
    let (unit, factor) = if unit == " s" && value.abs() < 1.0 { (" ms", 1000.0) } else { (unit, 1.0) };
    let number = number_beside(value * factor, difference * factor);
    match number.strip_suffix(['k', 'M', 'G', 'T']).filter(|_| unit.starts_with(" B")) {
        Some(digits) => format!("{digits} {}{}", &number[digits.len()..], &unit[1..]),
        None => number + unit,
    }
}

/// `zone=eu-1b and version=2`.
pub fn labels(labels: &BTreeMap<String, String>) -> String {
    Vec::from_iter(labels.iter().map(|(name, value)| format!("{name}={value}"))).join(" and ")
}

/// A moment as briefly as it can be said at `now`: `11:05` on the same day, else `3 Jan 11:05`. For steps of a day or
/// more it is `3 Jan`.
pub fn moment(time: Time, now: Time, step_millis: i64, zone: &TimeZone) -> String {
    let [local, today] = [time, now].map(|time| time.timestamp().to_zoned(zone.clone()));
    let format = match () {
        () if step_millis >= 86_400_000 => "%-d %b",
        () if local.date() == today.date() => "%H:%M",
        () => "%-d %b %H:%M",
    };
    local.strftime(format).to_string()
}

/// A share as a percentage: `3%`, `0.95%`.
pub fn percent(share: f64) -> String {
    format!("{}%", number_to(share * 100.0, 2))
}

/// `1 step`, `2 steps`.
pub fn count(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(0);
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A duration in the largest unit that loses little: `90 seconds`, `25 minutes`, `2 days`.
pub fn duration(millis: i64) -> String {
    let units = [(86_400_000, "day"), (3_600_000, "hour"), (60_000, "minute"), (1000, "second")];
    let fitting = units.into_iter().find(|&(unit, _)| millis >= 3 * unit || (millis >= unit && millis % unit == 0));
    let (unit, noun) = fitting.unwrap_or((1, "millisecond"));
    count((millis + unit / 2) / unit, noun)
}

/// Someone else's text made safe for one line of a terminal, a header or a plain-text mail.
pub fn one_line(text: &str) -> String {
    let breaks = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace(breaks, " ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_short_and_keep_what_differs() {
        let short = [0.0, 0.41234, -31.25, 100.0, 1234.4, 9.1e8, 1.5e-7].map(number);
        assert_eq!(short, ["0", "0.412", "-31.2", "100", "1234", "910M", "1.50e-7"]);
        assert_eq!([range(1.0 - 1e-12, 1.0), range(999.98, 1000.02)], ["1", "999.98 to 1000.02"]);
        assert_eq!(number_beside(1000.0213, 0.02), "1000.02");
        assert_eq!([percent(0.03), percent(0.00951), percent(1.0)], ["3%", "0.95%", "100%"]);
    }

    #[test]
    fn a_quantity_has_the_unit_of_its_metric() {
        let cases = [
            (48.0, "latency_p99_ms", "48 ms"),
            (0.048, "http_request_duration_seconds_p99{route=/}", "48 ms"),
            (2.5, "wait_seconds", "2.5 s"),
            (1.2e9, "node_memory_Active_bytes", "1.2 GB"),
            (3e5, "node_network_receive_bytes_total", "300 kB a second"),
            (97.0, "mem_used_percent", "97%"),
            (310.0, "requests_total", "310 a second"),
            (0.5, "node_cpu_seconds_total", "0.5 a second"),
            (7.0, "items", "7"),
            (0.3, "wait_ms.coverage", "0.3"),
        ];
        for (value, metric, spoken) in cases {
            assert_eq!(quantity(value, value, metric), spoken);
        }
    }

    #[test]
    fn durations_use_a_unit_that_loses_little() {
        let spoken = [500, 90_000, 300_000, 86_400_000, 90_000_000].map(duration);
        assert_eq!(spoken, ["500 milliseconds", "90 seconds", "5 minutes", "1 day", "25 hours"]);
    }
}
