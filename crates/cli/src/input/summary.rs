//! A file's step and order, from a look at its times.

use std::collections::HashMap;

use watchfire_types::{Form, Kind, Observation, Step};

use super::repeats::Repeats;

/// The step comes from the first so many intervals only, so that later rows cannot change earlier results.
const INTERVALS: usize = 64;
const MAX_ENTITIES: usize = 100_000;
const ROUND_SECONDS: [i64; 19] =
    [1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400, 604_800];

#[derive(Default)]
pub(super) struct FileSummary {
    kinds: [KindSummary; 2],
    pub(super) repeats: Repeats,
}

#[derive(Default)]
struct KindSummary {
    /// The last time of each entity's first metric.
    last: HashMap<(String, String, String), i64>,
    intervals: Vec<i64>,
    step: Option<Step>,
    is_raw: bool,
    newest: i64,
    events: u64,
    behind: u64,
}

impl FileSummary {
    pub(super) fn add(&mut self, event: &Observation) {
        self.repeats.add(event);
        let (summary, time) = (&mut self.kinds[event.kind as usize], event.time.0);
        if event.form != Form::Samples {
            // Inferences come at any time, so their times say nothing of the step.
            (summary.step, summary.is_raw) = (Some(Step::DAY), true);
        } else if summary.intervals.len() < INTERVALS && !summary.is_raw {
            let metric = event.metrics.iter().min().unwrap_or_default();
            let before = summary.last.insert((event.group.clone(), event.entity.clone(), metric.into()), time);
            if summary.last.len() > MAX_ENTITIES {
                summary.last.remove(&(event.group.clone(), event.entity.clone(), metric.into()));
            }
            if let Some(interval @ 1..) = before.map(|before| (time - before).abs()) {
                summary.intervals.push(interval);
                summary.step = infer(&summary.intervals);
            }
        }
        summary.newest = summary.newest.max(time);
        summary.events += 1;
        summary.behind += u64::from(summary.step.is_some_and(|step| summary.newest - time > step.millis()));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.kinds.iter().all(|summary| summary.events == 0)
    }

    pub(super) fn knows_step(&self, kind: Kind) -> bool {
        self.kinds[kind as usize].intervals.len() == INTERVALS || self.kinds[kind as usize].is_raw
    }

    /// Whether the file is in some other order, by series or newest first, and does not just have a few late rows.
    pub(super) fn is_disordered(&self) -> bool {
        self.kinds.iter().any(|summary| summary.behind * 5 > summary.events)
    }

    pub(super) fn steps(&self) -> [Option<Step>; 2] {
        self.kinds.each_ref().map(|summary| summary.step)
    }
}

/// The interval that most samples have. Failing that, a round one near the short end, since gaps are
/// harmless and a step that is too long would merge samples.
fn infer(intervals: &[i64]) -> Option<Step> {
    let mut sorted = intervals.to_vec();
    sorted.sort_unstable();
    let commonest = sorted.chunk_by(|a, b| a == b).rev().max_by_key(|run| run.len())?;
    if commonest.len() * 2 > sorted.len() {
        return Step::from_millis(commonest[0]);
    }
    let short = sorted[sorted.len() / 4];
    let round =
        ROUND_SECONDS.into_iter().map(|seconds| 1000 * seconds).find(|round| (round - short).abs() * 6 <= *round);
    Step::from_millis(round.unwrap_or(short))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_step_survives_gaps_and_jitter() {
        let step = |intervals: &[i64]| infer(intervals).map(Step::millis);
        assert_eq!(step(&[420_000, 420_000, 840_000, 420_000]), Some(420_000));
        assert_eq!(step(&[59_120, 60_950, 58_004, 61_700, 180_200]), Some(60_000));
        assert_eq!(step(&[]), None);
    }
}
