//! Works through one channel's outbox. An offset is committed only once its message has been delivered.

use std::collections::{HashMap, HashSet, VecDeque};
use std::time::{Duration, Instant};

use backon::ExponentialBackoff;
use rdkafka::Message;
use rdkafka::message::{BorrowedMessage, OwnedMessage};
use watchfire_engine_core::{DeadLetter, Output};
use watchfire_runtime::worker::{Assigned, Position, Processor, Tick};
use watchfire_runtime::{Prepared, Record, Status, StreamError, retry};
use watchfire_state::Persist;
use watchfire_types::{Channel, Content, OutboxMessage, Reason, Reject, Time, build};

use super::old_faults::{Age, OldFaults};
use crate::context::Context;
use crate::outputs;
use crate::topics::Topic;

const MAX_QUEUED: usize = 100;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);
/// A deferred message is tried this often, for this long, and goes round the outbox at this pace in between.
const DEFERRAL: Duration = Duration::from_secs(60);
const LONGEST_DEFERRAL: Duration = Duration::from_secs(3 * 24 * 3600);
const REQUEUE_PAUSE: Duration = Duration::from_secs(3);

/// Carries messages to people.
pub trait Deliverer: Send {
    /// Tries once, for a bounded time, and gives up early when `status` says that the service is stopping.
    fn deliver(&mut self, message: &OutboxMessage, status: &Status) -> Delivery;
}

/// How an attempt went.
#[non_exhaustive]
pub enum Delivery {
    Sent,
    /// Nobody asked for this message.
    Skipped,
    /// It may work later. The messages behind it in its partition wait.
    Failed(String),
    /// It may work later, and other messages may work now. It goes to the back of the outbox.
    Deferred(String),
    /// It will never work. The report becomes a dead letter.
    Refused(String),
}

pub(crate) struct Deliver<'a> {
    context: &'a Context,
    channel: Channel,
    deliverer: Box<dyn Deliverer>,
    /// Whether a message has been tried in this round. One at a time, so that a crash repeats one at most
    /// and a server that hangs cannot keep the worker from its group for long.
    tried: bool,
    /// The partition and offset of messages that are sent and not yet committed. This outlives a failed commit.
    sent: HashSet<(i32, i64)>,
    /// For each deferred message, by route and id, when it was first and last tried.
    deferred: HashMap<(String, String), [Instant; 2]>,
    old_faults: OldFaults,
}

pub(crate) struct Outbox {
    partition: i32,
    /// The offset after the last record that is done with.
    next: i64,
    queue: VecDeque<OwnedMessage>,
    not_before: Instant,
    pauses: ExponentialBackoff,
}

/// What becomes of the record at the head of an outbox.
enum Next {
    Done,
    /// It has failed, and is tried less and less often.
    Stay,
    /// It is not known yet whether it is to be sent.
    Wait,
    Requeue,
}

impl<'a> Deliver<'a> {
    pub(crate) fn new(context: &'a Context, channel: Channel, deliverer: Box<dyn Deliverer>) -> Self {
        Self {
            context,
            channel,
            deliverer,
            tried: false,
            sent: HashSet::new(),
            deferred: HashMap::new(),
            old_faults: OldFaults::default(),
        }
    }

    fn outbox(&self) -> Topic {
        Topic::OUTBOXES[self.channel as usize]
    }

    fn attempt(&mut self, record: &OwnedMessage, output: &mut Output) -> Result<Next, StreamError> {
        let mut message: OutboxMessage = match watchfire_state::decode(record.payload().unwrap_or_default()) {
            Ok(message) => message,
            Err(error) => {
                output.dead_letters.push(super::stray(record, error)?);
                return Ok(Next::Done);
            }
        };
        match self.old_faults.judge(&mut message, Time(record.timestamp().to_millis().unwrap_or(0)), self.context) {
            Age::Due => {}
            Age::Unknown => return Ok(Next::Wait),
            Age::Over => {
                self.context.metrics.deliveries.with_label_values(&[self.channel.name(), "old"]).inc();
                self.tried = true;
                return Ok(Next::Done);
            }
        }
        let (place, channel, id) = ((record.partition(), record.offset()), self.channel.name(), message.id());
        let (route, event) = (&message.route, (message.route.clone(), id.clone()));
        if self.sent.contains(&place) {
            return Ok(Next::Done);
        }
        // A resolve must not overtake the notice that it resolves. One that has gone to another instance is not waited for.
        let is_behind = |(other, [_, last]): (&(String, String), &[Instant; 2])| {
            other.0 == *route && is_earlier(&other.1, &id) && last.elapsed() < 3 * DEFERRAL
        };
        if self.deferred.iter().any(is_behind)
            || self.deferred.get(&event).is_some_and(|[_, last]| last.elapsed() < DEFERRAL)
        {
            return Ok(Next::Requeue);
        }
        let first = self.deferred.remove(&event).map_or_else(Instant::now, |[first, _]| first);
        let (outcome, next) = match self.deliverer.deliver(&message, &self.context.status) {
            Delivery::Skipped => return Ok(Next::Done),
            Delivery::Sent if matches!(message.content, Content::Reminder(_)) => ("reminded", Next::Done),
            Delivery::Sent => {
                tracing::info!(channel, route, id, "sent");
                self.sent.insert(place);
                ("sent", Next::Done)
            }
            Delivery::Failed(cause) => {
                tracing::warn!(channel, route, id, cause, "cannot send; it waits and is tried again");
                ("failed", Next::Stay)
            }
            Delivery::Deferred(cause) if first.elapsed() < LONGEST_DEFERRAL => {
                tracing::warn!(channel, route, id, cause, "the peer deferred this; it is tried again later");
                self.deferred.insert(event, [first, Instant::now()]);
                ("failed", Next::Requeue)
            }
            Delivery::Deferred(cause) | Delivery::Refused(cause) => {
                let letter = super::dead_letter(record, Reject::new(Reason::Undeliverable, cause));
                let bytes = match &message.content {
                    Content::Notice(notice) | Content::Acknowledgement(notice) => serde_json::to_vec(&notice.report),
                    Content::Digest(digest) => serde_json::to_vec(digest),
                    Content::Reminder(reports) => serde_json::to_vec(reports),
                    other => serde_json::to_vec(&other.to_record()),
                };
                output.dead_letters.push(build!(DeadLetter { bytes: bytes?, rewritten: true, ..letter }));
                ("refused", Next::Done)
            }
        };
        self.context.metrics.deliveries.with_label_values(&[channel, outcome]).inc();
        self.tried = true;
        Ok(next)
    }
}

