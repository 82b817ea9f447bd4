//! Works through the outbox. An offset is committed only once its notice has been delivered.

use std::collections::{HashMap, HashSet, VecDeque};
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
/// A deferred notice is tried this often, for this long, and goes round the outbox at this pace in between.
const DEFERRAL: Duration = Duration::from_secs(60);
const LONGEST_DEFERRAL: Duration = Duration::from_secs(24 * 3600);
const REQUEUE_PAUSE: Duration = Duration::from_secs(3);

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
    /// It may work later, and other notices may work now. It goes to the back of the outbox.
    Deferred(String),
    /// It will never work. The report becomes a dead letter.
    Refused(String),
}

pub(crate) struct Deliver<'a> {
    context: &'a Context,
    courier: Box<dyn Courier>,
    /// Whether a notice has been tried in this round. One at a time, so that a crash repeats one at most
    /// and a server that hangs cannot keep the worker from its group for long.
    tried: bool,
    /// The partition and offset of notices that are sent and not yet committed. This outlives a failed commit.
    sent: HashSet<(i32, i64)>,
    /// For each deferred report event, when it was first and last tried.
    deferred: HashMap<(String, i64), [Instant; 2]>,
}

pub(crate) struct Outbox {
    partition: i32,
    /// The offset after the last record that is done with.
    next: i64,
    queue: VecDeque<OwnedMessage>,
    not_before: Instant,
    pause: Duration,
}

/// What becomes of the record at the head of an outbox.
enum Next {
    Done,
    Stay,
    Requeue,
}

impl<'a> Deliver<'a> {
    pub(crate) fn new(context: &'a Context, courier: Box<dyn Courier>) -> Self {
        Self { context, courier, tried: false, sent: HashSet::new(), deferred: HashMap::new() }
    }

    fn attempt(&mut self, record: &OwnedMessage, output: &mut Output) -> Result<Next, StreamError> {
        let notice = match outputs::read_notice(record.payload().unwrap_or_default()) {
            Ok(notice) => notice,
            Err(error) => {
                output.dead_letters.push(super::stray(record, error)?);
                return Ok(Next::Done);
            }
        };
        let (place, report) = ((record.partition(), record.offset()), &notice.report.id);
        let event = (report.clone(), notice.report.revision);
        if self.sent.contains(&place) {
            return Ok(Next::Done);
        }
        if self.deferred.get(&event).is_some_and(|[_, last]| last.elapsed() < DEFERRAL) {
            return Ok(Next::Requeue);
        }
        let first = self.deferred.remove(&event).map_or_else(Instant::now, |[first, _]| first);
        let (outcome, next) = match self.courier.deliver(&notice, &self.context.status) {
            Delivery::Skipped => return Ok(Next::Done),
            Delivery::Sent => {
                tracing::info!(report, "mail sent");
                self.sent.insert(place);
                ("sent", Next::Done)
            }
            Delivery::Failed(cause) => {
                tracing::warn!(report, cause, "cannot send mail; it waits and is tried again");
                ("failed", Next::Stay)
            }
            Delivery::Deferred(cause) if first.elapsed() < LONGEST_DEFERRAL => {
                tracing::warn!(report, cause, "the server deferred a mail; it is tried again later");
                self.deferred.insert(event, [first, Instant::now()]);
                ("failed", Next::Requeue)
            }
            Delivery::Deferred(cause) | Delivery::Refused(cause) => {
                let letter = super::dead_letter(record, Reject::new(Reason::Undeliverable, cause));
                output.dead_letters.push(DeadLetter {
                    bytes: serde_json::to_vec(&notice.report)?,
                    rewritten: true,
                    ..letter
                });
                ("refused", Next::Done)
            }
        };
        self.context.metrics.deliveries.with_label_values(&["email", outcome]).inc();
        self.tried = true;
        Ok(next)
    }
}

impl Role for Deliver<'_> {
    type Task = Outbox;

    const NAME: &'static str = "deliver";

    fn topics(&self) -> Vec<String> {
        vec![Topic::Outbox.name(&self.context.config)]
    }

    fn open(&mut self, assigned: Assigned<'_>) -> Result<(Outbox, Option<i64>), StreamError> {
        let outbox = Outbox {
            partition: assigned.partition,
            next: 0,
            queue: VecDeque::new(),
            not_before: Instant::now(),
            pause: FIRST_PAUSE,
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
        records: &mut Vec<Record>,
    ) -> Result<Option<Position>, StreamError> {
        let (mut position, mut output) = (None, Output::default());
        while !self.tried && !tick.last && !self.context.status.is_stopping() && Instant::now() >= outbox.not_before {
            let Some(record) = outbox.queue.front() else { break };
            match self.attempt(record, &mut output)? {
                Next::Done => {}
                Next::Stay => {
                    outbox.not_before = Instant::now() + outbox.pause;
                    outbox.pause = LONGEST_PAUSE.min(2 * outbox.pause);
                    break;
                }
                Next::Requeue => {
                    let (key, value) = (record.key().map(<[u8]>::to_vec), record.payload().map(<[u8]>::to_vec));
                    records.push(Record {
                        topic: Topic::Outbox,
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
            position = Some(Position { offset: outbox.next, note: "1".into() });
            outbox.queue.pop_front();
            outbox.pause = FIRST_PAUSE;
        }
        outputs::drain(&mut output, Topic::Outbox, self.context, records)?;
        Ok(position)
    }

    fn committed(&mut self, outbox: &mut Outbox) {
        self.sent.retain(|&(partition, offset)| partition != outbox.partition || offset >= outbox.next);
    }

    fn is_full(&self, outbox: &Outbox) -> bool {
        outbox.queue.len() >= MAX_QUEUED
    }

    fn backlog(&self, outbox: &Outbox) -> usize {
        outbox.queue.len()
    }
}
