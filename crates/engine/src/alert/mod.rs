//! The third stage: the filters that need more than one series, and one report for each incident.
//!
//! Signals wait in a [`queue`] until every partition of detection has passed their time. Each [`group`] then
//! updates its models' traffic and its entities' [`incident`]s, whose words come from [`wording`].

mod group;
mod incident;
mod queue;
mod wording;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::group::Group;
use self::queue::Queue;
use crate::wire::signal::Message;
use crate::{Changes, Output, Settings, Stage, StageError, wire};

/// One partition of the alerting stage. Its thresholds come with the signals, so it keeps no settings.
#[derive(Serialize, Deserialize)]
pub struct Alert {
    queue: Queue,
    groups: BTreeMap<String, Group>,
}

impl Stage for Alert {
    fn new(settings: Arc<Settings>, _partition: u32) -> Self {
        Self { queue: Queue::new(settings.partitions), groups: BTreeMap::new() }
    }

    fn load(values: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Self, StageError> {
        wire::decode(&values.first().ok_or(StageError::Incomplete("it has no value"))?.1)
    }

    fn configure(&mut self, _settings: &Arc<Settings>, _output: &mut Output) -> bool {
        false
    }

    fn apply(&mut self, message: &[u8], output: &mut Output) -> Result<(), StageError> {
        match wire::decode(message)? {
            Message::Signal(signal) => self.queue.push(signal),
            Message::Progress(partition, lanes) => self.queue.advance(partition, lanes),
        }
        while let Some(signals) = self.queue.pop() {
            for signals in signals.chunk_by(|a, b| a.group == b.group) {
                let name = &signals[0].group;
                let group = self.groups.entry(name.clone()).or_default();
                group.apply(signals, output);
                if group.is_empty() {
                    self.groups.remove(name);
                }
            }
        }
        Ok(())
    }

    fn flush(&mut self, _output: &mut Output) -> Result<(), StageError> {
        Ok(())
    }

    fn save(&mut self) -> Result<Changes, StageError> {
        Ok(vec![(b"state".to_vec(), Some(wire::encode(self)?))])
    }
}
