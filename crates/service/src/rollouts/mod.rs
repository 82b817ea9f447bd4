//! Rollout monitors in the service. Their only state is a compacted topic, the [`table`], so any instance answers for
//! any.
//!
//! [`Rollouts`] is what the HTTP and gRPC routes call. Metrics come from [`prometheus`], with its built-in [`queries`],
//! or from the pipeline's own [`samples`] or [`steps`]. The rollout processor judges periodic monitors, and turns stretches into
//! [`alerts`].

pub(crate) mod alerts;
mod prometheus;
mod queries;
mod samples;
mod steps;
pub(crate) mod table;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use backon::{BlockingRetryable, ConstantBuilder};
use watchfire_engine_core::CanaryMatchers;
use watchfire_rollout_core::{Curve, Fits, Health, Periodic, Rollout, Span, Verdict, compare, judge};
use watchfire_types::{Time, build, words};

pub use self::table::RegisteredMonitor;
use watchfire_runtime::StreamError;
use watchfire_runtime::clients::Probe;

use self::samples::Recordings;
use self::table::MonitorTable;
use crate::control::changes;
use crate::topics::Topic;
use crate::{Cluster, Config, Prometheus, topics};

const HOUR: i64 = 3_600_000;
const BEFORE: Span = Span(72 * HOUR);
/// A canary needs the past only to learn what goes with the load, and for when no baseline is running.
const BEFORE_CANARY: Span = Span(6 * HOUR);
const MAX_BEFORE: i64 = 720 * HOUR;
const MAX_ALERTS: u32 = 100;

/// Why a request about a rollout was not met.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RolloutError {
    #[error("{0}")]
    Invalid(String),
    #[error("no monitor has the id {0:?}")]
    Unknown(String),
    #[error("id: another monitor has the id {0:?}; retire it first")]
    Taken(String),
    #[error("there are {0} monitors already (rollout.max_monitors); retire some")]
    Full(usize),
    /// Prometheus or detection did not answer.
    #[error("{0}")]
    Unavailable(String),
    #[error(transparent)]
    Stream(#[from] StreamError),
}

/// Begins, judges and retires monitors. Its calls block.
pub struct Rollouts {
    config: Config,
    fits: Fits,
    recordings: Recordings,
    /// So that two requests to this instance cannot both take the last place, or one id.
    writing: Mutex<()>,
    /// The monitors whose failure this instance has declared as a change: when each began, and its id.
    failed: Mutex<BTreeSet<(Time, String)>>,
}

impl Rollouts {
    /// Outside a running service.
    pub fn new(config: Config) -> Self {
        let (fits, writing, failed) = Default::default();
        Self { config, fits, recordings: Recordings::new(None), writing, failed }
    }

    /// Within one, whose detection it can ask.
    pub fn of(cluster: &Arc<Cluster>) -> Self {
        Self { recordings: Recordings::new(Some(Arc::clone(cluster))), ..Self::new(cluster.config().clone()) }
    }

    fn probe(&self) -> Result<Probe, StreamError> {
        topics::connect(&self.config, Topic::Monitors)
    }

    fn table(&self) -> Result<MonitorTable, StreamError> {
        MonitorTable::read(&self.probe()?, &self.config)
    }

    /// The monitors that have not retired, or only lately.
    pub fn list(&self) -> Result<Vec<RegisteredMonitor>, RolloutError> {
        Ok(self.table()?.monitors.into_values().collect())
    }

    /// Stores a monitor, or gives the same one if it is there already.
    pub fn begin(&self, rollout: Rollout) -> Result<RegisteredMonitor, RolloutError> {
        self.store(rollout, self.config.rollout.max_age)
    }

    /// The verdict for a caller that only polls. The first call begins the monitor, for a day at most. A retired one is
    /// not begun anew, since it would then learn from what it should judge; nor does its verdict count for a later attempt.
    pub fn poll(&self, rollout: Rollout) -> Result<Verdict, RolloutError> {
        if rollout.change_at.is_some() && rollout.periodic.is_none() {
            return self.check(rollout, None);
        } else if rollout.id.is_empty() {
            return Err(RolloutError::Invalid("id: give one that is new for each revision".into()));
        }
        let id = rollout.id.clone();
        if !self.table()?.monitors.contains_key(&id) {
            self.store(rollout, 24 * HOUR)?;
        }
        let verdict = self.status(&id, None)?;
        if !verdict.retired {
            return Ok(verdict);
        }
        let summary = format!("the monitor {id} has retired; give an id that is new for each attempt");
        Ok(build!(Verdict { verdict: Health::Inconclusive, missing: vec![summary.clone()], summary, ..verdict }))
    }

