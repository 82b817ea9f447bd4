//! The outcomes of each step whose labels may still come, and what all labels so far say of the model.

use std::collections::BTreeMap;

use watchfire_state::{Persist, v2};

use crate::labels::{Joined, Waiting};
use crate::options::Options;
use crate::performance::{Curve, Outcomes, Performance, Task};
use crate::tally::Tally;

/// A step is judged once this share of its labels has come, or once they have stopped growing by the second.
const COMPLETE: f64 = 0.9;
const GROWTH: f64 = 1.1;
/// The bins of all waiting steps' curves, the fewest of one, and those of the curve to calibrate on.
const BINS: [usize; 3] = [1 << 16, 64, 512];
/// Labels count half for the calibration after this many milliseconds: 60 days.
const HALF_LIFE: f64 = 60.0 * 86_400_000.0;

#[derive(Default, Persist)]
#[persist(v2::Ledger)]
pub(crate) struct Ledger {
    /// By the end of the step.
    accounts: BTreeMap<i64, Account>,
    /// The [signs](Outcomes::signs) of the task, with the latest steps counting most.
    signs: [f64; 4],
    /// The labels of the steps that have been judged, as of that time.
    calibration: Curve,
    calibrated_at: i64,
}

#[derive(Default, Persist)]
#[persist(v2::Account)]
struct Account {
    times: [i64; 2],
    scored: f64,
    outcomes: Outcomes,
    /// When its labels last grew much, and to what.
    grown: (i64, f64),
    is_judged: bool,
}

/// What closing a step brings.
pub(crate) struct Balance {
    pub(crate) joined: Joined,
    /// Of each step that has got labels, the oldest first.
    pub(crate) revised: Vec<Performance>,
    /// Of each step that is now to be judged.
    pub(crate) settled: Vec<Performance>,
    pub(crate) estimate: Option<Performance>,
}

impl Ledger {
    /// Closes the step that ends at `end`. It takes the tally's labels.
    pub(crate) fn close(
        &mut self,
        tally: &mut Tally,
        waiting: &mut Waiting,
        end: i64,
        options: &Options<'_>,
    ) -> Balance {
        let (times, mut labels) =
            ([tally.oldest.unwrap_or(tally.newest), tally.newest], std::mem::take(&mut tally.labels));
        // No step's estimate has seen that step's labels.
        let estimate = self.estimate(tally, times, options);
        let mut before = BTreeMap::from_iter(self.accounts.iter().map(|(&end, it)| (end, it.outcomes.weight)));
        if tally.score.present > 0 {
            let (scored, outcomes) = (tally.score.present as f64, std::mem::take(&mut labels.outcomes));
            self.accounts.insert(end, Account { times, scored, outcomes, ..Account::default() });
        }
        let joined = waiting.close(labels, end, options.label_window, |end, item, weight| {
            self.accounts.entry(end).and_modify(|account| account.outcomes.add(item, weight, options.threshold()));
        });
        let mut has_gained =
            |(end, account): &(&i64, &Account)| account.outcomes.weight > before.remove(end).unwrap_or(0.0);
        let gained = Vec::from_iter(self.accounts.iter().filter(|it| has_gained(it)).map(|(_, account)| account));
        for account in &gained {
            self.signs.iter_mut().zip(account.outcomes.signs()).for_each(|(own, more)| *own = 0.9 * *own + more);
        }
        let task = options.task.unwrap_or(Task::infer(self.signs));
        let revised = gained.iter().map(|it| Performance::measure(&it.outcomes, task, it.times)).collect();
        Balance { joined, revised, settled: self.settle(waiting, end, task), estimate }
    }

    fn settle(&mut self, waiting: &Waiting, now: i64, task: Task) -> Vec<Performance> {
        let (mut settled, room) = (Vec::new(), (BINS[0] / self.accounts.len().max(1)).max(BINS[1]));
        for (&end, account) in self.accounts.iter_mut().filter(|(_, account)| account.outcomes.weight > 0.0) {
            let Account { outcomes, grown, .. } = account;
            if outcomes.weight > GROWTH * grown.1 {
                *grown = (now, outcomes.weight);
            }
            let has_stalled = now - grown.0 > (grown.0 - end) / 2;
            let is_complete = outcomes.weight >= COMPLETE * account.scored || has_stalled || !waiting.has(end);
            if is_complete && !std::mem::replace(&mut account.is_judged, true) {
                settled.push(Performance::measure(outcomes, task, account.times));
                if task == Task::Binary && outcomes.has_chances() {
                    let age = now - std::mem::replace(&mut self.calibrated_at, now);
                    self.calibration.scale((-age as f64 / HALF_LIFE).exp2().max(0.01));
                    self.calibration.merge(&outcomes.curve);
                    self.calibration.fit(BINS[2]);
                }
            }
            outcomes.curve.fit(room);
        }
        self.accounts.retain(|&end, _| waiting.has(end));
        settled
    }

    fn estimate(&self, tally: &Tally, times: [i64; 2], options: &Options<'_>) -> Option<Performance> {
        let given = options.reference.map(|reference| &reference.calibration);
        let curves =
            given.into_iter().chain([&self.calibration]).filter(|_| options.task.is_none_or(|it| it == Task::Binary));
        curves.into_iter().find_map(|curve| curve.estimate(tally, times, options.threshold()))
    }
}

impl Outcomes {
    /// What a reference keeps to calibrate on.
    pub(crate) fn into_calibration(mut self, task: Task) -> Curve {
        self.curve.fit(BINS[2]);
        if task == Task::Binary && self.has_chances() { self.curve } else { Curve::default() }
    }
}
