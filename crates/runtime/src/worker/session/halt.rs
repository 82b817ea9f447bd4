//! Partitions that have met stored data that this release cannot read.
//!
//! Such a partition stays assigned and paused, and commits nothing. So whichever release takes it up next finds it
//! as it was.

use rdkafka::TopicPartitionList;
use rdkafka::consumer::Consumer;

use super::Session;
use crate::StreamError;
use crate::worker::Processor;

pub(super) struct Halted {
    pub(super) topic: String,
    pub(super) partition: i32,
    /// The first offset that is not done.
    pub(super) offset: i64,
    pub(super) obstacle: String,
}

impl<R: Processor> Session<'_, R> {
    /// Gives back any error that is not about stored data.
    pub(super) fn halt(
        &mut self,
        topic: String,
        partition: i32,
        offset: i64,
        error: StreamError,
    ) -> Result<(), StreamError> {
        if !error.halts() {
            return Err(error);
        }
        tracing::error!(stage = self.processor.name(), topic, partition, %error, "this partition has stopped; nothing of it is lost");
        let obstacle = format!("partition {partition} of {topic} has stopped: {error}");
        self.halted.push(Halted { topic, partition, offset, obstacle });
        Ok(())
    }

    pub(super) fn halted_list(&self) -> TopicPartitionList {
        let mut list = TopicPartitionList::new();
        self.halted.iter().for_each(|halted| _ = list.add_partition(&halted.topic, halted.partition));
        list
    }

    pub(super) fn pause_halted(&self) -> Result<(), StreamError> {
        if !self.halted.is_empty() {
            self.consumer.pause(&self.halted_list())?;
        }
        Ok(())
    }
}
