//! Silences, feedback, subscriptions and tuning's choices. They live in one compacted topic, which every instance
//! follows into its [`ControlCache`].
//!
//! A [`Control`] is how the command line and the HTTP routes read and change them. Feedback names a report by its
//! id, and the [`ledger`] knows what that report was ranked by.

mod actions;
mod cache;
pub(crate) mod changes;
pub(crate) mod ledger;
mod log;
mod subscriptions;
mod tuning;
mod tuning_queue;

use watchfire_engine_core::{Feedback, Silence, Weights};
use watchfire_types::Time;

pub(crate) use self::cache::ControlCache;
pub use self::ledger::Judgement;
pub(crate) use self::log::{ControlLog, Entry, is_tuning, removal};
pub use self::tuning::Tuned;
pub(crate) use self::tuning_queue::{TuningQueue, TuningQueueState, TuningTable};
use watchfire_runtime::clients::Probe;
use watchfire_runtime::{Record, StreamError, scan};

use crate::topics::Topic;
use crate::{Config, ControlError, topics};

const MAX_SILENCES: usize = 1000;

/// A connection to the control topic. Its calls block.
pub struct Control {
    config: Config,
    probe: Probe,
}

impl Control {
    /// Connects, and creates the service's topics if it has never run.
    pub fn connect(config: &Config) -> Result<Self, ControlError> {
        Ok(Self { config: config.clone(), probe: topics::connect(config, Topic::Control)? })
    }

    /// The weights that the feedback so far gives.
    pub fn weights(&self) -> Result<Weights, ControlError> {
        Ok(self.log()?.weights())
    }

    /// The feedback so far, the oldest first.
    pub fn feedback(&self) -> Result<Vec<Feedback>, ControlError> {
        Ok(self.log()?.feedback().cloned().collect())
    }

    /// The silences that have not ended.
    pub fn silences(&self) -> Result<Vec<Silence>, ControlError> {
        Ok(self.log()?.silences(Time::now()))
    }

    /// Whether a report was last called valid, if anyone has said; and the silences that have not ended.
    pub fn standing(&self, report: &str) -> Result<(Option<bool>, Vec<Silence>), ControlError> {
        let log = self.log()?;
        Ok((log.word_on(report), log.silences(Time::now())))
    }

    /// Records feedback. It replaces any earlier one on that report and metric.
    pub fn judge(&self, judgement: &Judgement) -> Result<(), ControlError> {
        let ledger = ledger::find(&self.probe, &self.config, &[judgement.id()], &|| false)?;
        self.write(&[judgement.entry(&ledger)?])
    }

    /// Takes back the feedback on a report as a whole, if there is any.
    pub fn withdraw(&self, report: &str) -> Result<(), ControlError> {
        self.write(&[removal("feedback", report.split('.').next().unwrap_or_default())])
    }

    /// For each of these reports, whether it was last called valid, if anyone has said.
    pub fn marks<'a>(&self, reports: impl Iterator<Item = &'a str>) -> Result<Vec<Option<bool>>, ControlError> {
        let log = self.log()?;
        Ok(reports.map(|report| log.word_on(report)).collect())
    }

    /// Up to when input has been loaded as history.
    pub fn history(&self) -> Result<Option<Time>, ControlError> {
        Ok(self.log()?.history)
    }

    /// Has faults that ended by that time kept from delivery.
    pub fn set_history(&self, until: Time) -> Result<(), ControlError> {
        self.write(&[Entry::History(until).record("until")?])
    }

    /// Adds a silence.
    pub fn silence(&self, silence: &Silence) -> Result<(), ControlError> {
        let (log, now) = (self.log()?, Time::now());
        if silence.end <= now {
            return Err(ControlError::Invalid(format!("the silence's end, {}, has passed", silence.end)));
        } else if log.silences(now).len() >= MAX_SILENCES {
            return Err(ControlError::Invalid(format!("there are {MAX_SILENCES} silences already; remove some")));
        }
        let mut records: Vec<Record> = log.ended(now).map(|id| removal("silence", id)).collect();
        records.push(Entry::Silence(silence.clone()).record(&silence.id)?);
        self.write(&records)
    }

    /// Ends a silence now.
    pub fn unsilence(&self, id: &str) -> Result<(), ControlError> {
        let log = self.log()?;
        if !log.silences(Time::now()).iter().any(|silence| silence.id == id) && !log.is_unreadable("silence", id) {
            return Err(ControlError::Unknown(format!("no silence in force has the id {id:?}")));
        }
        self.write(&[removal("silence", id)])
    }

    fn log(&self) -> Result<ControlLog, StreamError> {
        let mut log = ControlLog::default();
        scan::partition(&self.probe, &Topic::Control.name(&self.config), 0, &|| false, |record| log.apply(record))?;
        Ok(log)
    }

    fn write(&self, records: &[Record]) -> Result<(), ControlError> {
        topics::write(&self.config, records).map_err(ControlError::Unconfirmed)
    }
}
