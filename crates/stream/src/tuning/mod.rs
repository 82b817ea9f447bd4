//! Tunes series in the background. Detection's [`Visits`] leave cases on the [`Desk`], one thread [`search`]es them
//! and writes each choice to the control topic, and from there it reaches whichever instance has the series.

mod search;

use std::collections::{HashSet, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use watchfire_engine::{Case, Choices, Detect};
use watchfire_tuner::Knowledge;

pub(crate) use self::search::work;
use crate::control::Entry;
use crate::service::Context;

/// This many cases wait at most, each with a copy of its history.
const MAX_WAITING: usize = 16;
/// A partition is looked over this often at most.
const VISIT: Duration = Duration::from_secs(1);
/// A change of detector forces a snapshot. The next one waits a second for each this many bytes of it, up to a limit.
const SNAPSHOT_RATE: f64 = 500_000.0;
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// What tuning may cost on one instance.
#[derive(Clone, Copy, Debug)]
pub struct TuningConfig {
    /// The share of one core.
    pub cpu: f64,
    /// The working time and the trials of one search.
    pub budget: Duration,
    pub trials: usize,
}

/// What the control topic says of tuning.
#[derive(Default)]
pub(crate) struct Register {
    pub(crate) choices: Choices,
    knowledge: Knowledge,
    /// The ids of lessons that had to make room, and are still in the topic.
    dropped: Vec<String>,
}

impl Register {
    /// Takes the record with that key, or its removal.
    pub(crate) fn apply(&mut self, kind: &str, id: &str, entry: Option<Entry>) {
        match entry {
            Some(Entry::Choice(choice)) => drop(self.choices.made.insert(id.into(), *choice)),
            Some(Entry::Reverted(_)) => drop(self.choices.reverted.insert(id.into())),
            Some(Entry::Lesson(lesson)) => {
                self.dropped.retain(|dropped| dropped != id);
                self.dropped.extend(self.knowledge.learn(id, lesson));
            }
            None if kind == "choice" => drop(self.choices.made.remove(id)),
            None if kind == "reverted" => drop(self.choices.reverted.remove(id)),
            None if kind == "lesson" => self.dropped.retain(|dropped| dropped != id),
            _ => {}
        }
    }
}

#[derive(Default)]
pub(crate) struct Desk(Mutex<Papers>);

#[derive(Default)]
struct Papers {
    register: Register,
    /// Whether the topic has been read to its end.
    is_read: bool,
    waiting: VecDeque<Case>,
    /// The ids of the cases that wait, are being searched, or whose choice has not been read back yet.
    taken: HashSet<String>,
}

impl Desk {
    fn papers(&self) -> MutexGuard<'_, Papers> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes a record of the control topic.
    pub(crate) fn apply(&self, kind: &str, id: &str, entry: Option<Entry>) {
        let mut papers = self.papers();
        if matches!(entry, Some(Entry::Choice(_))) {
            papers.taken.remove(id);
        }
        papers.register.apply(kind, id, entry);
    }

    /// Until this is called, no series is offered or changed.
    pub(crate) fn open(&self) {
        self.papers().is_read = true;
    }
}

/// When one partition of detection last offered cases, and last changed a detector.
#[derive(Default)]
pub(crate) struct Visits {
    looked: Option<Instant>,
    changed: Option<Instant>,
}

impl Visits {
    /// True if a detector has changed, so that the state must be saved.
    pub(crate) fn attend(&mut self, detect: &mut Detect, context: &Context, snapshot_bytes: usize) -> bool {
        let has_passed = |since: Option<Instant>, pause| since.is_none_or(|since| since.elapsed() >= pause);
        if !has_passed(self.looked, VISIT) || !context.cluster.settings().tunes() {
            return false;
        }
        let mut papers = context.desk.papers();
        let Papers { register: Register { choices, .. }, is_read: true, waiting, taken } = &mut *papers else {
            return false;
        };
        for case in detect.cases(choices, MAX_WAITING - waiting.len(), &|id| taken.contains(id)) {
            taken.insert(case.assignment.id());
            waiting.push_back(case);
        }
        let pause = Duration::from_secs_f64(snapshot_bytes as f64 / SNAPSHOT_RATE).min(LONGEST_PAUSE);
        let is_changed = has_passed(self.changed, pause) && detect.adopt(choices);
        self.looked = Some(Instant::now());
        self.changed = if is_changed { self.looked } else { self.changed };
        is_changed
    }
}
