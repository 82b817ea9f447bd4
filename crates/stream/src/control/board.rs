//! Follows the control topic, and holds what is in force for this instance's alert stage. What is for tuning
//! goes to its desk.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer;
use rdkafka::error::KafkaError;
use rdkafka::{Offset, TopicPartitionList};
use watchfire_engine::Controls;
use watchfire_events::Time;

use super::log::{Log, is_tuning};
use crate::service::Context;
use crate::topics::Topic;
use crate::{StreamError, entries};

const POLL: Duration = Duration::from_millis(200);
/// Silences are looked over this often, and the weights learned anew no more often.
const BEAT: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Board(Mutex<Option<Arc<Controls>>>);

impl Board {
    /// `None` until the topic has been read to its end.
    pub(crate) fn controls(&self) -> Option<Arc<Controls>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Works until the service stops.
    pub(crate) fn follow(&self, context: &Context) -> Result<(), StreamError> {
        let consumer = context.config.kafka.follower()?;
        let mut partition = TopicPartitionList::new();
        partition.add_partition_offset(&Topic::Control.name(&context.config), 0, Offset::Beginning)?;
        consumer.assign(&partition)?;
        let (mut log, mut is_read, mut shown) = (Log::default(), false, None::<Instant>);
        while !context.status.is_stopping() {
            match consumer.poll(POLL) {
                Some(Ok(record)) => match entries::key(&record) {
                    (kind, id) if is_tuning(kind) => {
                        entries::read(&record).into_iter().for_each(|entry| context.desk.apply(kind, id, entry));
                    }
                    _ => log.apply(&record),
                },
                Some(Err(KafkaError::PartitionEOF(_))) => is_read = true,
                // Already logged, and librdkafka tries again by itself.
                _ => {}
            }
            if is_read && shown.is_none_or(|shown| shown.elapsed() >= BEAT) {
                self.show(&mut log, context);
                shown = Some(Instant::now());
            }
        }
        Ok(())
    }

    fn show(&self, log: &mut Log, context: &Context) {
        context.cluster.live.subscribe(&log.subscriptions);
        let (current, silences) = (self.controls(), log.recent_silences(Time::now()));
        context.metrics.silences.set(silences.iter().filter(|silence| silence.end >= Time::now()).count() as i64);
        let has_new_feedback = std::mem::take(&mut log.has_new_feedback);
        let weights = match current.filter(|_| !has_new_feedback) {
            Some(current) if current.silences == silences => return,
            Some(current) => current.weights.clone(),
            None => log.weights(),
        };

        context.metrics.feedback.set(weights.feedback as i64);
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(Arc::new(Controls { weights, silences }));
        context.desk.open();
        context.status.set("control", None);
    }
}
