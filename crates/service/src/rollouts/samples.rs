//! A rollout's history from the pipeline's own samples topic, which every instance can read.
//!
//! The topic mixes all hosts, so what has been found for a rollout is kept, and the next verdict reads only what is new.
//! In a large fleet even that is too much. Past `rollout.max_read`, the rollout goes over to detection's [`steps`].

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::Message;
use watchfire_engine_core::{CanaryMatchers, Recorded, Settings, read_recorded_group};
use watchfire_rollout_core::{Fleet, Rollout, Samples};
use watchfire_runtime::clients::Probe;
use watchfire_runtime::{StreamError, scan};
use watchfire_types::build;

use super::{HOUR, RolloutError, steps};
use crate::topics::Topic;
use crate::{Cluster, Config, topics};

/// A sample can be dated up to a step ahead of when it is read. A recording goes as far past its first verdict.
const DAY: i64 = 86_400_000;
/// For one rollout, and for all that are kept.
const MAX_SAMPLES: usize = 10_000_000;
const MAX_KEPT: usize = 1000;
const KEPT_FOR: Duration = Duration::from_secs(1800);

/// What has been read for the rollouts that were judged lately.
pub(super) struct Recordings {
    kept: Mutex<HashMap<String, Kept>>,
    /// With none, samples are read whatever that costs.
    cluster: Option<Arc<Cluster>>,
}

struct Kept {
    used: Instant,
    samples: usize,
    recording: Arc<Mutex<Recording>>,
}

#[derive(Default)]
struct Recording {
    times: Range<i64>,
    /// By partition, the offset from which to go on; `None` for its beginning.
    next: BTreeMap<i32, Option<i64>>,
    /// One host is the canary's only one.
    fleet: Fleet,
    samples: usize,
    is_by_step: bool,
}

impl Recordings {
    pub(super) fn new(cluster: Option<Arc<Cluster>>) -> Self {
        Self { kept: Mutex::default(), cluster }
    }

    /// With no `sides`, the rollout's host. Samples after `times` may come too.
    pub(super) fn fetch(
        &self,
        probe: &Probe,
        config: &Config,
        rollout: &Rollout,
        sides: Option<CanaryMatchers>,
        times: Range<i64>,
    ) -> Result<Fleet, RolloutError> {
        let Rollout { service, host, canary, baseline, .. } = rollout;
        let key = format!("{:?}", (service, host, canary, baseline, rollout.wanted(), times.start));
        let all = || self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        let known = all().get(&key).map(|kept| Arc::clone(&kept.recording)).unwrap_or_default();
        let mut recording = known.lock().unwrap_or_else(PoisonError::into_inner);
        if recording.times.end < times.end {
            *recording = Recording::of(times.start..times.end + DAY);
        }
        let (sides, times) = (sides.as_ref(), recording.times.clone());
        let budget = config.rollout.max_read.filter(|_| self.cluster.is_some());
        if !recording.is_by_step && !recording.read_on(probe, config, rollout, sides, budget)? {
            *recording = Recording { is_by_step: true, ..Recording::of(times.clone()) };
        }
        if let Some(cluster) = self.cluster.as_ref().filter(|_| recording.is_by_step) {
            if steps::read_on(&mut recording.fleet, (cluster, probe), rollout, sides, &times)? {
                let entities = recording.fleet.canary.values().chain(recording.fleet.baseline.values());
                recording.samples = entities.flat_map(Samples::values).map(Vec::len).sum();
            } else {
                *recording = Recording::of(times);
                recording.read_on(probe, config, rollout, sides, None)?;
            }
        }
        let (mut all, samples) = (all(), recording.samples);
        if samples > MAX_SAMPLES {
            all.remove(&key);
            return Err(RolloutError::Invalid(format!(
                "before: that time has over {MAX_SAMPLES} samples; ask for less"
            )));
        }
        all.insert(key, Kept { used: Instant::now(), samples, recording: Arc::clone(&known) });
        all.retain(|_, kept| kept.used.elapsed() < KEPT_FOR);
        while all.len() > MAX_KEPT || all.values().map(|kept| kept.samples).sum::<usize>() > MAX_SAMPLES {
            let oldest = all.iter().min_by_key(|(_, kept)| kept.used).map(|(key, _)| key.clone());
            all.remove(&oldest.unwrap_or_default());
        }
        Ok(recording.fleet.clone())
    }
}

impl Recording {
    fn of(times: Range<i64>) -> Self {
        Self { times, ..Self::default() }
    }

    /// False if there were more bytes to read than the `budget`.
    fn read_on(
        &mut self,
        probe: &Probe,
        config: &Config,
        rollout: &Rollout,
        sides: Option<&CanaryMatchers>,
        budget: Option<usize>,
    ) -> Result<bool, StreamError> {
        let (topic, host) = (Topic::Samples.name(config), Recorded::of(&rollout.service, &rollout.host));
        let partitions = topics::partition_count(probe, &topic)?.unwrap_or(1);
        let own = host.partition(&build!(Settings { partitions, ..config.engine.clone() })) as i32;
        for partition in if sides.is_some() { 0..partitions as i32 } else { own..own + 1 } {
            if !self.next.contains_key(&partition) {
                // Canaries are servers, whose samples are dated an hour ahead at most.
                let ahead = if sides.is_some() { HOUR } else { DAY };
                let start = scan::first_since(probe, &topic, partition, self.times.start - ahead)?;
                // A broker that finds no record since 1970 either has none, or cannot look them up by time.
                if start.is_some() || scan::first_since(probe, &topic, partition, 0)?.is_none() {
                    self.next.insert(partition, start);
                }
            }
        }
        let (Self { times, next, fleet, samples: count, .. }, wanted) = (self, rollout.wanted());
        let mut keep = |side: &mut BTreeMap<String, Samples>, entity: &str, metric: &str, point: (i64, f64)| {
            if wanted.contains(metric) && times.contains(&point.0) && *count <= MAX_SAMPLES {
                side.entry(entity.into()).or_default().entry(metric.into()).or_default().push(point);
                *count += 1;
            }
        };
        let read = Cell::new(0);
        let is_spent = || budget.is_some_and(|budget| read.get() > budget);
        let scanned = scan::all(probe, &topic, next.clone().into_iter(), &is_spent, |record| {
            read.set(read.get() + record.payload_len());
            next.insert(record.partition(), Some(record.offset() + 1));
            let message = record.payload().unwrap_or_default();
            // Detection dead-letters a record that it cannot read.
            drop(match sides {
                None => host.read(message, |metric, time, value| keep(&mut fleet.canary, "", metric, (time, value))),
                Some(sides) => read_recorded_group(&rollout.service, message, |entity, labels, values, time| {
                    if let Some(is_canary) = sides.is_canary([&rollout.service, entity], labels) {
                        let side = if is_canary { &mut fleet.canary } else { &mut fleet.baseline };
                        values.for_each(|(metric, value)| keep(side, entity, metric, (time, value)));
                    }
                }),
            });
        });
        if is_spent() { Ok(false) } else { scanned.map(|()| true) }
    }
}
