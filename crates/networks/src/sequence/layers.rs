//! The networks' layers. A sequence is a matrix for each step, and every layer is made of dense ones.

use super::{Architecture, Design};
use crate::matrix::Matrix;

/// A convolution has the thesis's kernel of 7, and a stride of 2.
const REACH: isize = 3;

pub(crate) struct Output<M> {
    pub(crate) steps: Vec<M>,
    /// In a variational network, the means and the log-variances of the latent values.
    pub(crate) latent: Vec<[M; 2]>,
}

/// Draws latent values from their means and log-variances. With none, the means are used.
pub(crate) type Draw<'a, M> = Option<&'a mut dyn FnMut(&[M; 2]) -> M>;

impl Design {
    /// The inputs and outputs of each dense layer, in the order in which [`forward`] takes them.
    pub(crate) fn sizes(&self) -> Vec<[usize; 2]> {
        let (mut sizes, mut width) = (Vec::new(), self.metrics);
        let is_convolutional = matches!(self.architecture, Architecture::Convolutional { .. });
        for &units in &self.units {
            sizes.push(if is_convolutional { [7 * width, units] } else { [width + units, 4 * units] });
            width = units;
        }
        let (Architecture::Lstm { is_variational } | Architecture::Convolutional { is_variational }) =
            self.architecture
        else {
            sizes.push([width, 1]);
            return sizes;
        };
        sizes.extend(is_variational.then_some([width, 2 * width]));
        for &units in self.units.iter().rev() {
            if is_convolutional {
                sizes.extend([[3 * width, units], [4 * width, units]]);
            } else {
                sizes.push([width + units, 4 * units]);
            }
            width = units;
        }
        sizes.push([width, self.metrics]);
        sizes
    }
}

pub(crate) fn forward<M: Matrix>(
    design: &Design,
    weights: &[[M; 2]],
    steps: Vec<M>,
    mut draw: Draw<'_, M>,
) -> Output<M> {
    let is_convolutional = matches!(design.architecture, Architecture::Convolutional { .. });
    let ((encoder, rest), mut latent) = (weights.split_at(design.units.len()), Vec::new());
    let (mut decoder, last) = (&rest[..rest.len() - 1], &rest[rest.len() - 1]);
    let mut steps = encoder.iter().fold(steps, if is_convolutional { convolution } else { lstm });
    if !is_convolutional {
        steps.drain(..steps.len() - 1);
    }
    if let Architecture::Lstm { is_variational: true } | Architecture::Convolutional { is_variational: true } =
        design.architecture
    {
        let halves = |both: M| [0, 1].map(|half| both.columns(half * both.width() / 2, both.width() / 2));
        latent.extend(steps.iter().map(|step| halves(step.affine(&decoder[0]))));
        steps = latent.iter().map(|both| draw.as_mut().map_or_else(|| both[0].clone(), |draw| draw(both))).collect();
        decoder = &decoder[1..];
    }
    steps = match design.architecture {
        Architecture::Forecaster => steps,
        Architecture::Lstm { .. } => decoder.iter().fold(vec![steps[0].clone(); design.window], lstm),
        Architecture::Convolutional { .. } => decoder.chunks(2).fold(steps, transposed_convolution),
    };
    Output { steps: steps.iter().map(|step| step.affine(last)).collect(), latent }
}

fn lstm<M: Matrix>(steps: Vec<M>, weights: &[M; 2]) -> Vec<M> {
    let units = weights[1].width() / 4;
    let (mut hidden, mut cell) = (steps[0].zeros(units), steps[0].zeros(units));
    let next = |step: &M| {
        let all = M::side_by_side(&[step, &hidden]).affine(weights);
        let gates = all.columns(0, 3 * units).sigmoid();
        let [forget, input, output] = [0, 1, 2].map(|gate| gates.columns(gate * units, units));
        cell = forget.times(cell.clone()).plus(input.times(all.columns(3 * units, units).tanh()));
        hidden = output.times(cell.clone().tanh());
        hidden.clone()
    };
    steps.iter().map(next).collect()
}

/// A dense layer on those steps, with zeros beyond the ends.
fn over<M: Matrix>(steps: &[M], zeros: &M, range: std::ops::RangeInclusive<isize>, weights: &[M; 2]) -> M {
    let parts: Vec<&M> = range.map(|at| steps.get(at as usize).unwrap_or(zeros)).collect();
    M::side_by_side(&parts).affine(weights).tanh()
}

fn convolution<M: Matrix>(steps: Vec<M>, weights: &[M; 2]) -> Vec<M> {
    let zeros = steps[0].zeros(steps[0].width());
    (0..steps.len() as isize).step_by(2).map(|at| over(&steps, &zeros, at - REACH..=at + REACH, weights)).collect()
}

/// Three of the kernel's taps fall on an even step, and the other four on an odd one.
fn transposed_convolution<M: Matrix>(steps: Vec<M>, weights: &[[M; 2]]) -> Vec<M> {
    let zeros = steps[0].zeros(steps[0].width());
    let pair = |at: isize| [0, 1].map(|odd| over(&steps, &zeros, at - 1..=at + 1 + odd, &weights[odd as usize]));
    (0..steps.len() as isize).flat_map(pair).collect()
}
