//! A host's history from the pipeline's own samples topic, which every instance can read.

use std::ops::Range;

use rdkafka::consumer::Consumer;
use rdkafka::{Message, Offset, TopicPartitionList};
use watchfire_engine_core::{Recorded, Settings};
use watchfire_rollout_core::{Rollout, Samples};
use watchfire_runtime::clients::{Probe, TIMEOUT};
use watchfire_runtime::{StreamError, scan};
use watchfire_types::build;

use super::RolloutError;
use crate::topics::Topic;
use crate::{Config, topics};

/// A sample can be dated up to a step ahead of when it is read.
const AHEAD: i64 = 86_400_000;
const MAX_SAMPLES: usize = 10_000_000;

pub(super) fn fetch(
    probe: &Probe,
    config: &Config,
    rollout: &Rollout,
    times: Range<i64>,
) -> Result<Samples, RolloutError> {
    let (topic, recorded) = (Topic::Samples.name(config), Recorded::of(&rollout.service, &rollout.host));
    let partitions = topics::partition_count(probe, &topic)?.unwrap_or(1);
    let partition = recorded.partition(&build!(Settings { partitions, ..config.engine.clone() })) as i32;
    let (mut samples, mut count): (Samples, _) =
        (rollout.wanted().into_iter().map(|name| (name.into(), Vec::new())).collect(), 0);
    let start = first_since(probe, &topic, partition, times.start - AHEAD)?;
    // A broker that finds no record since 1970 either has none, or cannot look them up by time.
    if start.is_none() && first_since(probe, &topic, partition, 0)?.is_some() {
        return Ok(samples);
    }
    scan::all(probe, &topic, [(partition, start)].into_iter(), &|| false, |record| {
        // Detection dead-letters a record that it cannot read.
        drop(recorded.read(record.payload().unwrap_or_default(), |metric, time, value| {
            if let Some(points) = samples.get_mut(metric).filter(|_| times.contains(&time) && count <= MAX_SAMPLES) {
                points.push((time, value));
                count += 1;
            }
        }));
    })?;
    if count > MAX_SAMPLES {
        return Err(RolloutError::Invalid(format!("before: that time has over {MAX_SAMPLES} samples; ask for less")));
    }
    Ok(samples)
}

fn first_since(probe: &Probe, topic: &str, partition: i32, time: i64) -> Result<Option<i64>, StreamError> {
    let mut query = TopicPartitionList::new();
    query.add_partition_offset(topic, partition, Offset::Offset(time.max(0)))?;
    let answer = probe.offsets_for_times(query, TIMEOUT)?;
    answer.elements().iter().try_for_each(|element| element.error())?;
    Ok(answer.elements().first().and_then(|element| element.offset().to_raw()).filter(|&offset| offset >= 0))
}
