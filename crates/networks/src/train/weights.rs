//! Dense layers while burn trains them, and their way from and to ndarray.

use burn::grad_clipping::GradientClippingConfig;
use burn::module::{Module, Param};
use burn::optim::{AdamConfig, GradientsParams, ModuleOptimizer};
use burn::tensor::{Device, Tensor, TensorData};
use fastrand::Rng;
use ndarray::Array2;

#[derive(Module, Debug)]
pub(crate) struct Weights {
    all: Vec<Param<Tensor<2>>>,
}

impl Weights {
    pub(crate) fn new(layers: &[[Array2<f32>; 2]], device: &Device) -> Self {
        Self { all: layers.iter().flatten().map(|array| Param::from_data(data(array), device)).collect() }
    }

    /// Each layer's weights and bias.
    pub(crate) fn pairs<M>(&self, of: impl Fn(Tensor<2>) -> M) -> Vec<[M; 2]> {
        self.all.chunks(2).map(|pair| [0, 1].map(|at| of(pair[at].val()))).collect()
    }

    pub(crate) fn descend(self, adam: &mut ModuleOptimizer, rate: f64, loss: &Tensor<1>) -> Self {
        let gradients = GradientsParams::from_grads(loss.backward(), &self);
        adam.step(rate, self, gradients)
    }
}

/// With gradients clipped to that norm.
pub(crate) fn adam(norm: f32) -> ModuleOptimizer {
    AdamConfig::new().with_grad_clipping(Some(GradientClippingConfig::Norm(norm))).init()
}

pub(crate) fn data(array: &Array2<f32>) -> TensorData {
    TensorData::new(array.iter().copied().collect(), [array.nrows(), array.ncols()])
}

pub(crate) fn array(tensor: Tensor<2>) -> Array2<f32> {
    let ([rows, width], values) = (tensor.dims(), tensor.into_data().iter().collect::<Vec<f32>>());
    Array2::from_shape_fn((rows, width), |(row, column)| values[row * width + column])
}

/// Glorot's initialisation for layers of those inputs and outputs, from our own generator so that a seed fixes it.
pub(crate) fn glorot(sizes: Vec<[usize; 2]>, random: &mut Rng) -> Vec<[Array2<f32>; 2]> {
    let layer = |[inputs, outputs]: [usize; 2]| {
        let limit = (6.0 / (inputs + outputs) as f32).sqrt();
        let weights = Array2::from_shape_simple_fn((inputs, outputs), || limit * (2.0 * random.f32() - 1.0));
        [weights, Array2::zeros((1, outputs))]
    };
    sizes.into_iter().map(layer).collect()
}
