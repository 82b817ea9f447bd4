//! Fills the sources that are polled from a Prometheus.
//!
//! Whichever instance has a source's first partition polls for it. The samples commit with a note of the last step that
//! was asked for, so a crash neither skips a step nor repeats one.

use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rdkafka::Message;
use rdkafka::message::BorrowedMessage;
use watchfire_runtime::worker::{Assigned, Position, Processor, Tick};
use watchfire_runtime::{Prepared, Record, StreamError};
use watchfire_types::{Kind, Time};

use crate::context::Context;
use crate::poll::{Page, Poller};
use crate::{Config, Control, ControlError, topics};

/// A scrape has the time of its start, and may take this long to be stored.
const SCRAPE_MILLIS: i64 = 12_000;
const PAUSE: Duration = Duration::from_secs(5);

pub(crate) struct Polls<'a>(pub(crate) &'a Context);

pub(crate) struct PollTask {
    source: usize,
    step: i64,
    /// The offset after the last record that was seen, and the time of the last step that was written.
    next: i64,
    until: i64,
    /// What is older is history, and has not been marked so yet.
    history_end: Option<Time>,
    idle: Option<Poller>,
    busy: Option<JoinHandle<(Poller, Result<Page, String>)>>,
    not_before: Instant,
}

/// The time of the newest step that Prometheus has whole.
fn due(step: i64) -> i64 {
    (Time::now().0 - SCRAPE_MILLIS.min(2 * step)).div_euclid(step) * step
}

fn mark_history(config: &Config, end: Time) -> Result<(), ControlError> {
    let control = Control::connect(config)?;
    if control.history()? < Some(end) { control.set_history(end) } else { Ok(()) }
}

impl Polls<'_> {
    fn start(&self, task: &mut PollTask) {
        let (after, due) = (task.until, due(task.step));
        let Some(mut poller) = task.idle.take_if(|_| due > after && Instant::now() >= task.not_before) else { return };
        let history = task.history_end.map(|end| (self.0.config.clone(), end));
        task.busy = Some(std::thread::spawn(move || {
            let marked = history.map_or(Ok(()), |(config, end)| mark_history(&config, end));
            let page = marked.map_err(|error| error.to_string()).and_then(|()| poller.page(after, due));
            (poller, page)
        }));
    }

    fn complain(&self, task: &PollTask, cause: &str, message: &str) {
        tracing::warn!(topic = self.0.settings.sources[task.source].name, cause, "{message}");
        self.0.runtime.metrics.failures.with_label_values(&[self.name()]).inc();
    }
}

impl Processor for Polls<'_> {
    /// A partition after the first has nothing to do.
    type Task = Option<PollTask>;

    const COMPRESSION: &'static str = "none";

    fn name(&self) -> &'static str {
        "poll"
    }

    fn topics(&self) -> Vec<String> {
        self.0.config.polled().map(|(topic, _)| topic.into()).collect()
    }

    fn open(&mut self, assigned: Assigned<'_>) -> Result<(Self::Task, Option<i64>), StreamError> {
        let (sources, next) = (&self.0.settings.sources, assigned.offsets.end);
        let source =
            sources.iter().position(|source| source.name == assigned.topic).filter(|_| assigned.partition == 0);
        let Some((source, poll)) = source.and_then(|at| Some((at, self.0.config.formats[at].poll.as_ref()?))) else {
            return Ok((None, Some(next)));
        };
        let step = sources[source].step(Kind::Server).millis();
        let noted = assigned.committed.and_then(|at| at.note.strip_prefix("1 ")?.parse::<i64>().ok());
        let task = PollTask {
            source,
            step,
            next,
            until: noted.unwrap_or(due(step) - poll.history - step).div_euclid(step) * step,
            history_end: (noted.is_none() && poll.history > 0).then(Time::now),
            idle: Some(Poller::new(poll, step).map_err(|error| StreamError::Setup(error.to_string()))?),
            busy: None,
            not_before: Instant::now(),
        };
        Ok((Some(task), Some(next)))
    }

    fn handle(&mut self, task: &mut Self::Task, message: &BorrowedMessage<'_>) -> Result<(), StreamError> {
        task.iter_mut().for_each(|task| task.next = message.offset() + 1);
        Ok(())
    }

    fn prepare(
        &mut self,
        task: &mut Self::Task,
        _: Tick,
        records: &mut Prepared,
    ) -> Result<Option<Position>, StreamError> {
        let Some(task) = task else { return Ok(None) };
        let mut position = None;
        if let Some(thread) = task.busy.take_if(|thread| thread.is_finished()) {
            let (poller, page) = thread.join().map_err(|_| StreamError::Kafka("a poll panicked".into()))?;
            task.idle = Some(poller);
            match page {
                Ok(Page { until, records: bodies, refusals }) => {
                    refusals.iter().for_each(|cause| self.complain(task, cause, "a query is left out"));
                    let (topic, partition) = (topics::of_source(task.source), Some(0));
                    let record = |body| Record { topic, partition, key: None, value: Some(body), headers: Vec::new() };
                    records.extend(bodies.into_iter().map(record));
                    (task.until, task.history_end) = (until, None);
                    position = Some(Position { offset: task.next, note: format!("1 {until}") });
                }
                Err(cause) => {
                    self.complain(task, &cause, "cannot poll Prometheus; trying again");
                    task.not_before = Instant::now() + PAUSE;
                }
            }
        }
        self.start(task);
        Ok(position)
    }

    fn backlog(&self, task: &Self::Task) -> usize {
        task.as_ref().map_or(0, |task| usize::from(task.busy.is_some()))
    }
}
