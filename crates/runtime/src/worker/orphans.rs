//! Finds partitions that the group has given to nobody.
//!
//! A static member that comes back gets its old assignment, with no rebalance. So nobody would read a partition that
//! was added while it was away, or one that it was giving up when it failed. Hence each session looks, until all have
//! an owner.

use std::cell::LazyCell;
use std::sync::mpsc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use rdkafka::consumer::Consumer;

use crate::clients::{Probe, TIMEOUT};
use crate::{Kafka, admin};

/// Time enough for a rebalance that is on its way.
const MAX_WAIT: Duration = Duration::from_secs(5);

pub(super) struct Orphans {
    found: Receiver<()>,
    /// The search ends when this is dropped.
    _wanted: Sender<()>,
}

impl Orphans {
    /// Every broker is asked, and one that is away must not hold up the worker. So this has a thread and a client.
    pub(super) fn search(kafka: Kafka, group: String, topics: Vec<String>) -> Self {
        let ((tell, found), (wanted, end)) = (mpsc::channel(), mpsc::channel());
        std::thread::spawn(move || {
            let (probe, mut is_suspect) = (LazyCell::new(|| kafka.probe()), false);
            while end.recv_timeout(MAX_WAIT) == Err(RecvTimeoutError::Timeout) {
                let found = probe.as_ref().ok().and_then(|probe| look(probe, &group, &topics));
                tracing::debug!(group, ?found, "looked for partitions with no owner");
                is_suspect = match found {
                    Some(false) => return,
                    Some(true) if is_suspect => {
                        _ = tell.send(());
                        false
                    }
                    found => found.is_some(),
                };
            }
        });
        Self { found, _wanted: wanted }
    }

    /// Whether two looks in a row have found one since the last call.
    pub(super) fn are_there(&self) -> bool {
        self.found.try_iter().count() > 0
    }
}

/// `None` while the group is in a rebalance, or the brokers do not say.
fn look(probe: &Probe, group: &str, topics: &[String]) -> Option<bool> {
    let count = |topic: &String| Some(admin::partition_count(probe, topic).ok()?.unwrap_or(0) as usize);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_assignment_counts_only_its_own_topics_and_a_damaged_one_is_no_answer() {
        let whole = b"\0\x01\0\0\0\x02\0\x02in\0\0\0\x02\0\0\0\0\0\0\0\x03\0\x03old\0\0\0\x01\0\0\0\x07";
        let topics = ["in".to_owned()];
        assert_eq!(partitions_in(whole, &topics), Some(2));
        assert!((0..whole.len()).all(|end| partitions_in(&whole[..end], &topics).is_none()));
        for (at, byte) in (0..whole.len()).flat_map(|at| (0..=u8::MAX).map(move |byte| (at, byte))) {
            let mut damaged = *whole;
            damaged[at] = byte;
            assert!(partitions_in(&damaged, &topics).unwrap_or(0) <= whole.len() / 4);
        }
    }
}
