//! Follows the control topic, and holds what is in force for this instance's alert stage. What is for tuning
//! goes to its desk.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer;
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};
use watchfire_engine::Controls;
use watchfire_events::Time;

use super::log::{Log, is_tuning};
use crate::scan;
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
        let (kafka, topic) = (&context.config.kafka, Topic::Control.name(&context.config));
        let apply = |record: &BorrowedMessage<'_>, log: &mut Log| match entries::key(record) {
            (kind, id) if is_tuning(kind) => {
                entries::read(record).into_iter().for_each(|entry| context.desk.apply(kind, id, entry))
            }
            _ => log.apply(record),
        };
        // The stages wait for this, and a probe is quicker to find the end than a follower.
        let (mut log, mut next) = (Log::default(), Offset::Beginning);
        scan::partition(&kafka.probe()?, &topic, 0, &|| context.status.is_stopping(), |record| {
            apply(record, &mut log);
            next = Offset::Offset(record.offset() + 1);
        })?;
        let (consumer, mut partition, mut shown) = (kafka.follower()?, TopicPartitionList::new(), None::<Instant>);
        partition.add_partition_offset(&topic, 0, next)?;
        consumer.assign(&partition)?;
        while !context.status.is_stopping() {
            if shown.is_none_or(|shown| shown.elapsed() >= BEAT) {
                self.show(&mut log, context);
                shown = Some(Instant::now());
            }
            // An error is already logged, and librdkafka tries again by itself.
            if let Some(Ok(record)) = consumer.poll(POLL) {
                apply(&record, &mut log);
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
