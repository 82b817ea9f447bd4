//! A member of a consumer group, which leaves it to the worker when and where to start on a new partition.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::KafkaError;
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, TopicPartitionList};

use crate::clients::Logs;

pub(super) enum Rebalance {
    /// The worker must answer with `incremental_assign`; the group waits for that.
    Assigned(TopicPartitionList),
    Revoked(TopicPartitionList),
}

/// The partitions of a list that pass the test.
pub(super) fn only(all: &TopicPartitionList, test: impl Fn(&str, i32) -> bool) -> TopicPartitionList {
    let mut some = TopicPartitionList::new();
    for element in all.elements().iter().filter(|element| test(element.topic(), element.partition())) {
        some.add_partition(element.topic(), element.partition());
    }
    some
}

#[derive(Default)]
pub(super) struct Member {
    logs: Logs,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    events: Vec<Rebalance>,
    leaving: bool,
}

impl Member {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What has happened since the last call.
    pub(super) fn events(&self) -> Vec<Rebalance> {
        std::mem::take(&mut self.state().events)
    }

    /// From now on assignments are answered at once, or closing the consumer would wait for them for ever.
    pub(super) fn leave(&self) {
        self.state().leaving = true;
    }
}

impl ClientContext for Member {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.logs.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.logs.error(error, reason);
    }
}

impl ConsumerContext for Member {
    fn rebalance(&self, consumer: &BaseConsumer<Self>, kind: RDKafkaRespErr, partitions: &mut TopicPartitionList) {
        let mut state = self.state();
        let answered = if kind != RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS {
            state.events.push(Rebalance::Revoked(partitions.clone()));
            // librdkafka refuses the whole list, and waits for ever, if the worker did not take up one of them.
            consumer.assignment().and_then(|own| {
                consumer.incremental_unassign(&only(partitions, |topic, partition| {
                    own.find_partition(topic, partition).is_some()
                }))
            })
        } else if state.leaving {
            consumer.incremental_assign(partitions)
        } else {
            state.events.push(Rebalance::Assigned(partitions.clone()));
            Ok(())
        };
        if let Err(error) = answered {
            tracing::warn!(%error, "cannot follow a rebalance");
        }
    }
}