/// Whether two messages' ids are of one report, the first of an earlier revision.
fn is_earlier(first: &str, second: &str) -> bool {
    let [first, second] = [first, second].map(|id| id.split_once('.').unwrap_or_default());
    first.0 == second.0 && first.1.parse::<u64>().ok() < second.1.parse().ok()
}

impl Processor for Deliver<'_> {
    type Task = Outbox;

    fn name(&self) -> &'static str {
        self.channel.name()
    }

    fn topics(&self) -> Vec<String> {
        vec![self.outbox().name(&self.context.config)]
    }

    fn open(&mut self, assigned: Assigned<'_>) -> Result<(Outbox, Option<i64>), StreamError> {
        let outbox = Outbox {
            partition: assigned.partition,
            next: 0,
            queue: VecDeque::new(),
            not_before: Instant::now(),
            pauses: retry::doubling(FIRST_PAUSE, LONGEST_PAUSE),
        };
        Ok((outbox, assigned.committed.map(|at| at.offset)))
    }

    fn begin_round(&mut self) {
        self.tried = false;
    }

    fn handle(&mut self, outbox: &mut Outbox, message: &BorrowedMessage<'_>) -> Result<(), StreamError> {
        outbox.queue.push_back(message.detach());
        Ok(())
    }

    fn prepare(
        &mut self,
        outbox: &mut Outbox,
        tick: Tick,
        records: &mut Prepared,
    ) -> Result<Option<Position>, StreamError> {
        let (mut position, mut output) = (None, Output::default());
        while !self.tried && !tick.last && !self.context.status.is_stopping() && Instant::now() >= outbox.not_before {
            let Some(record) = outbox.queue.front() else { break };
            let next = match self.attempt(record, &mut output) {
                // What is done is committed first. The next round meets this record again, and halts.
                Err(StreamError::Unreadable { .. }) if position.is_some() => break,
                next => next?,
            };
            match next {
                Next::Done => {}
                Next::Stay => {
                    outbox.not_before = Instant::now() + outbox.pauses.next().unwrap_or(LONGEST_PAUSE);
                    break;
                }
                Next::Wait => {
                    outbox.not_before = Instant::now() + REQUEUE_PAUSE;
                    break;
                }
                Next::Requeue => {
                    let (key, value) = (record.key().map(<[u8]>::to_vec), record.payload().map(<[u8]>::to_vec));
                    records.push(Record {
                        topic: self.outbox().into(),
                        partition: Some(outbox.partition),
                        key,
                        value,
                        headers: Vec::new(),
                    });
                    if outbox.queue.len() == 1 {
                        outbox.not_before = Instant::now() + REQUEUE_PAUSE;
                    }
                }
            }
            outbox.next = record.offset() + 1;
            position = Some(Position::at(outbox.next));
            outbox.queue.pop_front();
            outbox.pauses = retry::doubling(FIRST_PAUSE, LONGEST_PAUSE);
        }
        outputs::drain(&mut output, self.outbox(), self.context, records)?;
        Ok(position)
    }

    fn committed(&mut self, outbox: &mut Outbox) {
        self.sent.retain(|&(partition, offset)| partition != outbox.partition || offset >= outbox.next);
    }

    fn needs_backpressure(&self, outbox: &Outbox) -> bool {
        outbox.queue.len() >= MAX_QUEUED
    }

    fn backlog(&self, outbox: &Outbox) -> usize {
        outbox.queue.len()
    }
}
