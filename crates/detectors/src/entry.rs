//! What a detector's module tells the registry.

use serde::de::DeserializeOwned;
use watchfire_state::StateError;
use watchfire_types::Step;

use crate::Detector;
use crate::fitted::Family;
use crate::space::{Chosen, Space};

pub(crate) struct Entry {
    /// As in configs and events.
    pub(crate) name: &'static str,
    /// Of its saved state, which is positional. Raise it when a field changes.
    pub(crate) version: u8,
    pub(crate) space: Space,
    pub(crate) algorithm: Algorithm,
}

pub(crate) enum Algorithm {
    Online {
        build: fn(Step) -> Box<dyn Detector>,
        /// With settings and perhaps a threshold.
        tune: fn(Step, &Chosen, Option<f64>) -> Box<dyn Detector>,
        /// For what `build` gave, and for what `tune` gave.
        load: [Load; 2],
    },
    Fitted(Family),
}

/// Takes the state's version, which is the entry's or an earlier one, and its bytes.
pub(crate) type Load = fn(u8, &[u8]) -> Result<Box<dyn Detector>, StateError>;

/// The [`Load`] of a detector whose state has had one version.
pub(crate) fn load<D: Detector + DeserializeOwned + 'static>(
    _: u8,
    bytes: &[u8],
) -> Result<Box<dyn Detector>, StateError> {
    match postcard::take_from_bytes::<D>(bytes)? {
        (detector, []) => Ok(Box::new(detector)),
        _ => Err(StateError::damaged("it has bytes left over")),
    }
}
