//! AlerTiger's two stages in burn: the twin of the forward pass in `crate::alertiger`.

use burn::module::{Module, Param};
use burn::nn::Linear;
use burn::tensor::activation::{log_sigmoid, relu, sigmoid, softmax};
use burn::tensor::{Device, Tensor, TensorData};
use ndarray::{Array1, Array2};

use crate::alertiger::{FITS, History, Layer, Part, Window};

/// The quantile of the band's lower edge. The upper edge is at 1 less this.
const TAIL: f32 = 0.025;
/// Past this many spreads, the baseline's squared error grows only linearly, since real statistics have heavy tails.
const SQUARED_UP_TO: f32 = 3.0;
/// A spread counts as no less than the band's width over this.
const SPREADS_IN_BAND: f32 = 6.0;

/// The layers of one [`Part`].
#[derive(Module, Debug)]
pub(super) struct Perceptron {
    layers: Vec<Linear>,
}

impl Perceptron {
    pub(super) fn new(layers: &[Layer], device: &Device) -> Self {
        let linear = |Layer { weights, bias }: &Layer| Linear {
            weight: Param::from_data(
                TensorData::new(weights.t().iter().copied().collect(), [weights.ncols(), weights.nrows()]),
                device,
            ),
            bias: Some(Param::from_data(TensorData::new(bias.to_vec(), [bias.len()]), device)),
        };
        Self { layers: layers.iter().map(linear).collect() }
    }

    pub(super) fn layers(&self) -> Vec<Layer> {
        let layer = |linear: &Linear| {
            let ([inputs, outputs], weights) = (linear.weight.dims(), values(linear.weight.val()));
            Layer {
                weights: Array2::from_shape_fn((outputs, inputs), |(output, input)| weights[input * outputs + output]),
                bias: linear.bias.iter().flat_map(|bias| values(bias.val())).collect(),
            }
        };
        self.layers.iter().map(layer).collect()
    }

    pub(super) fn forward(&self, input: Tensor<2>) -> Tensor<2> {
        self.layers[1..].iter().fold(self.layers[0].forward(input), |x, layer| layer.forward(relu(x)))
    }

    /// The classifier's binary cross-entropy.
    pub(super) fn cross_entropy(&self, inputs: Tensor<2>, labels: Tensor<2>) -> Tensor<1> {
        log_sigmoid(self.forward(inputs) * (labels * 2.0 - 1.0)).mean().neg()
    }
}

/// He's initialisation, from our own generator so that a seed fixes it. A head starts near 0.
pub(super) fn untrained(part: Part, history: History, random: &mut fastrand::Rng) -> Vec<Layer> {
    let sizes = part.sizes(history);
    let layer = |(index, pair): (usize, &[usize])| {
        let is_head = index + 2 == sizes.len() && !matches!(part, Part::Shared);
        let limit = (6.0 / pair[0] as f32).sqrt() * if is_head { 0.1 } else { 1.0 };
        let weights = Array2::from_shape_simple_fn((pair[1], pair[0]), || limit * (2.0 * random.f32() - 1.0));
        Layer { weights, bias: Array1::from_elem(pair[1], 0.05) }
    };
    sizes.windows(2).enumerate().map(layer).collect()
}

/// The first stage: every [`Part`] but the classifier.
#[derive(Module, Debug)]
pub(super) struct Forecaster {
    pub(super) parts: Vec<Perceptron>,
}

impl Forecaster {
    /// A row for each window: the baseline, and the distances to the lower and the upper edge.
    pub(super) fn forward(&self, windows: &[&Window], device: &Device) -> [Tensor<2>; 3] {
        let of = |row: fn(&Window) -> &[f32]| matrix(windows.iter().map(|window| row(window)), device);
        let run = |part: Part, input: Tensor<2>| self.parts[part as usize].forward(input);
        let shared = relu(run(Part::Shared, of(Window::inputs)));
        let weights = softmax(run(Part::Baseline, shared.clone()), 1);
        let mix = |fits: Tensor<2>| (weights.clone() * fits).sum_dim(1);
        let irregularity = sigmoid(run(Part::Irregularity, of(|w| std::slice::from_ref(&w.log_irregularity)))) * 2.0;
        let log_spread = mix(of(|window| &window.log_spreads));
        let reach =
            |part| irregularity.clone() * (log_spread.clone() + run(part, shared.clone()).clamp(-5.0, 5.0)).exp();
        [mix(of(|window| &window.forecasts)), reach(Part::Lower), reach(Part::Upper)]
    }

