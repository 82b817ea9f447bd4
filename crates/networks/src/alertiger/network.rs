//! The two stages of section 3.2.2, as a forward pass in ndarray; and the file that holds their weights.

use std::sync::{Arc, LazyLock};

use ndarray::{Array1, Array2, ArrayView1};
use serde::{Deserialize, Serialize};
use watchfire_state::sealed::Format;
use watchfire_state::{Persist, StateError, v2};

use super::window::{FITS, History, WEEK, Window};

const FORMAT: Format = Format {
    first_line: b"watchfire alertiger\n",
    version: 1,
    writer: "watchfire train",
    cure: "copy it again, as a binary file",
};
/// The length of [`Band::classifier_inputs`].
const CLASSIFIER_INPUTS: usize = 6 + WEEK;

static SHIPPED: LazyLock<Arc<Network>> = LazyLock::new(|| {
    Arc::new(Network::from_bytes(include_bytes!("shipped.weights")).expect("a test reads the shipped weights"))
});

/// The perceptrons that make up a network. Each has a ReLU between its layers.
#[derive(Clone, Copy, Debug)]
pub enum Part {
    /// What the next three have in common. It also ends with a ReLU.
    Shared,
    /// A softmax of this weighs the fits, for their forecasts and their spreads.
    Baseline,
    /// The logarithm of each quantile's distance from the baseline, in those spreads. So none crosses it.
    Lower,
    Upper,
    /// Twice the sigmoid of this multiplies both distances.
    Irregularity,
    /// The log-odds of an anomaly.
    Classifier,
}

impl Part {
    /// All, each at the index that `as usize` gives.
    pub const ALL: [Self; 6] =
        [Self::Shared, Self::Baseline, Self::Lower, Self::Upper, Self::Irregularity, Self::Classifier];

    /// The size of its input, and of each layer.
    pub fn sizes(self, history: History) -> Vec<usize> {
        match self {
            Self::Shared => vec![history.inputs(), 48, 32, 24],
            Self::Baseline => vec![24, 16, FITS],
            Self::Lower | Self::Upper => vec![24, 8, 1],
            Self::Irregularity => vec![1, 4, 1],
            Self::Classifier => vec![CLASSIFIER_INPUTS, 16, 8, 1],
        }
    }
}

/// A dense layer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Layer {
    /// A row for each output.
    pub weights: Array2<f32>,
    pub bias: Array1<f32>,
}

/// The weights for both histories.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Network([[Vec<Layer>; 6]; 2]);

impl std::fmt::Debug for Network {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Network")
    }
}

/// The first stage's result, in the window's unit.
#[derive(Clone, Copy, Debug)]
pub struct Band {
    pub baseline: f32,
    /// The distances from the baseline to the 2.5% and the 97.5% quantile.
    pub below: f32,
    pub above: f32,
}

impl Network {
    /// The weights inside the binary.
    pub fn shipped() -> Arc<Self> {
        Arc::clone(&SHIPPED)
    }

    /// From the layers of each history and part. An error if they do not have its [sizes](Part::sizes).
    pub fn new(parts: [[Vec<Layer>; 6]; 2]) -> Result<Self, String> {
        for (history, parts) in History::ALL.into_iter().zip(&parts) {
            for (part, layers) in Part::ALL.into_iter().zip(parts) {
                let (sizes, shape) = (part.sizes(history), |layer: &Layer| (layer.weights.dim(), layer.bias.len()));
                if !layers.iter().map(shape).eq(sizes.windows(2).map(|pair| ((pair[1], pair[0]), pair[1]))) {
                    return Err(format!("its part {part:?} has other layers than this release knows"));
                } else if !layers.iter().flat_map(|l| l.weights.iter().chain(&l.bias)).all(|w| w.abs() < 1e3) {
                    return Err("it has weights that are huge or not numbers".into());
                }
            }
        }
        Ok(Self(parts))
    }

    /// The layers of one part.
    pub fn layers(&self, history: History, part: Part) -> &[Layer] {
        &self.0[history as usize][part as usize]
    }

