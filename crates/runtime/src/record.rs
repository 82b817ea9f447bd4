//! A record to send, and the topics that it can go to.

use std::ops::{Deref, DerefMut};

use prometheus::IntCounter;
use rdkafka::producer::BaseRecord;

use crate::StreamError;
use crate::clients::Sender;

/// An index of [`Topics::names`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TopicId(pub usize);

/// The topics that workers write.
pub struct Topics {
    pub names: Vec<String>,
    /// A compacted one, for the second copy of committed offsets.
    pub offsets: TopicId,
    /// Records for this one are cut short if it refuses them.
    pub dead_letters: TopicId,
    /// One that no consumer group reads.
    pub unread: TopicId,
}

impl Topics {
    pub(crate) fn name(&self, topic: TopicId) -> &str {
        &self.names[topic.0]
    }
}

pub struct Record {
    pub topic: TopicId,
    /// `None` goes by the key.
    pub partition: Option<i32>,
    pub key: Option<Vec<u8>>,
    pub value: Option<Vec<u8>>,
    pub headers: Vec<(&'static str, String)>,
}

impl Record {
    pub fn keyed(topic: impl Into<TopicId>, key: &str, value: Vec<u8>) -> Self {
        Self { topic: topic.into(), partition: None, key: Some(key.into()), value: Some(value), headers: Vec::new() }
    }
}

/// The records of a commit, and what to count once it has been made.
#[derive(Default)]
pub struct Prepared {
    records: Vec<Record>,
    counts: Vec<(IntCounter, u64)>,
}

impl Prepared {
    pub fn count(&mut self, counter: &IntCounter, more: u64) {
        self.counts.extend((more > 0).then(|| (counter.clone(), more)));
    }

    pub(crate) fn committed(&self) {
        self.counts.iter().for_each(|(counter, more)| counter.inc_by(*more));
    }
}

impl Deref for Prepared {
    type Target = Vec<Record>;

    fn deref(&self) -> &Vec<Record> {
        &self.records
    }
}

impl DerefMut for Prepared {
    fn deref_mut(&mut self) -> &mut Vec<Record> {
        &mut self.records
    }
}

impl Sender {
    /// Sends records at once, outside any transaction, and waits for them.
    pub fn write(&self, topics: &Topics, records: &[Record]) -> Result<(), StreamError> {
        for Record { topic, partition, key, value, .. } in records {
            let to = BaseRecord::to(topics.name(*topic));
            self.send(BaseRecord { partition: *partition, key: key.as_ref(), payload: value.as_ref(), ..to })?;
        }
        self.drain().map_or(Ok(()), |(_, error)| Err(error.into()))
    }
}
