//! The fitted detectors. Format 1 had their state in the entity's own, with no length, so it must be read to be
//! passed over.

use serde::ser::Error as _;
use serde::{Deserialize, Serialize, Serializer};
use serde_bytes::Bytes;

use super::{Array, Tuning};

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Family {
    Auto,
    Mmd,
    Alertiger,
    HoltWinters,
    Arima,
    Prophet,
    Lstm,
    LstmAe,
    LstmVae,
    ConvAe,
    ConvVae,
    Chow,
    Ensemble,
    Donut,
}

/// It migrates to a detector's envelope, with these same bytes as version 1 of its state.
#[derive(Deserialize)]
pub struct FittedState(FittedDetector);

impl Serialize for FittedState {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct DetectorState<'a> {
            name: &'a Family,
            tuning: &'a Option<Tuning>,
            state: &'a Bytes,
        }
        let state = postcard::to_stdvec(&self.0).map_err(S::Error::custom)?;
        DetectorState { name: &self.0.family, tuning: &self.0.tuning, state: Bytes::new(&state) }.serialize(to)
    }
}

type Layers = Vec<[Array<(usize, usize)>; 2]>;

#[derive(Serialize, Deserialize)]
struct FittedDetector {
    family: Family,
    tuning: Option<Tuning>,
    history: Table,
    countdown: usize,
    fitting: Option<(Family, Option<Tuning>, Table)>,
    judges: Vec<Judge>,
}

#[derive(Serialize, Deserialize)]
struct Table {
    start: i64,
    step: i64,
    targets: Vec<Vec<f64>>,
    context: Vec<Vec<f64>>,
}

#[derive(Serialize, Deserialize)]
enum Judge {
    Model(Box<Scorer>),
    Chow(Chow),
}

#[derive(Serialize, Deserialize)]
struct Scorer {
    model: FittedModel,
    limit: f64,
    factor: f64,
    biases: Vec<f64>,
    trailing: Option<Vec<f64>>,
}

#[derive(Serialize, Deserialize)]
enum FittedModel {
    HoltWinters(HoltWinters),
    Arima(Arima),
    Prophet(Prophet),
    Neural(Neural),
    Donut(Donut),
}

#[derive(Serialize, Deserialize)]
struct HoltWinters {
    gains: [f64; 3],
    damping: f64,
    is_multiplicative: bool,
    level: f64,
    slope: f64,
    season: Vec<f64>,
    phase: usize,
    spread: f64,
    ahead: (usize, f64, f64),
}

#[derive(Serialize, Deserialize)]
struct Arima {
    target: Scale,
    regressors: Regressors,
    weights: Vec<f64>,
    process: [Vec<(usize, f64)>; 2],
    spread: f64,
    past: Vec<[f64; 2]>,
    response: Vec<[f64; 2]>,
    variance: f64,
}

#[derive(Serialize, Deserialize)]
struct Regressors {
    context: Vec<Scale>,
    seasons: Vec<(i64, usize)>,
    trend: Option<Scale>,
}

#[derive(Serialize, Deserialize)]
struct Prophet {
    time: Scale,
    unit: f64,
    changepoints: Vec<f64>,
    seasons: Vec<(i64, usize)>,
    context: Vec<Scale>,
    weights: Vec<f64>,
    noise: f64,
}

#[derive(Serialize, Deserialize)]
struct Neural {
    design: Design,
    weights: Layers,
    epoch: usize,
    scaler: Scaler,
    recent: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
struct Design {
    architecture: Architecture,
    window: usize,
    metrics: usize,
    units: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
enum Architecture {
    Forecaster,
    Lstm { is_variational: bool },
    Convolutional { is_variational: bool },
}

#[derive(Serialize, Deserialize)]
struct Scaler {
    is_forecaster: bool,
    targets: Vec<Scale>,
    context: Vec<Scale>,
    last_target: f64,
}

#[derive(Serialize, Deserialize)]
struct Donut {
    layers: Layers,
    epoch: usize,
    scale: Scale,
    recent: Vec<f32>,
    origin: f64,
}

#[derive(Serialize, Deserialize)]
struct Chow {
    scales: Vec<Scale>,
    weights: Vec<f64>,
    autocorrelation: f64,
    inflation: f64,
    before: Gram,
    spread: f64,
}

#[derive(Serialize, Deserialize)]
struct Gram {
    width: usize,
    sums: Vec<f64>,
    rows: usize,
}

#[derive(Serialize, Deserialize)]
struct Scale {
    origin: f64,
    unit: f64,
}
