//! Works through the outbox. An offset is committed only once its notice has been delivered.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use rdkafka::Message;
use rdkafka::message::{BorrowedMessage, OwnedMessage};
use watchfire_engine::{DeadLetter, Output};
use watchfire_events::{Notice, Reason, Reject};

use crate::StreamError;
use crate::outputs::{self, Record};
use crate::service::{Context, Status};
use crate::topics::Topic;
use crate::worker::{Assigned, Position, Role, Tick};

const MAX_QUEUED: usize = 100;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);

/// Carries notices to people.
pub trait Courier: Send {
    /// Tries once, for a bounded time, and gives up early when `status` says that the service is stopping.
    fn deliver(&mut self, notice: &Notice, status: &Status) -> Delivery;
}

/// How an attempt went.
pub enum Delivery {
    Sent,
    /// Nobody asked for this notice.
    Skipped,
    /// It may work later. The notices behind it in its partition wait.
    Failed(String),
    /// It will never work. The report becomes a dead letter.
    Refused(String),
}

pub(crate) struct Deliver<'a> {
    context: &'a Context,
    courier: Box<dyn Courier>,
    /// Whether a notice has been tried in this round. One at a time, so that a crash repeats one at most
    /// and a server that hangs cannot keep the worker from its group for long.
    tried: bool,
}

pub(crate) struct Outbox {
    queue: VecDeque<OwnedMessage>,
    not_before: Instant,
    pause: Duration,
}

impl<'a> Deliver<'a> {
    pub(crate) fn new(context: &'a Context, courier: Box<dyn Courier>) -> Self {
        Self { context, courier, tried: false }
    }

    fn count(&self, outcome: &str) {
        self.context.metrics.deliveries.with_label_values(&["email", outcome]).inc();
    }

    /// Whether the record is done with.
    fn attempt(&mut self, record: &OwnedMessage, output: &mut Output) -> Result<bool, StreamError> {
        let notice = match outputs::read_notice(record.payload().unwrap_or_default()) {
            Ok(notice) => notice,
            Err(error) => {
                output.dead_letters.push(super::stray(record, error)?);
                return Ok(true);
            }
        };
        let report = &notice.report.id;
        match self.courier.deliver(&notice, &self.context.status) {
            Delivery::Skipped => return Ok(true),
            Delivery::Sent => {
                tracing::info!(report, "mail sent");
                self.count("sent");
            }
            Delivery::Failed(cause) => {
                tracing::warn!(report, cause, "cannot send mail; it waits and is tried again");
                self.count("failed");
                self.tried = true;
                return Ok(false);
            }
            Delivery::Refused(cause) => {
                self.count("refused");
                output.dead_letters.push(DeadLetter {
                    source: record.topic().into(),
                    partition: record.partition(),
                    offset: record.offset(),
                    key: record.key().map(<[u8]>::to_vec),
                    bytes: serde_json::to_vec(&notice.report)?,
                    rewritten: true,
                    reject: Reject::new(Reason::Undeliverable, cause),
                });
            }
        }
        self.tried = true;
        Ok(true)
    }
}

impl Role for Deliver<'_> {
    type Task = Outbox;

    const NAME: &'static str = "deliver";

    fn topics(&self) -> Vec<String> {
        vec![Topic::Outbox.name(&self.context.config)]
    }

    fn open(&mut self, assigned: Assigned<'_>) -> Result<(Outbox, Option<i64>), StreamError> {
        let outbox = Outbox { queue: VecDeque::new(), not_before: Instant::now(), pause: FIRST_PAUSE };
        Ok((outbox, assigned.committed.map(|at| at.offset)))
    }

    fn handle(&mut self, outbox: &mut Outbox, message: &BorrowedMessage<'_>) -> Result<(), StreamError> {
        outbox.queue.push_back(message.detach());
        Ok(())
    }

    fn begin_round(&mut self) {
        self.tried = false;
    }

    fn prepare(
        &mut self,
        outbox: &mut Outbox,
        tick: Tick,
        records: &mut Vec<Record>,
    ) -> Result<Option<Position>, StreamError> {
        let (mut position, mut output) = (None, Output::default());
        while !self.tried && !tick.last && !self.context.status.is_stopping() && Instant::now() >= outbox.not_before {
            let Some(record) = outbox.queue.front() else { break };
            if self.attempt(record, &mut output)? {
                position = Some(Position { offset: record.offset() + 1, note: "1".into() });
                outbox.queue.pop_front();
                outbox.pause = FIRST_PAUSE;
            } else {
                outbox.not_before = Instant::now() + outbox.pause;
                outbox.pause = LONGEST_PAUSE.min(2 * outbox.pause);
            }
        }
        outputs::drain(&mut output, Topic::Outbox, self.context, records)?;
        Ok(position)
    }

    fn is_full(&self, outbox: &Outbox) -> bool {
        outbox.queue.len() >= MAX_QUEUED
    }

    fn backlog(&self, outbox: &Outbox) -> usize {
        outbox.queue.len()
    }
}