    fn store(&self, rollout: Rollout, most_life: i64) -> Result<RegisteredMonitor, RolloutError> {
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let (table, now) = (self.table()?, Time::now());
        let mut begun = self.admit(rollout, now, &table)?;
        begun.retires_at = begun.retires_at.min(Time(begun.begun.0 + most_life));
        if table.monitors.get(&begun.rollout.id) != Some(&begun) {
            let mut records = vec![begun.record()?];
            if let Some(change) = begun.change() {
                records.extend(changes::records(change, &self.config, &self.config.kafka.probe()?)?);
            }
            topics::write(&self.config, &records)?;
        }
        Ok(begun)
    }

    /// `sent` is the time of the change, if the rollout has none.
    pub(crate) fn admit(
        &self,
        rollout: Rollout,
        sent: Time,
        table: &MonitorTable,
    ) -> Result<RegisteredMonitor, RolloutError> {
        let (limits, now) = (&self.config.rollout, Time::now());
        let same_id = table.monitors.get(&rollout.id).filter(|known| known.retires_at > now);
        let mut rollout = self.complete(rollout, same_id.and_then(|known| known.rollout.change_at).unwrap_or(sent))?;
        if rollout.id.is_empty() {
            rollout.id = format!(
                "{:016x}",
                xxhash_rust::xxh3::xxh3_64(&serde_json::to_vec(&rollout).map_err(StreamError::from)?)
            );
        }
        let active = || table.monitors.values().filter(|known| known.retires_at > now);
        match active().find(|known| known.rollout.id == rollout.id) {
            Some(known) if known.rollout == rollout => Ok(known.clone()),
            Some(_) => Err(RolloutError::Taken(rollout.id)),
            None if active().count() >= limits.max_monitors => Err(RolloutError::Full(limits.max_monitors)),
            None => {
                let life = rollout
                    .periodic
                    .as_ref()
                    .map_or(limits.max_age, |periodic| periodic.retire_after.map_or(HOUR, |span| span.0));
                Ok(RegisteredMonitor { rollout, begun: now, retires_at: Time(now.0 + life.min(limits.max_age)) })
            }
        }
    }

    /// Checks a request, and fills in what must not change later.
    fn complete(&self, mut rollout: Rollout, change_at: Time) -> Result<Rollout, RolloutError> {
        rollout.check().map_err(RolloutError::Invalid)?;
        let is_canary = matchers(&rollout)?.is_some();
        let usual = if is_canary { BEFORE_CANARY } else { BEFORE };
        let (limits, before) = (&self.config.rollout, *rollout.before.get_or_insert(usual));
        let Periodic { every, retire_after, max_alerts } = rollout.periodic.clone().unwrap_or_default();
        rollout.change_at.get_or_insert(change_at);
        let fault = if !rollout.id.chars().all(|c| c.is_ascii_alphanumeric() || "._:-".contains(c)) {
            "id: use only letters, digits and . _ : -".into()
        } else if rollout.host.is_empty() && !is_canary {
            "host: name it as the metrics do".into()
        } else if rollout.service.is_empty() && rollout.source.is_empty() {
            "service: name it as the metrics do".into()
        } else if before.0 > MAX_BEFORE {
            format!("before: it can be {} at most", words::duration(MAX_BEFORE))
        } else if every.is_some_and(|every| every.0 < 1000) {
            "periodic.every: it must be a second at least".into()
        } else if retire_after.is_some_and(|life| !(1..=limits.max_age).contains(&life.0)) {
            format!(
                "periodic.retire_after: it must be over 0, and {} at most (rollout.max_age)",
                words::duration(limits.max_age)
            )
        } else if max_alerts.is_some_and(|count| !(1..=MAX_ALERTS).contains(&count)) {
            format!("periodic.max_alerts: it must be from 1 to {MAX_ALERTS}")
        } else if let Some(source) = self.source(&rollout)? {
            return source.complete(rollout);
        } else if rollout.metrics.iter().any(|metric| !metric.query.is_empty()) {
            "source: a query needs the name of a [[prometheus]] in the config".into()
        } else {
            return Ok(rollout);
        };
        Err(RolloutError::Invalid(fault))
    }

    fn source(&self, rollout: &Rollout) -> Result<Option<&Prometheus>, RolloutError> {
        let all = &self.config.rollout.sources;
        let found = all.iter().find(|source| source.name == rollout.source);
        if found.is_none() && !rollout.source.is_empty() {
            let names: Vec<&str> = all.iter().map(|source| source.name.as_str()).collect();
            return Err(RolloutError::Invalid(format!(
                "source: give the name of a [[prometheus]] in the config, and no URL; it has {names:?}"
            )));
        }
        Ok(found)
    }

    fn find(&self, id: &str) -> Result<RegisteredMonitor, RolloutError> {
        // A transaction that is open on the topic hides for a moment what was written after it.
        let unknown = || RolloutError::Unknown(id[..id.floor_char_boundary(255)].into());
        (|| self.table()?.monitors.remove(id).ok_or_else(unknown))
            .retry(ConstantBuilder::new().with_delay(Duration::from_millis(300)).with_max_times(1))
            .when(|error| matches!(error, RolloutError::Unknown(_)))
            .call()
    }

