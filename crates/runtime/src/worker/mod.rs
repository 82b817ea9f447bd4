//! The loop that every stage runs: read for a moment, then commit output and offsets in one transaction.
//!
//! The next round may be read while a transaction is on its way, but a rebalance is followed only once that has ended.
//! So a partition that is taken away is simply dropped, with whatever it had not committed, and any failure is cured
//! the same way as a crash: by starting again from the last commit.

mod backup;
mod member;
mod offsets;
mod orphans;
mod poll_interval;
mod session;
mod transaction;
mod watchdog;

use std::time::Duration;

use rdkafka::message::BorrowedMessage;
use watchfire_state::{Persist, v2};

use self::poll_interval::PollInterval;
use self::session::Session;
use crate::clients::Probe;
use crate::record::{Prepared, Record};
use crate::{Runtime, StreamError};

/// A committed offset, and the note that is stored with it.
#[derive(Clone, PartialEq, Persist)]
#[persist(v2::Position)]
pub struct Position {
    pub offset: i64,
    pub note: String,
}

impl Position {
    /// For a processor with nothing to note but the note's own version.
    pub fn at(offset: i64) -> Self {
        Self { offset, note: "1".into() }
    }
}

/// A partition that has been assigned to this worker.
pub struct Assigned<'a> {
    pub topic: &'a str,
    pub partition: i32,
    pub committed: Option<Position>,
    /// The offset of the oldest record that the partition still has, and the one after its newest.
    pub offsets: std::ops::Range<i64>,
    pub probe: &'a Probe,
}

/// The occasion for a commit.
#[derive(Clone, Copy, Default)]
pub struct Tick {
    /// Set about once a second, to the time since it was last set.
    pub heartbeat: Option<Duration>,
    /// On a heartbeat: whether the partition has been read to where its end was a heartbeat ago.
    pub caught_up: bool,
    /// Whether the worker is about to end.
    pub last: bool,
}

/// What a worker does with its partitions.
///
/// If [`open`](Self::open) or [`prepare`](Self::prepare) fails on stored data, only that partition halts.
pub trait Processor {
    /// The state of one partition.
    type Task;

    /// How what it writes is compressed.
    const COMPRESSION: &'static str = "lz4";

    /// Whether it has work between rounds that should not wait long, though nothing is read.
    const IS_ATTENTIVE: bool = false;

    /// While input keeps coming, the time from one commit to the next. Brokers pay for each partition in each.
    const PACE: Duration = Duration::from_millis(80);

    /// The stage's name, in metrics and in the names of groups and transactions.
    fn name(&self) -> &'static str;

    fn topics(&self) -> Vec<String>;

    /// Its consumer group, given the service's.
    fn group(&self, service: &str) -> String {
        format!("{service}-{}", self.name())
    }

    /// Takes up a partition. Gives the offset to read from; `None` for the oldest.
    fn open(&mut self, assigned: Assigned<'_>) -> Result<(Self::Task, Option<i64>), StreamError>;

    /// A round of reading and committing begins.
    fn begin_round(&mut self) {}

    fn handle(&mut self, task: &mut Self::Task, message: &BorrowedMessage<'_>) -> Result<(), StreamError>;

    /// Whether it has read as much as one round should work on.
    fn has_enough(&self) -> bool {
        false
    }

    /// The round's reading is over, and the commit is to come.
    fn end_round(&mut self, _tasks: Vec<&mut Self::Task>, _probe: &Probe) -> Result<(), StreamError> {
        Ok(())
    }

    /// Adds the task's output to `records`, and gives its position if there is anything to commit.
    fn prepare(
        &mut self,
        task: &mut Self::Task,
        tick: Tick,
        records: &mut Prepared,
    ) -> Result<Option<Position>, StreamError>;

    /// Whether the task can be given the next round while what it has prepared is being committed.
    fn can_go_ahead(&self, _task: &Self::Task) -> bool {
        false
    }

    /// Whether the task's next commit has a large checkpoint, and so gets a transaction of its own.
    fn is_bulky(&self, _task: &Self::Task) -> bool {
        false
    }

    /// Sends its checkpoint, if it has one, within the transaction.
    fn send_checkpoint(&self, _task: &mut Self::Task, _send: &mut dyn FnMut(&Record)) -> Result<(), StreamError> {
        Ok(())
    }

    /// All that was prepared is committed.
    fn committed(&mut self, _task: &mut Self::Task) {}

    /// Whether the task has enough waiting work, and wants no more records for now.
    fn needs_backpressure(&self, _task: &Self::Task) -> bool {
        false
    }

    /// How many records the task has read and not finished.
    fn backlog(&self, _task: &Self::Task) -> usize {
        0
    }

    /// Whether the task is still catching up with its committed state.
    fn is_restoring(&self, _task: &Self::Task) -> bool {
        false
    }
}

/// Works until the service stops.
pub fn run<R: Processor>(mut processor: R, runtime: &Runtime) -> Result<(), StreamError> {
    let (name, polls) = (processor.name(), PollInterval::new(&runtime.kafka));
    let attempt = || {
        let result = Session::connect(&mut processor, runtime, &polls).and_then(Session::run);
        result.inspect_err(|_| runtime.metrics.failures.with_label_values(&[name]).inc())
    };
    runtime.status.persist(name, attempt).map(drop)
}
