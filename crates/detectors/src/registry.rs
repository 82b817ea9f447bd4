//! The detectors by name. A new detector is one module and one entry here.

use std::fmt;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::alertiger::AlerTiger;
use crate::auto::Auto;
use crate::auto::tuned::{self, TunedAuto};
use crate::mmd::{self, Mmd};
use crate::scaled::Scaled;
use crate::space::{Chosen, Space};
use crate::{Detector, StateError, Step};

const KINDS: &[DetectorKind] = &[
    DetectorKind(&Entry {
        name: "auto",
        space: tuned::SPACE,
        build: |step| Box::new(Auto::new(step)),
        tune: |step, chosen, threshold| Box::new(TunedAuto::new(step, chosen, threshold)),
        load: [load::<Auto>, load::<TunedAuto>],
    }),
    DetectorKind(&Entry {
        name: "mmd",
        space: mmd::SPACE,
        build: |step| Box::new(Mmd::new(step, &Chosen::new())),
        tune: |step, chosen, threshold| Scaled::boxed(Mmd::new(step, chosen), threshold),
        load: [load::<Mmd>, load::<Scaled<Mmd>>],
    }),
    DetectorKind::ALERTIGER,
];

type Loaded = Result<Box<dyn Detector>, StateError>;

fn load<D: Detector + DeserializeOwned + 'static>(bytes: &[u8]) -> Loaded {
    Ok(Box::new(postcard::from_bytes::<D>(bytes)?))
}

struct Entry {
    name: &'static str,
    space: Space,
    build: fn(Step) -> Box<dyn Detector>,
    tune: fn(Step, &Chosen, Option<f64>) -> Box<dyn Detector>,
    /// For a plain detector, and for a tuned one.
    load: [fn(&[u8]) -> Loaded; 2],
}

/// A detection algorithm. Parses from its name; the default is `auto`.
#[derive(Clone, Copy)]
pub struct DetectorKind(&'static Entry);

impl DetectorKind {
    /// The detector for daily model statistics.
    pub const ALERTIGER: Self = Self(&Entry {
        name: "alertiger",
        space: Space(&[]),
        build: |_| Box::<AlerTiger>::default(),
        tune: |_, _, threshold| Scaled::boxed(AlerTiger::default(), threshold),
        load: [load::<AlerTiger>, load::<Scaled<AlerTiger>>],
    });

    /// The name used in configs and events.
    pub fn name(self) -> &'static str {
        self.0.name
    }

    /// Its settings.
    pub fn space(self) -> Space {
        self.0.space
    }

    /// A detector that has seen nothing.
    pub fn build(self, step: Step) -> Box<dyn Detector> {
        (self.0.build)(step)
    }

    /// The same with settings. With no threshold, its scores are those to choose one by: none is held down for
    /// having been flagged already.
    pub fn build_tuned(self, step: Step, settings: &Chosen, threshold: Option<f64>) -> Box<dyn Detector> {
        (self.0.tune)(step, settings, threshold)
    }

    /// A detector that goes on from what [`Detector::save`] wrote.
    pub fn load(self, bytes: &[u8]) -> Result<Box<dyn Detector>, StateError> {
        self.0.load[0](bytes)
    }

    /// The same for one from [`build_tuned`](Self::build_tuned).
    pub fn load_tuned(self, bytes: &[u8]) -> Result<Box<dyn Detector>, StateError> {
        self.0.load[1](bytes)
    }
}

impl Default for DetectorKind {
    fn default() -> Self {
        KINDS[0]
    }
}

impl std::str::FromStr for DetectorKind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        KINDS.iter().copied().find(|kind| kind.name() == name).ok_or_else(|| {
            let names: Vec<_> = KINDS.iter().map(|kind| kind.name()).collect();
            format!("unknown detector {name:?}; choose one of {}", names.join(", "))
        })
    }
}

impl PartialEq for DetectorKind {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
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
