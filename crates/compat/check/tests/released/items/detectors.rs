//! Every public item of `watchfire-detectors`.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::str::FromStr;
use std::sync::Arc;

use ndarray::{Array1, Array2};
use serde::Serialize;
use serde::de::DeserializeOwned;
use watchfire_detectors::alertiger::{Band, FITS, History, Layer, Network, Part, Window};
use watchfire_detectors::mmd::Decomposition;
use watchfire_detectors::quality::{Counts, Quality, Sample};
use watchfire_detectors::sealed::Format;
use watchfire_detectors::space::{Chosen, Dimension, Range, Setting, Space, Tuning};
use watchfire_detectors::{Detector, DetectorKind, Evidence, StateError, Step, Verdict};

structs! {
    closed Layer {
        weights: Array2<f32>, bias: Array1<f32>,
    }
    closed Band {
        baseline: f32, below: f32, above: f32,
    }
    open Window {
        forecasts: [f32; FITS], log_spreads: [f32; FITS], log_irregularity: f32,
    }
    closed Verdict {
        expected: f64, lower: f64, upper: f64, score: f64, evidence: Evidence, is_displaced: bool,
    }
    open Decomposition {
        trend: Array1<f64>,
    }
    closed Sample {
        time: i64, is_labelled: bool, is_flagged: bool, score: f64,
    }
    closed Counts {
        hits: u64, false_alarms: u64, misses: u64,
    }
    open Quality {
        point: Counts, adjusted: Counts, delayed: Counts, intervals: Counts, sequences: Counts,
    }
    closed Format {
        first_line: &'static [u8], version: u8, writer: &'static str, cure: &'static str,
    }
    closed Space {
        0: &'static [Dimension],
    }
    closed Dimension {
        name: &'static str, range: Range,
    }
    closed Tuning {
        settings: Chosen, threshold: f64,
    }
}

enums! {
    Part {
        Shared, Baseline, Lower, Upper, Irregularity, Classifier,
    }
    History {
        Short, Long,
    }
    Evidence {
        Outlier, Shift, Drift, Shape, Variance, Flatline,
    }
    Range {
        Real([f64; 3]), Whole([u32; 3]), Words(&'static [&'static str]), Period,
    }
    Setting {
        Number(f64), Word(String),
    }
}

bounds! {
    [Clone + Copy + Debug]
        Part, Band;
    [Clone + Debug + PartialEq + Serialize + DeserializeOwned]
        Layer, Tuning;
    [Clone + PartialEq + Serialize + DeserializeOwned + Debug]
        Network;
    [Clone + Copy + Debug + PartialEq]
        History;
    [Clone]
        Window;
    [Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Serialize + DeserializeOwned]
        Step;
    [Clone + Copy + Debug + PartialEq + Serialize + DeserializeOwned]
        Verdict;
    [Clone + Copy + Debug + PartialEq + Eq + Serialize + DeserializeOwned]
        Evidence;
    [Debug + Error]
        StateError;
    [Sized]
        Decomposition, Format, Dimension;
    [Clone + Copy + Debug + Default + PartialEq]
        Sample, Counts;
    [Clone + Debug + Default]
        Quality;
    [Clone + Copy + Default + FromStr + PartialEq + Debug + Serialize + DeserializeOwned]
        DetectorKind;
    [Clone + Copy]
        Space, Range;
    [Clone + Debug + PartialEq + Display + Serialize + DeserializeOwned]
        Setting;
}

