//! A band for a series with too little history for the network, from Student's t. The paper has none.

use watchfire_networks_core::alertiger::weekday;

use crate::Verdict;

/// A value must be this unlikely, in deviations of a normal distribution, to have the severity for a report.
const SURPRISE: f64 = 4.0;
/// The half-widths of the band that make AlerTiger's severity of 1.3.
const SEVERE: f64 = 2.6;
/// The least half-width, in deviations.
const NARROWEST: f64 = 3.0;
/// A kind of day must have been seen this often. Before that nothing says what a weekend is like, so the band holds
/// whatever comes. A fault that begins then is flagged on the Monday.
const LEAST_DAYS: f64 = 2.0;
/// For a series with even weeks the band is only this much wider, and on the first such day.
const UNSEEN: f64 = 5.0;
/// A few equal values may just be rounded, so the band reaches this share of them.
const ROUNDING: f64 = 0.02;

/// Judges a value by earlier ones and their steps. Weekends and weekdays have a level each, and one spread.
pub(super) fn judge(
    past: impl Iterator<Item = (i64, f64)> + Clone,
    step: i64,
    value: f64,
    has_even_weeks: bool,
) -> Option<Verdict> {
    let (kind, (_, origin)) = (|step| usize::from(weekday(step) >= 5), past.clone().next()?);
    let (mut counts, mut sums) = ([0.0; 2], [0.0; 2]);
    for (step, value) in past.clone() {
        counts[kind(step)] += 1.0;
        sums[kind(step)] += value - origin;
    }
    let freedom: f64 = counts.iter().map(|count| f64::max(count - 1.0, 0.0)).sum();
    if freedom < 2.0 {
        return None;
    }
    let level = |kind: usize| origin + sums[kind] / counts[kind];
    let deviation = past.fold(0.0, |sum: f64, (step, value)| sum.hypot(value - level(kind(step)))) / freedom.sqrt();
    let seen = counts[kind(step)];
    let kind = if seen > 0.0 { kind(step) } else { 1 - kind(step) };
    // Wallace's approximation of the quantile of Student's t.
    let quantile = (freedom * (SURPRISE * SURPRISE / (freedom - 0.5)).exp_m1()).sqrt();
    let reach = (quantile * (1.0 + 1.0 / counts[kind]).sqrt() / SEVERE).max(NARROWEST) * deviation;
    let reach = if deviation > 1e-13 * origin.abs() { reach } else { ROUNDING * level(kind).abs() };
    let reach = match has_even_weeks {
        true if seen == 0.0 => UNSEEN * reach,
        false if seen < LEAST_DAYS => reach.max(2.0 * (value - level(kind)).abs()),
        _ => reach,
    };
    Some(Verdict::new(value, level(kind), reach, reach))
}