    /// Ends a monitor now, unless it has ended. One that cannot be read is removed.
    pub fn retire(&self, id: &str) -> Result<(), RolloutError> {
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        if self.table()?.unreadable.contains_key(&[id, "monitor"].map(String::from)) {
            return Ok(topics::write(&self.config, &table::removal(id))?);
        }
        let (begun, now) = (self.find(id)?, Time::now());
        if begun.retires_at > now {
            topics::write(&self.config, &[RegisteredMonitor { retires_at: now, ..begun }.record()?])?;
        }
        Ok(())
    }

    /// A stored monitor's verdict up to `end`, or else up to now or its retirement.
    pub fn status(&self, id: &str, end: Option<Time>) -> Result<Verdict, RolloutError> {
        Ok(self.evidence(id, end)?.0)
    }

    /// The same, with its curves to plot.
    pub fn evidence(&self, id: &str, end: Option<Time>) -> Result<(Verdict, Vec<Curve>), RolloutError> {
        self.judge_stored(&self.find(id)?, end)
    }

    /// Its verdict up to now, unless it is of another revision.
    pub fn status_of(&self, id: &str, revision: &str) -> Result<Verdict, RolloutError> {
        let monitor = self.find(id)?;
        if !revision.is_empty() && ![revision, ""].contains(&&monitor.rollout.revision[..]) {
            return Ok(Verdict::unknown(&monitor.rollout, Time::now(), "the monitor is of another revision".into()));
        }
        Ok(self.judge_stored(&monitor, None)?.0)
    }

    fn judge_stored(
        &self,
        monitor: &RegisteredMonitor,
        end: Option<Time>,
    ) -> Result<(Verdict, Vec<Curve>), RolloutError> {
        let (id, now) = (&monitor.rollout.id, Time::now());
        let (verdict, curves) = self.judge(&monitor.rollout, end.unwrap_or(monitor.retires_at).min(now))?;
        let is_asked_only = monitor.rollout.periodic.is_none() && monitor.retires_at > now;
        if is_asked_only
            && verdict.verdict == Health::Unhealthy
            && let Err(error) = self.declare(monitor, &verdict)
        {
            tracing::warn!(id, %error, "cannot record an unhealthy rollout as a change");
        }
        Ok((build!(Verdict { retired: monitor.retires_at <= now, ..verdict }), curves))
    }

    /// Lets incidents blame a monitor that is judged only when someone asks. The rollout processor does so for the others.
    fn declare(&self, monitor: &RegisteredMonitor, verdict: &Verdict) -> Result<(), StreamError> {
        let mut failed = self.failed.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (monitor.begun, monitor.rollout.id.clone());
        if let Some(change) = monitor.failure(verdict).filter(|_| !failed.contains(&key)) {
            topics::write(&self.config, &changes::records(change, &self.config, &self.config.kafka.probe()?)?)?;
            failed.retain(|(begun, _)| begun.0 + self.config.rollout.max_age > Time::now().0);
            failed.insert(key);
        }
        Ok(())
    }

    /// Judges a rollout once.
    pub fn check(&self, rollout: Rollout, end: Option<Time>) -> Result<Verdict, RolloutError> {
        if rollout.periodic.is_some() {
            return Err(RolloutError::Invalid("periodic: a check is made once; begin a monitor instead".into()));
        } else if rollout.change_at.is_none() {
            return Err(RolloutError::Invalid("change_at: give the time of the change".into()));
        }
        let now = Time::now();
        Ok(self.judge(&self.complete(rollout, now)?, end.unwrap_or(now).min(now))?.0)
    }

    pub(crate) fn judge(&self, rollout: &Rollout, end: Time) -> Result<(Verdict, Vec<Curve>), RolloutError> {
        let start = rollout.change_at.unwrap_or(end).0 - rollout.before.unwrap_or(BEFORE).0;
        let (source, times) = (self.source(rollout)?, start..end.0);
        let recorded = |sides| self.recordings.fetch(&self.probe()?, &self.config, rollout, sides, times.clone());
        match (matchers(rollout)?, source) {
            (Some(sides), Some(source)) => compare(rollout, source.fetch_sides(rollout, &sides, times)?, end),
            (Some(sides), None) => compare(rollout, recorded(Some(sides))?, end),
            (None, Some(source)) => judge(rollout, source.fetch(rollout, times)?, end, &self.fits),
            (None, None) => {
                judge(rollout, recorded(None)?.canary.into_values().next().unwrap_or_default(), end, &self.fits)
            }
        }
        .map_err(RolloutError::Invalid)
    }
}

/// `None` for a rollout that has no canary.
fn matchers(rollout: &Rollout) -> Result<Option<CanaryMatchers>, RolloutError> {
    let read = || CanaryMatchers::new(&rollout.canary, &rollout.baseline).map_err(RolloutError::Invalid);
    (!rollout.canary.is_empty()).then(read).transpose()
}