const _: [Part; 6] = Part::ALL;
const _: fn(Part, History) -> Vec<usize> = Part::sizes;
const _: fn() -> Arc<Network> = Network::shipped;
const _: fn([[Vec<Layer>; 6]; 2]) -> Result<Network, String> = Network::new;
const _: fn(&Network, History, Part) -> &[Layer] = Network::layers;
const _: fn(&Network) -> Result<Vec<u8>, StateError> = Network::to_bytes;
const _: fn(&[u8]) -> Result<Network, String> = Network::from_bytes;
const _: fn(&Network, &Window) -> Band = Network::forecast;
const _: fn(&Network, History, &[f32; 13]) -> f32 = Network::classify;
const _: fn(&Band, f32) -> bool = Band::excludes;
const _: fn(&Band, f32, &Window) -> [f32; 13] = Band::classifier_inputs;
const _: [History; 2] = History::ALL;
const _: fn(History) -> usize = History::steps;
const _: fn(History, &[f64], i64) -> Option<Window> = Window::new;
const _: fn(&Window) -> &[f32] = Window::inputs;
const _: fn(&Window, f64) -> Option<f32> = Window::normalised;
const _: usize = FITS;
const _: Step = Step::MINUTE;
const _: Step = Step::DAY;
const _: fn(i64) -> Option<Step> = Step::from_millis;
const _: fn(Step) -> i64 = Step::millis;
const _: fn(&Verdict) -> bool = Verdict::is_anomaly;
const _: fn(&Decomposition, usize) -> f64 = Decomposition::season;
const _: fn(&Decomposition, usize, f64) -> Verdict = Decomposition::judge;
const _: fn(&[f64], usize) -> Decomposition = watchfire_detectors::mmd::decompose;
const _: fn(&[f64], &[usize]) -> Option<usize> = watchfire_detectors::mmd::find_period;
const _: fn(Counts) -> Option<f64> = Counts::precision;
const _: fn(Counts) -> Option<f64> = Counts::recall;
const _: fn(Counts, f64) -> Option<f64> = Counts::f_score;
const _: fn(usize, usize) -> Quality = Quality::new;
const _: fn(&mut Quality, &[Sample]) = Quality::add;
const _: fn(&Quality) -> Option<f64> = Quality::roc_auc;
const _: fn(&Quality, f64) -> Option<i64> = Quality::time_to_alert;
const _: DetectorKind = DetectorKind::ALERTIGER;
const _: fn(DetectorKind) -> &'static str = DetectorKind::name;
const _: fn(DetectorKind) -> Space = DetectorKind::space;
const _: fn(DetectorKind, Step) -> Box<dyn Detector> = DetectorKind::build;
const _: fn(DetectorKind, Step, &Chosen, Option<f64>) -> Box<dyn Detector> = DetectorKind::build_tuned;
const _: fn(DetectorKind, &[u8]) -> Result<Box<dyn Detector>, StateError> = DetectorKind::load;
const _: fn(DetectorKind, &[u8]) -> Result<Box<dyn Detector>, StateError> = DetectorKind::load_tuned;
const _: std::ops::RangeInclusive<f64> = Tuning::THRESHOLDS;
const _: fn(Space, &str, &Setting) -> Result<(), String> = Space::check;
const _: fn(Space, &Chosen, &str) -> Option<f64> = Space::number;
const _: fn(Space, &Chosen, &str, &str) -> bool = Space::says;
const _: fn(Box<Chosen>) -> Box<BTreeMap<String, Setting>> = |same| same;

/// A program's own.
struct OwnDetector;

impl Detector for OwnDetector {
    fn observe(&mut self, _: i64, _: f64) -> Option<Verdict> {
        unreachable!()
    }

    fn use_network(&mut self, _: Option<&Arc<Network>>) {
        unreachable!()
    }

    fn save(&self) -> Result<Vec<u8>, StateError> {
        unreachable!()
    }
}

fn runs<T>(series: &[T], test: impl Fn(&T) -> bool + Copy) -> impl Iterator<Item = std::ops::Range<usize>> {
    watchfire_detectors::quality::runs(series, test)
}

fn format_write(this: &Format, value: &impl Serialize) -> Result<Vec<u8>, StateError> {
    Format::write(this, value)
}

fn format_read<T: DeserializeOwned>(this: &Format, bytes: &[u8]) -> Result<T, String> {
    Format::read(this, bytes)
}
