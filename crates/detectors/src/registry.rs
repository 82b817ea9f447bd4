//! The detectors by name. A new detector is one module with an `ENTRY`, and one line here.

use std::fmt;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use watchfire_state::{Persist, StateError};
use watchfire_types::Step;

use crate::entry::{Algorithm, Entry, load};
use crate::fitted::{Family, FittedDetector};
use crate::space::{Chosen, Space, Tuning};
use crate::{Detector, alertiger, auto, fitted, mmd};

const ENTRIES: &[Entry] = &[
    auto::ENTRY,
    mmd::ENTRY,
    alertiger::ENTRY,
    fitted::HOLT_WINTERS,
    fitted::ARIMA,
    fitted::PROPHET,
    fitted::LSTM,
    fitted::LSTM_AE,
    fitted::LSTM_VAE,
    fitted::CONV_AE,
    fitted::CONV_VAE,
    fitted::CHOW,
    fitted::ENSEMBLE,
    fitted::DONUT,
];

/// A detection algorithm. Parses from its name; the default is `auto`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct DetectorKind(u8);

impl DetectorKind {
    /// The default detector.
    pub const AUTO: Self = Self(0);
    /// The detector for daily model statistics.
    pub const ALERTIGER: Self = Self(2);
    /// The name of each.
    pub const NAMES: &[&str] = &{
        let (mut names, mut at) = ([""; ENTRIES.len()], 0);
        while at < names.len() {
            names[at] = ENTRIES[at].name;
            at += 1;
        }
        names
    };

    /// Each, even if this build cannot train it.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..ENTRIES.len() as u8).map(Self)
    }

    fn entry(self) -> &'static Entry {
        &ENTRIES[usize::from(self.0)]
    }

    /// The name used in configs and events.
    pub fn name(self) -> &'static str {
        self.entry().name
    }

    /// Its settings.
    pub fn space(self) -> Space {
        self.entry().space
    }

    /// The version of the state that it saves.
    pub fn version(self) -> u8 {
        self.entry().version
    }

    /// `None` for a detector that learns as it goes, and is never fitted.
    pub fn family(self) -> Option<Family> {
        match self.entry().algorithm {
            Algorithm::Online { .. } => None,
            Algorithm::Fitted(family) => Some(family),
        }
    }

    pub fn is_fitted(self) -> bool {
        self.family().is_some()
    }

    /// Whether one model takes all of an entity's metrics together.
    pub fn is_joint(self) -> bool {
        self.family().is_some_and(Family::is_joint)
    }

    /// The detector that judges while a fitted one has no model. Any other stands in for itself.
    pub fn stand_in(self) -> Self {
        if self.is_fitted() { Self::AUTO } else { self }
    }

    /// A detector of one series that has seen nothing.
    pub fn build(self, step: Step) -> Box<dyn Detector> {
        self.build_for(step, None, [1, 0])
    }

    /// The same with settings. With no threshold, its scores are those to choose one by: none is held down for
    /// having been flagged already.
    pub fn build_tuned(self, step: Step, settings: &Chosen, threshold: Option<f64>) -> Box<dyn Detector> {
        if let Algorithm::Online { tune, .. } = self.entry().algorithm {
            return tune(step, settings, threshold);
        }
        self.build_for(step, Some(&Tuning { settings: settings.clone(), threshold: threshold.unwrap_or(1.0) }), [1, 0])
    }

    /// A detector, tuned or not, for that many targets and context metrics. Only a fitted one takes more than one.
    pub fn build_for(self, step: Step, tuning: Option<&Tuning>, metrics: [usize; 2]) -> Box<dyn Detector> {
        match (&self.entry().algorithm, tuning) {
            (Algorithm::Online { build, .. }, None) => build(step),
            (Algorithm::Online { tune, .. }, Some(tuning)) => tune(step, &tuning.settings, Some(tuning.threshold)),
            (&Algorithm::Fitted(family), _) => Box::new(FittedDetector::new(family, tuning.cloned(), step, metrics)),
        }
    }

    /// A detector that goes on from what [`Detector::save`] wrote, at that [`version`](Self::version).
    pub fn load(self, version: u8, is_tuned: bool, bytes: &[u8]) -> Result<Box<dyn Detector>, StateError> {
        match self.entry().algorithm {
            _ if version > self.version() => Err(StateError::Version(version)),
            Algorithm::Online { load, .. } => load[usize::from(is_tuned)](version, bytes),
            Algorithm::Fitted(_) => load::<FittedDetector>(version, bytes),
        }
    }
}

impl From<Family> for DetectorKind {
    fn from(family: Family) -> Self {
        Self::all().find(|kind| kind.family() == Some(family)).unwrap_or_default()
    }
}

impl std::str::FromStr for DetectorKind {
    type Err = String;

    /// A network is refused by a build that cannot train it.
    fn from_str(name: &str) -> Result<Self, String> {
        let unknown = || format!("unknown detector {name:?}; choose one of {}", Self::NAMES.join(", "));
        let kind = Self::all().find(|kind| kind.name() == name).ok_or_else(unknown)?;
        if kind.family().is_some_and(Family::is_network) {
            watchfire_networks_core::check_training().map_err(|cause| format!("{name} is a network, and {cause}"))?;
        }
        Ok(kind)
    }
}

impl Persist for DetectorKind {
    type Record = String;

    fn to_record(&self) -> String {
        self.name().into()
    }

    fn from_record(name: String) -> Result<Self, StateError> {
        name.parse().map_err(StateError::Unsupported)
    }
}

impl fmt::Debug for DetectorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Serialize for DetectorKind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for DetectorKind {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
    }
}
