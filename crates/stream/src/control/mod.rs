//! Silences, feedback, subscriptions and tuning's choices. They live in one compacted topic, which every instance follows into its [`Board`].
//!
//! A [`Control`] is how the command line and the HTTP routes read and change them. Feedback names a report by its
//! id, and the [`ledger`] knows what that report was ranked by.

mod board;
pub(crate) mod ledger;
mod log;
mod subscriptions;
mod tuning;

use watchfire_engine::{Feedback, Silence, Weights};
use watchfire_events::Time;

pub(crate) use self::board::Board;
pub use self::ledger::Judgement;
use self::log::Log;
pub(crate) use self::log::{Entry, removal};
pub use self::tuning::Tuned;
use crate::clients::Probe;
use crate::record::{self, Record};
use crate::scan;
use crate::topics::{self, Topic};
use crate::{Config, StreamError};

const MAX_SILENCES: usize = 1000;

/// Why a [`Control`] did not do what it was asked.
#[derive(Debug, thiserror::Error)]
pub enum ControlError {
    /// It names a report, a silence or a series that does not exist.
    #[error("{0}")]
    Unknown(String),
    #[error("{0}")]
    Invalid(String),
    /// Kafka did not answer, or refused.
    #[error(transparent)]
    Stream(#[from] StreamError),
}

/// A connection to the control topic. Its calls block.
pub struct Control<'a> {
    config: &'a Config,
    probe: Probe,
}

impl<'a> Control<'a> {
    /// Connects, and creates the service's topics if it has never run.
    pub fn connect(config: &'a Config) -> Result<Self, ControlError> {
        Ok(Self { config, probe: topics::connect(config, Topic::Control)? })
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
        let ledger = ledger::find(&self.probe, self.config, &[judgement.id()], &|| false)?;
        self.write(&[judgement.entry(&ledger)?])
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
        if !self.silences()?.iter().any(|silence| silence.id == id) {
            return Err(ControlError::Unknown(format!("no silence in force has the id {id:?}")));
        }
        self.write(&[removal("silence", id)])
    }

    fn log(&self) -> Result<Log, StreamError> {
        let mut log = Log::default();
        scan::partition(&self.probe, &Topic::Control.name(self.config), 0, &|| false, |record| log.apply(record))?;
        Ok(log)
    }

    fn write(&self, records: &[Record]) -> Result<(), ControlError> {
        Ok(record::write(self.config, records)?)
    }
}
