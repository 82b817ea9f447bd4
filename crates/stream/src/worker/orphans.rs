//! Finds partitions that the group has given to nobody.
//!
//! A static member that comes back gets its old assignment, with no rebalance. So a partition or a topic that was added
//! while it was away would never be read. An owner commits at once, so such a partition is one with no committed offset.

use std::time::{Duration, Instant};

use rdkafka::TopicPartitionList;
use rdkafka::consumer::{BaseConsumer, Consumer};

use super::member::Member;
use super::offsets::plain;
use crate::clients::{Probe, TIMEOUT};
use crate::{StreamError, topics};

/// Time enough for a rebalance that is on its way.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Orphans {
    looked: Instant,
    /// How many partitions there were when all last had an owner.
    owned: usize,
    is_suspect: bool,
}

impl Orphans {
    pub(super) fn new() -> Self {
        Self { looked: Instant::now(), owned: 0, is_suspect: false }
    }

    /// Whether two looks in a row have found one.
    pub(super) fn are_there(
        &mut self,
        consumer: &BaseConsumer<Member>,
        probe: &Probe,
        topics: &[String],
    ) -> Result<bool, StreamError> {
        if self.looked.elapsed() < PATIENCE {
            return Ok(false);
        }
        self.looked = Instant::now();
        let mut all = TopicPartitionList::new();
        for topic in topics {
            (0..topics::partition_count(probe, topic)?.unwrap_or(0))
                .for_each(|partition| _ = all.add_partition(topic, partition as i32));
        }
        let (count, was_suspect) = (all.count(), std::mem::take(&mut self.is_suspect));
        if count == self.owned {
            return Ok(false);
        }
        let committed = consumer.committed_offsets(all, TIMEOUT / 5)?;
        let is_found = committed.elements().iter().any(|element| plain(element.offset()).is_none());
        (self.owned, self.is_suspect) = (if is_found { 0 } else { count }, is_found && !was_suspect);
        Ok(is_found && was_suspect)
    }
}
