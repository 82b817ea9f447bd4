//! Reads what people send by topic. It passes feedback on to the control topic, and changes to the correlate stage.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use rdkafka::Message;
use rdkafka::message::{BorrowedMessage, OwnedMessage};
use watchfire_engine_core::Output;
use watchfire_formats::change;
use watchfire_runtime::clients::Probe;
use watchfire_runtime::worker::{Assigned, Position, Processor, Tick};
use watchfire_runtime::{Prepared, StreamError};
use watchfire_types::{Reason, Reject, Time};

use crate::ControlError;
use crate::context::Context;
use crate::control::{Judgement, changes, ledger};
use crate::outputs;
use crate::topics::Topic;

const MAX_QUEUED: usize = 1000;
const MAX_BYTES: usize = 64 << 10;
/// A report can be readable a moment before its entry in the ledger is.
const MAX_WAIT: Duration = Duration::from_secs(5);

/// The records of a partition that are not done, each with when it came.
type Queue = VecDeque<(OwnedMessage, Instant)>;

pub(crate) struct Feedback<'a> {
    context: &'a Context,
    probe: Probe,
}

impl<'a> Feedback<'a> {
    pub(crate) fn new(context: &'a Context) -> Result<Self, StreamError> {
        Ok(Self { context, probe: context.config.kafka.probe()? })
    }

    fn declare(&self, queue: &mut Queue, records: &mut Prepared) -> Result<Option<Position>, StreamError> {
        let (settings, mut position, mut output) = (&self.context.settings, None, Output::default());
        for (record, _) in queue.drain(..) {
            let sent = record.timestamp().to_millis().map_or_else(Time::now, Time);
            let change = change::decode(record.payload().unwrap_or_default(), Some(sent), &settings.zone());
            match change.and_then(|change| changes::check(&change).map(|()| change)) {
                Ok(change) => settings.declare(change, &mut output)?,
                Err(cause) => {
                    output.dead_letters.push(super::dead_letter(&record, Reject::new(Reason::Unreadable, cause)))
                }
            }
            position = Some(Position::at(record.offset() + 1));
        }
        outputs::drain(&mut output, Topic::Updates, self.context, records).map(|()| position)
    }
}

fn read(record: &OwnedMessage) -> Result<Judgement, Reject> {
    let bytes = record.payload().unwrap_or_default();
    if bytes.len() > MAX_BYTES {
        return Err(Reject::new(Reason::Oversized, format!("feedback can be {MAX_BYTES} bytes at most")));
    }
    serde_json::from_slice(bytes).map_err(|error| Reject::new(Reason::Unreadable, format!("not feedback: {error}")))
}

impl Processor for Feedback<'_> {
    type Task = Queue;

    fn name(&self) -> &'static str {
        "feedback"
    }

    fn topics(&self) -> Vec<String> {
        [Topic::Feedback, Topic::Changes].map(|topic| topic.name(&self.context.config)).into()
    }

    fn open(&mut self, assigned: Assigned<'_>) -> Result<(Self::Task, Option<i64>), StreamError> {
        Ok((VecDeque::new(), assigned.committed.map(|at| at.offset)))
    }

    fn handle(&mut self, queue: &mut Self::Task, message: &BorrowedMessage<'_>) -> Result<(), StreamError> {
        queue.push_back((message.detach(), Instant::now()));
        Ok(())
    }

    fn prepare(
        &mut self,
        queue: &mut Self::Task,
        tick: Tick,
        records: &mut Prepared,
    ) -> Result<Option<Position>, StreamError> {
        if queue.front().is_some_and(|(record, _)| record.topic() == Topic::Changes.name(&self.context.config)) {
            return self.declare(queue, records);
        } else if queue.is_empty() || tick.heartbeat.is_none() {
            return Ok(None);
        }
        let (context, began) = (self.context, Instant::now());
        let judgements: Vec<_> = queue.iter().map(|(record, _)| read(record)).collect();
        let ids: Vec<&str> = judgements.iter().flatten().map(Judgement::id).collect();
        let ledger = ledger::find(&self.probe, &context.config, &ids, &|| context.status.is_stopping())?;
        let (mut position, mut output) = (None, Output::default());
        for judgement in judgements {
            let Some((record, came)) = queue.front() else { break };
            match judgement.map(|judgement| judgement.entry(&ledger)) {
                Ok(Ok(entry)) => records.push(entry),
                Ok(Err(ControlError::Stream(error))) => return Err(error),
                Ok(Err(_)) if began < *came + MAX_WAIT => break,
                Ok(Err(error)) => {
                    output
                        .dead_letters
                        .push(super::dead_letter(record, Reject::new(Reason::Unreadable, error.to_string())));
                }
                Err(reject) => output.dead_letters.push(super::dead_letter(record, reject)),
            }
            position = Some(Position::at(record.offset() + 1));
            queue.pop_front();
        }
        outputs::drain(&mut output, Topic::Control, context, records)?;
        Ok(position)
    }

    fn needs_backpressure(&self, queue: &Self::Task) -> bool {
        queue.len() >= MAX_QUEUED
    }

    fn backlog(&self, queue: &Self::Task) -> usize {
        queue.len()
    }
}
