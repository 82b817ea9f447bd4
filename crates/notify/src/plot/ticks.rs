//! Round values and times for a plot's axes.

use jiff::tz::TimeZone;
use watchfire_types::{Time, words};

const SECOND: i64 = 1000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

/// About five values from `low` to `high`, with their labels.
pub(super) fn values(low: f64, high: f64) -> Vec<(f64, String)> {
    let rough = (high - low) / 5.5;
    let power = 10f64.powf(rough.log10().floor());
    let spacing =
        [1.0, 2.0, 5.0].into_iter().map(|m| m * power).find(|&spacing| spacing >= rough).unwrap_or(10.0 * power);
    let first = (low / spacing).ceil();
    let ticks = (0..7).map(|index| (first + f64::from(index)) * spacing).filter(|&tick| tick <= high);
    ticks.map(|tick| (tick, words::number_beside(tick, spacing))).collect()
}

/// Up to `most` local times from `first` to `last`, with their labels.
pub(super) fn times(first: i64, last: i64, most: i64, zone: &TimeZone) -> Vec<(i64, String)> {
    let units: [(i64, &[i64]); 4] =
        [(SECOND, &[1, 5, 15, 30]), (MINUTE, &[1, 2, 5, 15, 30]), (HOUR, &[1, 2, 3, 6, 12]), (DAY, &[1, 2, 7, 14, 28])];
    let rough = (last - first) / most + 1;
    let mut spacings = units.into_iter().flat_map(|(unit, multiples)| multiples.iter().map(move |m| m * unit));
    let spacing = spacings.find(|&spacing| spacing >= rough).unwrap_or((rough / DAY + 1) * DAY);
    let offset = |time: i64| i64::from(zone.to_offset(Time(time).timestamp()).seconds()) * SECOND;
    let start = (first + offset(first)).div_euclid(spacing) * spacing;
    let ticks =
        (0..=most + 1).map(|index| start + index * spacing).map(|local| (local, local - offset(local - offset(local))));
    (ticks.filter(|(_, time)| (first..=last).contains(time)))
        .map(|(local, time)| {
            let format = match () {
                () if spacing > 28 * DAY => "%-d %b %Y",
                () if local % DAY == 0 => "%-d %b",
                () if spacing < MINUTE => "%H:%M:%S",
                () => "%H:%M",
            };
            (time, Time(time).timestamp().to_zoned(zone.clone()).strftime(format).to_string())
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels<T>(ticks: Vec<(T, String)>) -> Vec<String> {
        ticks.into_iter().map(|(_, label)| label).collect()
    }

    #[test]
    fn values_are_round_and_distinct_at_any_offset() {
        assert_eq!(labels(values(-0.03, 0.92)), ["0", "0.2", "0.4", "0.6", "0.8"]);
        assert_eq!(labels(values(1e6 + 0.5, 1e6 + 3.5)), ["1.000001M", "1.000002M", "1.000003M"]);
    }

    #[test]
    fn times_are_round_in_the_local_zone() {
        let first = "2026-01-01T17:00:00Z".parse::<jiff::Timestamp>().unwrap().as_millisecond();
        let ticks = times(first, first + 5 * HOUR, 3, &TimeZone::get("Asia/Kolkata").unwrap());
        assert_eq!(labels(ticks), ["2 Jan", "02:00"]);
    }
}
