//! Sends the values, bands and scores of exported series to a receiver of remote write.
//!
//! The stage that judges a series puts requests on a topic, with its other output. This worker posts them in order, and
//! commits an offset once the receiver has answered.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use rdkafka::Message;
use rdkafka::message::BorrowedMessage;
use watchfire_runtime::worker::{Assigned, Position, Processor, Tick};
use watchfire_runtime::{Prepared, StreamError};

use crate::RemoteWriteTarget;
use crate::bands::{Sink, Unsent};
use crate::context::Context;
use crate::topics::Topic;

const MAX_QUEUED: usize = 100;
const PAUSE: Duration = Duration::from_secs(3);
/// A round begins no further post after this long.
const ROUND: Duration = Duration::from_secs(1);

pub(crate) struct Bands<'a> {
    context: &'a Context,
    sink: Sink,
    began: Instant,
    not_before: Instant,
}

impl<'a> Bands<'a> {
    pub(crate) fn new(context: &'a Context, target: &RemoteWriteTarget) -> Result<Self, StreamError> {
        let sink = Sink::new(target).map_err(StreamError::Setup)?;
        Ok(Self { context, sink, began: Instant::now(), not_before: Instant::now() })
    }
}

impl Processor for Bands<'_> {
    /// Requests, with their offsets.
    type Task = VecDeque<(i64, Vec<u8>)>;

    fn name(&self) -> &'static str {
        "bands"
    }

    fn topics(&self) -> Vec<String> {
        vec![Topic::Bands.name(&self.context.config)]
    }

    fn open(&mut self, assigned: Assigned<'_>) -> Result<(Self::Task, Option<i64>), StreamError> {
        Ok((VecDeque::new(), assigned.committed.map(|at| at.offset)))
    }

    fn begin_round(&mut self) {
        self.began = Instant::now();
    }

    fn handle(&mut self, task: &mut Self::Task, message: &BorrowedMessage<'_>) -> Result<(), StreamError> {
        task.push_back((message.offset(), message.payload().unwrap_or_default().into()));
        Ok(())
    }

    fn prepare(&mut self, task: &mut Self::Task, _: Tick, _: &mut Prepared) -> Result<Option<Position>, StreamError> {
        let mut position = None;
        while let Some((offset, body)) = task.front().filter(|_| Instant::now() >= self.not_before) {
            let outcome = self.sink.post(body);
            let count = |name| self.context.metrics.remote_writes.with_label_values(&[name]).inc();
            match outcome {
                Ok(()) => count("sent"),
                Err(Unsent::Refused(cause)) => {
                    tracing::warn!(cause, "the receiver of remote write refuses some bands; they are left out");
                    count("refused");
                }
                Err(Unsent::Failed(cause)) => {
                    tracing::warn!(cause, "cannot send bands by remote write; trying again");
                    count("failed");
                    self.not_before = Instant::now() + PAUSE;
                    break;
                }
            }
            position = Some(Position::at(offset + 1));
            task.pop_front();
            if self.began.elapsed() > ROUND {
                break;
            }
        }
        Ok(position)
    }

    fn needs_backpressure(&self, task: &Self::Task) -> bool {
        task.len() >= MAX_QUEUED
    }

    fn backlog(&self, task: &Self::Task) -> usize {
        task.len()
    }
}
