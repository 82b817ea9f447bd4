//! Takes the changes that people send to the correlate stage, and to the journal.

use watchfire_engine_core::{Output, Settings};
use watchfire_runtime::clients::Probe;
use watchfire_runtime::{Record, StreamError};
use watchfire_types::{Change, Time, build, words};

use super::{Control, ControlError};
use crate::Config;
use crate::journal;
use crate::topics::{self, Topic};

/// A change can be announced this long before it is made.
const MAX_AHEAD_MILLIS: i64 = 86_400_000;

/// One from the far future would never be forgotten.
pub(crate) fn check(change: &Change) -> Result<(), String> {
    if change.time.0 > Time::now().0 + MAX_AHEAD_MILLIS {
        return Err(format!("time: {} is more than {} ahead", change.time, words::duration(MAX_AHEAD_MILLIS)));
    }
    Ok(())
}

/// The records for a change, outside any stage.
pub(crate) fn records(change: Change, config: &Config, probe: &Probe) -> Result<Vec<Record>, StreamError> {
    let known = topics::partition_count(probe, &Topic::Updates.name(config))?;
    let partitions = known.map_or_else(|| topics::ensure(config), Ok)?;
    let (mut output, mut records) = (Output::default(), Vec::new());
    build!(Settings { partitions }).declare(change, &mut output)?;
    journal::write(&output, &mut records)?;
    records.extend(output.forward.into_iter().map(|message| topics::forwarded(Topic::Updates, message)));
    Ok(records)
}

impl Control {
    /// Records a change. Sending it again does nothing more.
    pub fn declare(&self, change: Change) -> Result<(), ControlError> {
        check(&change).map_err(ControlError::Invalid)?;
        self.write(&records(change, &self.config, &self.probe)?)
    }

    /// Those of the last 30 days, sent or seen, the oldest first.
    pub fn changes(&self) -> Result<Vec<Change>, ControlError> {
        Ok(self.journal()?.changes().cloned().collect())
    }
}