    /// The paper's `L_MSE + L_l + L_u`. Errors count in spreads of a good fit and not in deviations of the window, or
    /// else a series with a strong pattern and little noise would have no say.
    pub(super) fn loss(&self, windows: &[&Window], targets: &[f32], device: &Device) -> Tensor<1> {
        let column = |values: Vec<f32>| matrix(values.chunks(1), device);
        let spread = |window: &&Window| {
            let mut spreads = window.log_spreads;
            spreads.sort_by(f32::total_cmp);
            spreads[FITS / 5].exp().max(0.01)
        };
        let [baseline, below, above] = self.forward(windows, device);
        // A few values can fit by chance, or because gaps were filled. The band knows better then.
        let by_band = (below.clone() + above.clone()).detach() / SPREADS_IN_BAND;
        let weights = column(windows.iter().map(spread).collect()).max_pair(by_band).recip();
        let error = (column(targets.to_vec()) - baseline) * weights.clone();
        let size = error.clone().abs();
        let capped = size.clone().clamp_max(SQUARED_UP_TO);
        let squared = capped.clone() * (size * 2.0 - capped);
        // The edges take the baseline as it is, so that their losses do not pull at it.
        let pinball = |beyond: Tensor<2>| relu(beyond.clone()) - beyond * TAIL;
        let error = error.detach();
        let edges = pinball(error.clone() - above * weights.clone()) + pinball(error.neg() - below * weights);
        (squared * BASELINE_WEIGHT + edges).mean()
    }
}

/// The paper weighs all three losses alike. In spreads, the squared error is some ten times the other two.
const BASELINE_WEIGHT: f32 = 0.1;

pub(super) fn matrix<'a>(rows: impl ExactSizeIterator<Item = &'a [f32]>, device: &Device) -> Tensor<2> {
    let (count, values) = (rows.len(), rows.flatten().copied().collect::<Vec<f32>>());
    let shape = [count, values.len() / count];
    Tensor::from_data(TensorData::new(values, shape), device)
}

pub(super) fn values<const RANK: usize>(tensor: Tensor<RANK>) -> Vec<f32> {
    tensor.into_data().iter().collect()
}

#[cfg(test)]
mod tests {
    use super::super::examples::examples;
    use super::*;
    use crate::alertiger::{Network, generate};

    #[test]
    fn the_served_forward_pass_equals_burns() {
        let (network, device) = (Network::shipped(), Device::flex());
        for history in History::ALL {
            let examples = examples(&generate(8, 99), history, &mut fastrand::Rng::with_seed(1));
            let windows: Vec<&Window> = examples.iter().map(|example| &example.window).collect();
            let mut parts = Vec::from(Part::ALL.map(|part| Perceptron::new(network.layers(history, part), &device)));
            assert!(Part::ALL.iter().zip(&parts).all(|(&part, own)| own.layers() == network.layers(history, part)));
            let classifier = parts.pop().unwrap();
            let [baseline, below, above] = Forecaster { parts }.forward(&windows, &device).map(values);
            assert!(windows.len() > 100);
            for (at, example) in examples.iter().enumerate() {
                let band = network.forecast(&example.window);
                let inputs = band.classifier_inputs(example.value, &example.window);
                let log_odds = values(classifier.forward(matrix(std::iter::once(&inputs[..]), &device)))[0];
                let served = [band.baseline, band.below, band.above, network.classify(history, &inputs)];
                for (served, trained) in served.into_iter().zip([baseline[at], below[at], above[at], log_odds]) {
                    assert!((served - trained).abs() < 1e-4 * (1.0 + trained.abs()), "{served} and {trained}");
                }
            }
        }
    }
}
