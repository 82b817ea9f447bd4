//! Rollout monitors in the service. Their only state is a compacted topic, the [`book`], so any instance answers for any.
//!
//! [`Rollouts`] is what the HTTP and gRPC routes call. Metrics come from [`prometheus`], with its built-in [`queries`],
//! or from the pipeline's own [`samples`]. The rollout role judges periodic monitors, and turns stretches into [`alerts`].

pub(crate) mod alerts;
pub(crate) mod book;
mod prometheus;
mod queries;
mod samples;

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use watchfire_events::{Time, words};
use watchfire_rollout::{Curve, Fits, Periodic, Rollout, Span, Verdict};

pub use self::book::Begun;
use self::book::Book;
pub use self::prometheus::Prometheus;
use crate::clients::Probe;
use crate::record;
use crate::topics::{self, Topic};
use crate::{Config, StreamError};

const HOUR: i64 = 3_600_000;
const BEFORE: Span = Span(72 * HOUR);
const MAX_BEFORE: i64 = 720 * HOUR;
const MAX_ALERTS: u32 = 100;

/// The service's settings for rollouts.
#[derive(Clone, Debug)]
pub struct RolloutConfig {
    /// The topics for rollout events and for verdicts.
    pub events: String,
    pub verdicts: String,
    /// How many monitors there can be that have not retired.
    pub max_monitors: usize,
    /// Every monitor retires after this many milliseconds at the latest.
    pub max_age: i64,
    pub sources: Vec<Prometheus>,
}

/// Why a request about a rollout was not met.
#[derive(Debug, thiserror::Error)]
pub enum RolloutError {
    #[error("{0}")]
    Invalid(String),
    #[error("no monitor has the id {0:?}")]
    Unknown(String),
    #[error("id: another monitor has the id {0:?}; retire it first")]
    Taken(String),
    #[error("there are {0} monitors already (rollout.max_monitors); retire some")]
    Full(usize),
    /// Prometheus did not answer.
    #[error("{0}")]
    Unavailable(String),
    #[error(transparent)]
    Stream(#[from] StreamError),
}

/// Begins, judges and retires monitors. Its calls block.
pub struct Rollouts {
    config: Config,
    fits: Fits,
    /// So that two requests to this instance cannot both take the last place, or one id.
    writing: Mutex<()>,
}

impl Rollouts {
    pub fn new(config: Config) -> Self {
        Self { config, fits: Fits::default(), writing: Mutex::new(()) }
    }

    fn probe(&self) -> Result<Probe, StreamError> {
        topics::connect(&self.config, Topic::Monitors)
    }

    fn book(&self) -> Result<Book, StreamError> {
        Book::read(&self.probe()?, &self.config)
    }

    /// The monitors that have not retired, or only lately.
    pub fn list(&self) -> Result<Vec<Begun>, RolloutError> {
        Ok(self.book()?.monitors.into_values().collect())
    }

    /// Stores a monitor, or gives the same one if it is there already.
    pub fn begin(&self, rollout: Rollout) -> Result<Begun, RolloutError> {
        self.store(rollout, self.config.rollout.max_age)
    }

    /// The verdict for a caller that only polls. The first call begins the monitor, for a day at most. A retired one is
    /// not begun anew, since it would then learn from what it should judge.
    pub fn poll(&self, rollout: Rollout) -> Result<Verdict, RolloutError> {
        if rollout.change_at.is_some() && rollout.periodic.is_none() {
            return self.check(rollout, None);
        } else if rollout.id.is_empty() {
            return Err(RolloutError::Invalid("id: give one that is new for each revision".into()));
        }
        let id = rollout.id.clone();
        if !self.book()?.monitors.contains_key(&id) {
            self.store(rollout, 24 * HOUR)?;
        }
        self.status(&id, None)
    }

    fn store(&self, rollout: Rollout, most_life: i64) -> Result<Begun, RolloutError> {
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let (book, now) = (self.book()?, Time::now());
        let mut begun = self.admit(rollout, now, &book)?;
        begun.retires_at = begun.retires_at.min(Time(begun.begun.0 + most_life));
        if book.monitors.get(&begun.rollout.id) != Some(&begun) {
            record::write(&self.config, &[begun.record()?])?;
        }
        Ok(begun)
    }

