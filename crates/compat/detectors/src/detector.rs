//! The three online detectors.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_detectors_core as living;

use crate::alertiger::Network;
use crate::space::{Chosen, Space};
use crate::{StateError, Step};

mirror! {
    #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
    struct Verdict = living::Verdict, [from, default] {
        expected: f64, lower: f64, upper: f64, score: f64, evidence: Evidence => convert, is_displaced: bool,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    enum Evidence = living::Evidence, [else Evidence::Shape] {
        Outlier, Shift, Drift, Shape, Variance, Flatline,
    }
}

impl Verdict {
    pub fn is_anomaly(&self) -> bool {
        self.living().is_anomaly()
    }
}

pub trait Detector: Send {
    fn observe(&mut self, local_step: i64, value: f64) -> Option<Verdict>;

    fn use_network(&mut self, _network: Option<&Arc<Network>>) {}

    fn save(&self) -> Result<Vec<u8>, StateError>;
}

struct Adapted(Box<dyn living::Detector>);

impl Detector for Adapted {
    fn observe(&mut self, local_step: i64, value: f64) -> Option<Verdict> {
        self.0.observe(local_step, value).convert()
    }

    fn use_network(&mut self, network: Option<&Arc<Network>>) {
        self.0.use_network(network);
    }

    fn save(&self) -> Result<Vec<u8>, StateError> {
        self.0.save()
    }
}

/// What [`Detector::save`] gives has no version in it.
const VERSION: u8 = 1;

#[derive(Clone, Copy, Default, PartialEq)]
pub struct DetectorKind(#[doc(hidden)] pub living::DetectorKind);

impl DetectorKind {
    pub const ALERTIGER: Self = Self(living::DetectorKind::ALERTIGER);

    pub fn name(self) -> &'static str {
        self.0.name()
    }

    pub fn space(self) -> Space {
        self.0.space()
    }

    pub fn build(self, step: Step) -> Box<dyn Detector> {
        Box::new(Adapted(self.0.build(step)))
    }

    pub fn build_tuned(self, step: Step, settings: &Chosen, threshold: Option<f64>) -> Box<dyn Detector> {
        Box::new(Adapted(self.0.build_tuned(step, settings, threshold)))
    }

    pub fn load(self, bytes: &[u8]) -> Result<Box<dyn Detector>, StateError> {
        Ok(Box::new(Adapted(self.0.load(VERSION, false, bytes)?)))
    }

    pub fn load_tuned(self, bytes: &[u8]) -> Result<Box<dyn Detector>, StateError> {
        Ok(Box::new(Adapted(self.0.load(VERSION, true, bytes)?)))
    }
}

impl std::str::FromStr for DetectorKind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let online = name.parse().ok().filter(|kind: &living::DetectorKind| !kind.is_fitted());
        online.map(Self).ok_or_else(|| format!("unknown detector {name:?}; choose one of auto, mmd, alertiger"))
    }
}

impl fmt::Debug for DetectorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for DetectorKind {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for DetectorKind {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
    }
}
