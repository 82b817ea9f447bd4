//! Between detection and tuning: offers the series that are due for a search, and takes the choices that come back.

use std::time::{Duration, Instant};

use watchfire_engine_core::Detect;

use crate::context::Context;
use crate::control::{TuningQueueState, TuningTable};

/// This many cases wait at most, each with a copy of its history.
const MAX_WAITING: usize = 16;

/// A partition is looked over this often at most.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// A change of detector forces a checkpoint. The next one waits a second for each this many bytes of it, up to a limit.
const CHECKPOINT_RATE: f64 = 500_000.0;

const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// When one partition of detection last offered cases, and last changed a detector.
#[derive(Default)]
pub(super) struct TuningPoll {
    looked: Option<Instant>,
    changed: Option<Instant>,
}

impl TuningPoll {
    /// True if a detector has changed, so that the state must be saved.
    pub(super) fn attend(&mut self, detect: &mut Detect, context: &Context, checkpoint_bytes: usize) -> bool {
        let has_passed = |since: Option<Instant>, pause| since.is_none_or(|since| since.elapsed() >= pause);
        if !has_passed(self.looked, POLL_INTERVAL) || !context.cluster.settings().tunes() {
            return false;
        }
        let mut state = context.tuning.state();
        let TuningQueueState { table: TuningTable { choices, .. }, is_read: true, waiting, taken } = &mut *state else {
            return false;
        };
        for case in detect.cases(choices, MAX_WAITING - waiting.len(), &|id| taken.contains(id)) {
            taken.insert(case.assignment.id());
            waiting.push_back(case);
        }
        let pause = Duration::from_secs_f64(checkpoint_bytes as f64 / CHECKPOINT_RATE).min(LONGEST_PAUSE);
        let is_changed = has_passed(self.changed, pause) && detect.adopt(choices);
        self.looked = Some(Instant::now());
        self.changed = if is_changed { self.looked } else { self.changed };
        is_changed
    }
}