    /// `sent` is the time of the change, if the rollout has none.
    pub(crate) fn admit(&self, rollout: Rollout, sent: Time, book: &Book) -> Result<Begun, RolloutError> {
        let (limits, now) = (&self.config.rollout, Time::now());
        let same_id = book.monitors.get(&rollout.id).filter(|known| known.retires_at > now);
        let mut rollout = self.complete(rollout, same_id.and_then(|known| known.rollout.change_at).unwrap_or(sent))?;
        if rollout.id.is_empty() {
            rollout.id = format!(
                "{:016x}",
                xxhash_rust::xxh3::xxh3_64(&serde_json::to_vec(&rollout).map_err(StreamError::from)?)
            );
        }
        let active = || book.monitors.values().filter(|known| known.retires_at > now);
        match active().find(|known| known.rollout.id == rollout.id) {
            Some(known) if known.rollout == rollout => Ok(known.clone()),
            Some(_) => Err(RolloutError::Taken(rollout.id)),
            None if active().count() >= limits.max_monitors => Err(RolloutError::Full(limits.max_monitors)),
            None => {
                let life = rollout
                    .periodic
                    .as_ref()
                    .map_or(limits.max_age, |periodic| periodic.retire_after.map_or(HOUR, |span| span.0));
                Ok(Begun { rollout, begun: now, retires_at: Time(now.0 + life.min(limits.max_age)) })
            }
        }
    }

    /// Checks a request, and fills in what must not change later.
    fn complete(&self, mut rollout: Rollout, change_at: Time) -> Result<Rollout, RolloutError> {
        rollout.check().map_err(RolloutError::Invalid)?;
        let (limits, before) = (&self.config.rollout, *rollout.before.get_or_insert(BEFORE));
        let Periodic { every, retire_after, max_alerts } = rollout.periodic.clone().unwrap_or_default();
        rollout.change_at.get_or_insert(change_at);
        let fault = if !rollout.id.chars().all(|c| c.is_ascii_alphanumeric() || "._:-".contains(c)) {
            "id: use only letters, digits and . _ : -".into()
        } else if rollout.host.is_empty() || (rollout.service.is_empty() && rollout.source.is_empty()) {
            format!("{}: name it as the metrics do", if rollout.host.is_empty() { "host" } else { "service" })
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

    fn find(&self, id: &str) -> Result<Begun, RolloutError> {
        // A transaction that is open on the topic hides for a moment what was written after it.
        for pause in [0, 300] {
            std::thread::sleep(Duration::from_millis(pause));
            if let Some(found) = self.book()?.monitors.remove(id) {
                return Ok(found);
            }
        }
        Err(RolloutError::Unknown(id[..id.floor_char_boundary(255)].into()))
    }

    /// Ends a monitor now, unless it has ended.
    pub fn retire(&self, id: &str) -> Result<(), RolloutError> {
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let (begun, now) = (self.find(id)?, Time::now());
        if begun.retires_at > now {
            record::write(&self.config, &[Begun { retires_at: now, ..begun }.record()?])?;
        }
        Ok(())
    }

    /// A stored monitor's verdict up to `end`, or else up to now or its retirement.
    pub fn status(&self, id: &str, end: Option<Time>) -> Result<Verdict, RolloutError> {
        Ok(self.evidence(id, end)?.0)
    }

    /// The same, with its curves to plot.
    pub fn evidence(&self, id: &str, end: Option<Time>) -> Result<(Verdict, Vec<Curve>), RolloutError> {
        let (Begun { rollout, retires_at, .. }, now) = (self.find(id)?, Time::now());
        let (verdict, curves) = self.judge(&rollout, end.unwrap_or(retires_at).min(now))?;
        Ok((Verdict { retired: retires_at <= now, ..verdict }, curves))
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
        let samples = match self.source(rollout)? {
            Some(source) => source.fetch(rollout, start..end.0)?,
            None => samples::fetch(&self.probe()?, &self.config, rollout, start..end.0)?,
        };
        watchfire_rollout::judge(rollout, samples, end, &self.fits).map_err(RolloutError::Invalid)
    }
}
