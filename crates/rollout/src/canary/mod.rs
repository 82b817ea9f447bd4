//! Judges a canary against its baseline over the same time, by tests that stay valid however often they are asked.
//!
//! Each target is compared in the steps that both [`sides`] have: as [`errors`] if it counts them, and otherwise by its
//! [`level`], with an allowance for the [`load`]. Either gives a [`Comparison`], which [`finding`] puts into words.

mod errors;
mod finding;
mod level;
mod load;
mod sides;

use std::collections::BTreeMap;

use watchfire_detectors_core::Direction;
use watchfire_detectors_core::role::Convention;
use watchfire_types::{Time, words};

use self::sides::Sides;
use crate::counts::{Counting, load_of};
use crate::judge::{Case, conclude, curve};
use crate::{Curve, Effect, Finding, Fits, Health, Monitor, Rollout, Samples, Verdict};

/// The chance that a healthy rollout is ever called unhealthy, over all of its targets.
const FALSE_ALARM_RATE: f64 = 0.01;
/// The chance that a harm at the tolerance is ever called healthy. All targets must pass, so it is not divided.
const MISS_RATE: f64 = 0.05;
/// An unhealthy canary's harm is estimated at this share of the tolerance at least. At the whole of it, half of the harms
/// that are just beyond would never be decided.
const HARMFUL_SHARE: f64 = 0.75;
/// How long a new entity is passed over: its levels, and its errors, which users feel either way.
const WARM_UP: [i64; 2] = [300_000, 120_000];
/// The baseline has stopped if it has none of the canary's last so many steps.
const STOPPED_STEPS: usize = 5;

/// The samples of each entity on either side, by its name.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Fleet {
    pub canary: BTreeMap<String, Samples>,
    pub baseline: BTreeMap<String, Samples>,
}

/// What a test makes of some steps.
struct Comparison {
    effect: Effect,
    /// The sign of the move that does harm, where either may that of the estimate.
    sign: f64,
    is_harmful: bool,
    is_harmless: bool,
}

/// One step that both sides have, in the metric's own unit for one entity.
#[derive(Clone, Copy)]
struct Pair {
    at: usize,
    canary: f64,
    /// The baseline's, as it would be under the canary's load, between the edges of the tolerance.
    band: [f64; 3],
}

/// A way to compare the sides on one target.
trait Test {
    fn pairs(&self) -> &[Pair];
    /// On the pairs from `first` on, as if there were `times` as many of the same kind.
    fn compare(&self, first: usize, times: f64, false_alarm: f64) -> Comparison;
    /// The pairs that it takes to show harm.
    fn least_steps(&self) -> usize;
    /// How it compares, in words.
    fn model(&self) -> String;
}

/// Judges a rollout that has a `canary`, by the samples from before `end`. The error names what is wrong with the request.
pub fn compare(rollout: &Rollout, fleet: Fleet, end: Time) -> Result<(Verdict, Vec<Curve>), String> {
    rollout.check()?;
    let sides = Sides::new(rollout, fleet, rollout.change_at.ok_or("change_at: give the time of the change")?, end)?;
    let targets = || rollout.monitors.iter().flat_map(|monitor| monitor.targets.iter().map(move |it| (monitor, it)));
    let false_alarm = rollout.false_alarm_rate.unwrap_or(FALSE_ALARM_RATE) / targets().count() as f64;
    let (mut findings, mut curves, mut warmed) = (Vec::new(), Vec::new(), BTreeMap::new());
    for (monitor, target) in targets() {
        let counting = Counting::of(target, &sides.frames());
        let warm_up = rollout.warm_up.map_or(WARM_UP[usize::from(counting.is_some())], |span| span.0);
        let sign = match monitor.direction {
            Direction::Up => 1.0,
            Direction::Down => -1.0,
            _ => Convention::of(target).harmful_sign(),
        };
        let (warm, load) = (&*warmed.entry(warm_up).or_insert_with(|| sides.warm(warm_up)), load_of(&monitor.context));
        let test: Box<dyn Test> = match counting {
            Some(counting) => Box::new(errors::Errors::new(warm, monitor, target, counting)),
            None => Box::new(level::Level::new(warm, monitor, target, load, sign)),
        };
        let (mut finding, mut plotted) = finding::of(&*test, warm, monitor, target, false_alarm);
        if finding.stretches.is_empty() && sides.has_lost_baseline(STOPPED_STEPS) {
            (finding, plotted) = by_own_past(warm, monitor, target, counting, sign);
        }
        plotted.finding = Some(findings.len());
        findings.push(finding);
        curves.push(plotted);
    }
    Ok((conclude(rollout, end, findings), curves))
}

/// The canary's entities since the change, against all entities before it.
fn by_own_past(
    sides: &Sides,
    monitor: &Monitor,
    target: &String,
    counting: Option<Counting>,
    sign: f64,
) -> (Finding, Curve) {
    let frame = sides.pooled(matches!(counting, Some(Counting::Events | Counting::PerSecond)));
    let direction = [Direction::Down, Direction::Both, Direction::Up][(sign + 1.0) as usize];
    let tolerance = monitor.tolerance.unwrap_or(if counting.is_some() { errors::TOLERANCE } else { level::TOLERANCE });
    let tolerance =
        if matches!(counting, Some(Counting::Successes(_))) { None } else { Some(HARMFUL_SHARE * tolerance) };
    let monitor = &Monitor { direction, min_effect: monitor.min_effect.or(tolerance), ..monitor.clone() };
    let case = Case { monitor, frame: &frame, targets: std::slice::from_ref(target), context: &monitor.context };
    let (mut finding, reading) = case.judge(&Fits::default());
    if (0..frame.change).any(|at| frame.is_alive(at)) {
        finding.summary += ", going by the service's own past, since no baseline is running";
    } else {
        let summary = "no host of the baseline has sent data, and the canary has no past".into();
        finding = Finding { verdict: Health::Inconclusive, summary, stretches: Vec::new(), ..finding };
    }
    (finding, curve(&frame, target, None, reading.bands.first(), &reading.scores))
}

fn entities(count: usize, side: &str) -> String {
    format!("{} of the {side}", words::count(count, "host"))
}