    /// The layers as a model file.
    pub fn to_bytes(&self) -> Result<Vec<u8>, StateError> {
        FORMAT.write(&self.to_record())
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        Self::new(Persist::from_record(FORMAT.read::<v2::Network>(bytes)?.0).map_err(|error| error.to_string())?)
    }

    /// The first stage.
    pub fn forecast(&self, window: &Window) -> Band {
        let run = |part, input: ArrayView1<'_, f32>| perceptron(self.layers(window.history, part), input);
        let shared = run(Part::Shared, window.inputs().into()).mapv_into(|x| x.max(0.0));
        let logits = run(Part::Baseline, shared.view());
        let highest = logits.fold(f32::MIN, |highest, &logit| highest.max(logit));
        let weights = logits.mapv_into(|logit| (logit - highest).exp());
        let mix = |of: &[f32; FITS]| weights.dot(&ArrayView1::from(of)) / weights.sum();
        let irregularity = 2.0 / (1.0 + (-run(Part::Irregularity, (&[window.log_irregularity]).into())[0]).exp());
        let log_spread = mix(&window.log_spreads);
        let reach = |part| irregularity * (log_spread + run(part, shared.view())[0].clamp(-5.0, 5.0)).exp();
        Band { baseline: mix(&window.forecasts), below: reach(Part::Lower), above: reach(Part::Upper) }
    }

    /// The second stage: the log-odds that the value behind these [inputs](Band::classifier_inputs) is anomalous.
    pub fn classify(&self, history: History, inputs: &[f32; CLASSIFIER_INPUTS]) -> f32 {
        perceptron(self.layers(history, Part::Classifier), inputs.into())[0]
    }
}

fn perceptron(layers: &[Layer], input: ArrayView1<'_, f32>) -> Array1<f32> {
    let apply = |layer: &Layer, input: ArrayView1<'_, f32>| layer.weights.dot(&input) + &layer.bias;
    layers[1..].iter().fold(apply(&layers[0], input), |x, layer| apply(layer, x.mapv_into(|x| x.max(0.0)).view()))
}

impl Band {
    /// Whether a normalised value is outside the band.
    pub fn excludes(&self, x: f32) -> bool {
        x < self.baseline - self.below || x > self.baseline + self.above
    }

    /// The authors' inputs: the distance from the baseline, over the band and under it, and the weekday. Here the
    /// distances are logarithms of half-widths, and the band's own width comes too, since noise can be any share of
    /// the window's deviation.
    pub fn classifier_inputs(&self, x: f32, window: &Window) -> [f32; CLASSIFIER_INPUTS] {
        let (distance, half) = (x - self.baseline, ((self.below + self.above) / 2.0).max(1e-9));
        let size = |distance: f32| (distance.max(0.0) / half).ln_1p().min(3.0);
        let least = window.log_spreads.into_iter().fold(f32::MAX, f32::min);
        let given = [
            size(distance) - size(-distance),
            size(distance - self.above),
            size(-distance - self.below),
            half.ln() / 4.0,
            (half.ln() - least) / 4.0,
            (half.ln() - window.log_irregularity) / 4.0,
        ];
        std::array::from_fn(|at| {
            given.get(at).copied().unwrap_or_else(|| f32::from(at - given.len() == window.weekday))
        })
    }
}

impl Persist for Network {
    type Record = v2::Network;

    fn to_record(&self) -> v2::Network {
        v2::Network(self.0.to_record())
    }

    fn from_record(record: v2::Network) -> Result<Self, StateError> {
        Self::new(Persist::from_record(record.0)?).map_err(StateError::Unsupported)
    }
}

impl Persist for Layer {
    type Record = v2::Layer;

    fn to_record(&self) -> v2::Layer {
        v2::Layer {
            weights: v2::Array { v: 1, dim: self.weights.dim(), data: self.weights.iter().copied().collect() },
            bias: v2::Array { v: 1, dim: (self.bias.len(),), data: self.bias.to_vec() },
        }
    }

    fn from_record(v2::Layer { weights, bias }: v2::Layer) -> Result<Self, StateError> {
        let weights = Array2::from_shape_vec(weights.dim, weights.data).map_err(StateError::damaged)?;
        Ok(Self { weights, bias: bias.data.into() })
    }
}
