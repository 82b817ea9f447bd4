//! Finds partitions that the group has given to nobody.
//!
//! A static member that comes back gets its old assignment, with no rebalance. So nobody would read a partition that was
//! added while it was away, or one that it was giving up when it failed. Hence each session looks, until all have an owner.

use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer;

use crate::clients::TIMEOUT;
use crate::{Kafka, topics};

/// Time enough for a rebalance that is on its way.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Orphans {
    group: String,
    /// When to look next, if at all.
    next: Option<Instant>,
    /// Every broker is asked, so one that is away would hold up the worker.
    look: Option<JoinHandle<Option<bool>>>,
    is_suspect: bool,
}

impl Orphans {
    pub(super) fn new(group: String) -> Self {
        Self { group, next: Some(Instant::now() + PATIENCE), look: None, is_suspect: false }
    }

    /// Whether two looks in a row have found one.
    pub(super) fn are_there(&mut self, kafka: &Kafka, topics: &[String]) -> bool {
        if self.next.take_if(|next| *next <= Instant::now()).is_some() {
            let (kafka, group, topics) = (kafka.clone(), self.group.clone(), topics.to_vec());
            self.look = Some(std::thread::spawn(move || look(&kafka, &group, &topics)));
        }
        let Some(look) = self.look.take_if(|look| look.is_finished()) else { return false };
        let found = look.join().ok().flatten();
        tracing::debug!(group = self.group, ?found, "looked for partitions with no owner");
        self.next = (found != Some(false)).then(|| Instant::now() + PATIENCE);
        let (is_found, was_suspect) = (found == Some(true), self.is_suspect);
        self.is_suspect = is_found && !was_suspect;
        is_found && was_suspect
    }
}

/// `None` while the group is in a rebalance, or the brokers do not say.
fn look(kafka: &Kafka, group: &str, topics: &[String]) -> Option<bool> {
    let probe = kafka.probe().ok()?;
    let count = |topic: &String| Some(topics::partition_count(&probe, topic).ok()?.unwrap_or(0) as usize);
    let all: usize = topics.iter().map(count).sum::<Option<_>>()?;
    if all == 0 {
        return Some(false);
    }
    let list = probe.fetch_group_list(Some(group), TIMEOUT).ok()?;
    let members = list.groups().iter().find(|group| group.state() == "Stable")?.members();
    let owned = members.iter().filter_map(|member| partitions_in(member.assignment()?, topics));
    Some(owned.sum::<usize>() < all)
}

/// An assignment has a version, and then a list of topics, each with a list of partitions.
fn partitions_in(assignment: &[u8], topics: &[String]) -> Option<usize> {
    let mut rest = assignment.get(2..)?;
    let number = |rest: &mut &[u8], bytes: usize| {
        Some(rest.split_off(..bytes)?.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
    };
    let mut owned = 0;
    for _ in 0..number(&mut rest, 4)? {
        let length = number(&mut rest, 2)?;
        let name = rest.split_off(..length)?;
        let count = number(&mut rest, 4)?;
        rest.split_off(..count.checked_mul(4)?)?;
        owned += if topics.iter().any(|topic| topic.as_bytes() == name) { count } else { 0 };
    }
    Some(owned)
}
