//! Follows the control topic. What is in force goes to the control cache, and what is for tuning to its queue.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer;
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};
use watchfire_engine_core::Controls;
use watchfire_runtime::{StreamError, scan};
use watchfire_types::{Time, build};

use crate::context::Context;
use crate::control::{ControlLog, is_tuning};
use crate::entries;
use crate::topics::Topic;

const POLL: Duration = Duration::from_millis(200);
/// Silences are looked over this often, and the weights learned anew no more often.
const HEARTBEAT: Duration = Duration::from_millis(500);

/// Works until the service stops.
pub(crate) fn follow(context: &Context) -> Result<(), StreamError> {
    let (kafka, topic) = (&context.config.kafka, Topic::Control.name(&context.config));
    let apply = |record: &BorrowedMessage<'_>, log: &mut ControlLog| match entries::key(record) {
        (kind, id) if is_tuning(kind) => {
            entries::read(record).into_iter().flatten().for_each(|entry| context.tuning.apply(kind, id, entry))
        }
        _ => log.apply(record),
    };
    // The stages wait for this, and a probe is quicker to find the end than a follower.
    let (mut log, mut next) = (ControlLog::default(), Offset::Beginning);
    scan::partition(&kafka.probe()?, &topic, 0, &|| context.status.is_stopping(), |record| {
        apply(record, &mut log);
        next = Offset::Offset(record.offset() + 1);
    })?;
    let (consumer, mut partition, mut shown) = (kafka.follower()?, TopicPartitionList::new(), None::<Instant>);
    partition.add_partition_offset(&topic, 0, next)?;
    consumer.assign(&partition)?;
    while !context.status.is_stopping() {
        if shown.is_none_or(|shown| shown.elapsed() >= HEARTBEAT) {
            show(&mut log, context);
            shown = Some(Instant::now());
        }
        // An error is already logged, and librdkafka tries again by itself.
        if let Some(Ok(record)) = consumer.poll(POLL) {
            apply(&record, &mut log);
        }
    }
    Ok(())
}

fn show(log: &mut ControlLog, context: &Context) {
    let obstacle = log.obstacle();
    if context.control.block(obstacle.is_some()) != obstacle.is_some() || obstacle.is_some() {
        context.status.set("control", obstacle.as_deref());
    }
    if obstacle.is_some() {
        return;
    }
    context.control.history.store(log.history.map_or(0, |until| until.0), Ordering::Relaxed);
    let [accepted, resolved] = log.accepted(Time::now());
    context.cluster.live.subscribe(&log.subscriptions);
    let (current, silences) = (context.control.controls(), log.recent_silences(Time::now()));
    context.metrics.silences.set(silences.iter().filter(|silence| silence.end >= Time::now()).count() as i64);
    let has_new_feedback = std::mem::take(&mut log.has_new_feedback);
    let weights = match current.filter(|_| !has_new_feedback) {
        Some(current) if current.silences == silences && current.accepted == accepted => return,
        Some(current) => current.weights.clone(),
        None => log.weights(),
    };

    context.metrics.feedback.set(weights.feedback as i64);
    context.control.set(build!(Controls { weights, silences, accepted, resolved }));
    context.tuning.open();
    context.status.set("control", None);
}
