//! Trained models by what they were trained on, so that a later verdict needs no new training.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use watchfire_detectors_core::fitted::ModelSettings;
use watchfire_detectors_core::fitted::models::{Fit, Table};
use watchfire_state::sealed::Format;

const FORMAT: Format = Format {
    first_line: b"watchfire rollout models\n",
    version: 1,
    writer: "watchfire rollout check --models",
    cure: "delete it, and the models are trained anew",
};
/// The models that were used longest ago are dropped when all have more than this many past forecasts.
const MAX_FORECASTS: usize = 2_000_000;

type Kept = Vec<(u128, Arc<Fit>)>;

/// A store of models that threads can share.
#[derive(Default)]
pub struct Fits(Mutex<Kept>);

impl Fits {
    fn kept(&self) -> MutexGuard<'_, Kept> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn of(&self, settings: &ModelSettings, table: &Table) -> Result<Arc<Fit>, String> {
        let key =
            xxhash_rust::xxh3::xxh3_128(&postcard::to_stdvec(&(settings, table)).map_err(|error| error.to_string())?);
        let known = self.kept().iter().find(|(known, _)| *known == key).map(|(_, fit)| Arc::clone(fit));
        let fit = known.map_or_else(|| Fit::new(settings, table).map(Arc::new), Ok)?;
        let (mut kept, mut size) = (self.kept(), 0);
        kept.retain(|(known, _)| *known != key);
        kept.insert(0, (key, Arc::clone(&fit)));
        kept.retain(|(_, fit)| {
            size += fit.past.iter().map(Vec::len).sum::<usize>();
            size <= MAX_FORECASTS
        });
        Ok(fit)
    }

    /// All of them as a model file.
    pub fn to_bytes(&self) -> Result<Vec<u8>, String> {
        FORMAT.write(&*self.kept()).map_err(|error| error.to_string())
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        FORMAT.read(bytes).map(|kept| Self(Mutex::new(kept)))
    }
}
