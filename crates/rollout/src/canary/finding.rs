//! From a comparison to a finding: whether it is decided, in words, and its plot.

use watchfire_detectors_core::fitted::MAX_SCORE;
use watchfire_detectors_core::fitted::linear::mean;
use watchfire_types::{Chart, ChartPoint, build, words};

use super::sides::Sides;
use super::{Comparison, HARMFUL_SHARE, Pair, Test};
use crate::judge::LEAST_AFTER;
use crate::{Curve, Effect, EffectUnit, Finding, Health, Monitor, Stretch};

/// The multiples of the time so far after which a verdict is looked for.
const LONGER: [f64; 10] = [1.2, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0, 15.0, 25.0, 50.0];
/// The share of the risk of a false alarm that goes to the latest steps, for a harm that begins late: half of it to the
/// later half of them, a quarter to the last quarter, and so on.
const LATE_RISK: f64 = 0.1;

/// The comparison that counts, with its first pair.
fn decide(test: &dyn Test, false_alarm: f64) -> (Health, Comparison, usize) {
    let count = test.pairs().len();
    let of = |first, share: f64| test.compare(first, 1.0, share * false_alarm);
    let whole = of(0, 1.0 - LATE_RISK);
    let harm = |Comparison { effect, .. }: &Comparison| whole.sign * effect.estimate / effect.tolerance;
    let mut late_harm = harm(&of(count / 2, LATE_RISK));
    // A level that is coming down to the baseline's is still warming up.
    let lasts = whole.effect.unit != EffectUnit::Share || late_harm >= HARMFUL_SHARE / 2.0;
    if count >= test.least_steps() && whole.is_harmful && lasts {
        return (Health::Unhealthy, whole, 0);
    }
    for halvings in (1..).take_while(|halvings| count >> halvings >= LEAST_AFTER) {
        let first = count - (count >> halvings);
        let late = of(first, LATE_RISK / f64::from(1 << halvings));
        if late.is_harmful {
            return (Health::Unhealthy, late, first);
        }
        late_harm = late_harm.max(harm(&late));
    }
    let is_healthy = count >= LEAST_AFTER && whole.is_harmless && late_harm < 1.0;
    (if is_healthy { Health::Healthy } else { Health::Inconclusive }, whole, 0)
}

fn describe(target: &str, &Effect { estimate, lower, upper, unit, .. }: &Effect) -> String {
    let [lower, upper] =
        [lower, upper].map(|edge| format!("{}{}", if edge < 0.0 { "-" } else { "+" }, unit.amount(edge)));
    let (amount, way) = (unit.amount(estimate), if estimate < 0.0 { "lower" } else { "higher" });
    let found = match unit {
        _ if amount == unit.amount(0.0) => format!("{target} is the same on the canary as on the baseline"),
        EffectUnit::Share => format!("{target} is {amount} {way} on the canary than on the baseline"),
        _ => format!("{target} is {way} on the canary than on the baseline, by {amount} errors{}", unit.per()),
    };
    format!("{found} ({lower} to {upper})")
}

/// About how much longer it takes, if the sides go on as they have.
fn outlook(test: &dyn Test, step: i64, false_alarm: f64) -> String {
    let count = test.pairs().len() as f64;
    let is_decided = |times: &f64| {
        let Comparison { is_harmful, is_harmless, .. } = test.compare(0, *times, false_alarm);
        is_harmful || is_harmless && times * count >= LEAST_AFTER as f64
    };
    match [LEAST_AFTER as f64 / count]
        .into_iter()
        .filter(|times| *times > 1.0)
        .chain(LONGER)
        .filter(is_decided)
        .reduce(f64::min)
    {
        Some(times) => {
            format!("it needs about {} more", words::duration(((times - 1.0) * count).round().max(1.0) as i64 * step))
        }
        None => {
            "more time alone is unlikely to settle it; give the canary more hosts, and the same load for each".into()
        }
    }
}

pub(super) fn of(
    test: &dyn Test,
    sides: &Sides,
    monitor: &Monitor,
    target: &str,
    false_alarm: f64,
) -> (Finding, Curve) {
    let (pairs, grid) = (test.pairs(), &sides.grid);
    let mut finding = Finding {
        monitor: Finding::CANARY.into(),
        targets: vec![target.into()],
        context: monitor.context.clone(),
        steps_after: pairs.len() as i32,
        ..Finding::default()
    };
    let mut scores = vec![0.0; pairs.len()];
    match pairs {
        _ if sides.canary.is_empty() => finding.summary = "no host of the canary has sent data".into(),
        [] | [_] => {
            let (found, step) = (words::count(pairs.len(), "step"), words::duration(grid.step));
            finding.summary = format!(
                "{target} has data on both sides for {found} of {step} since the warm-up; it takes {LEAST_AFTER}"
            );
        }
        [.., last] => {
            let (health, Comparison { effect, sign, .. }, first) = decide(test, false_alarm);
            let (found, tolerance) =
                (describe(target, &effect), effect.unit.amount(effect.tolerance) + effect.unit.per());
            let usual_gap = (last.at - pairs[0].at) / (pairs.len() - 1);
            (finding.verdict, finding.summary) = match health {
                Health::Unhealthy => (health, found),
                _ if grid.has_stopped(last.at, usual_gap as f64) => (
                    Health::Inconclusive,
                    format!("{target} has had no data on both sides since {}", grid.time(last.at + 1)),
                ),
                Health::Healthy => (health, format!("{found}, so a harm of {tolerance} is ruled out")),
                Health::Inconclusive => (health, format!("{found}; {}", outlook(test, grid.step, false_alarm))),
            };
            if health == Health::Unhealthy {
                let score = (sign * effect.estimate / (HARMFUL_SHARE * effect.tolerance)).clamp(1.001, MAX_SCORE);
                let over = |of: &dyn Fn(&Pair) -> f64| mean(pairs[first..].iter().map(of));
                let (value, [lower, expected, upper]) =
                    (over(&|it| it.canary), [0, 1, 2].map(|at| over(&|it| it.band[at])));
                for (pair, own) in pairs.iter().zip(&mut scores).skip(first) {
                    *own = if (pair.canary - pair.band[if value > expected { 2 } else { 0 }]) * (value - expected) > 0.0
                    {
                        score
                    } else {
                        0.0
                    };
                }
                let (start, end, steps) =
                    (grid.time(pairs[first].at), grid.time(last.at + 1), (pairs.len() - first) as i32);
                let metrics = finding.targets.clone();
                finding.stretches.push(Stretch { metrics, start, end, steps, score, value, expected, lower, upper });
            }
            (finding.model, finding.effect) = (test.model(), Some(effect));
        }
    }
    let point = |(pair, score): (&Pair, &f64)| {
        build!(ChartPoint {
            time: grid.time(pair.at),
            value: pair.canary,
            band: Some(pair.band),
            is_flagged: *score > 1.0
        })
    };
    let points = pairs.iter().zip(&scores).map(point).collect();
    (
        finding,
        Curve { finding: None, chart: build!(Chart { metric: target.into(), step_millis: grid.step, points }), scores },
    )
}
