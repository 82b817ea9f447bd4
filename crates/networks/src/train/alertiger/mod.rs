//! Trains AlerTiger's network as its authors do: first the forecaster, on normal values alone; then the classifier,
//! with the forecaster frozen.

mod examples;
mod model;

use burn::grad_clipping::GradientClippingConfig;
use burn::module::Module;
use burn::optim::{AdamConfig, GradientsParams};
use burn::tensor::{Device, Tensor};
use fastrand::Rng;

use self::examples::{Example, examples};
use self::model::{Forecaster, Perceptron, matrix, untrained, values};
use crate::alertiger::{Band, Epoch, History, Labelled, Layer, Network, Part, Plan, TrainError, Window};

const BATCH: usize = 256;
/// Fewer normal windows than this teach nothing.
const LEAST_EXAMPLES: usize = 50;
/// The classifier starts from nothing only if that many anomalies, and normal values, are outside the band.
const LEAST_OUTSIDE: usize = 20;
/// The highest learning rate, from untrained and from trained weights.
const RATES: [f64; 2] = [5e-3, 1e-3];
/// However few the examples, a stage takes this many steps of Adam for each epoch.
const LEAST_STEPS: usize = 50;

/// Trains the networks for both histories.
pub fn alertiger(series: &[Labelled], plan: &Plan<'_>, mut progress: impl FnMut(Epoch)) -> Result<Network, TrainError> {
    let (mut random, device) = (Rng::with_seed(plan.seed), Device::flex().autodiff());
    let mut trained: [[Vec<Layer>; 6]; 2] = Default::default();
    for history in History::ALL.into_iter().rev() {
        let examples = examples(series, history, &mut random);
        let [first @ .., last] = Part::ALL.map(|part| {
            let given = plan.start.map(|network| network.layers(history, part).to_vec());
            Perceptron::new(&given.unwrap_or_else(|| untrained(part, history, &mut random)), &device)
        });
        let mut trainer = Trainer { plan, history, device: &device, random: &mut random, progress: &mut progress };
        let forecaster = trainer.forecaster(Forecaster { parts: first.into() }, &examples)?;
        let classifier = trainer.classifier(last, &forecaster, &examples)?;
        let parts = forecaster.parts.iter().chain([&classifier]);
        trained[history as usize].iter_mut().zip(parts).for_each(|(layers, part)| *layers = part.layers());
    }
    Network::new(trained).map_err(|cause| TrainError(format!("training went astray: {cause}")))
}

struct Trainer<'a> {
    plan: &'a Plan<'a>,
    history: History,
    device: &'a Device,
    random: &'a mut Rng,
    progress: &'a mut dyn FnMut(Epoch),
}

impl Trainer<'_> {
    fn forecaster(&mut self, model: Forecaster, examples: &[Example]) -> Result<Forecaster, TrainError> {
        let (normal, device): (Vec<&Example>, _) = (examples.iter().filter(|e| !e.is_anomaly).collect(), self.device);
        if normal.len() < LEAST_EXAMPLES {
            let (count, steps) = (normal.len(), self.history.steps());
            return Err(TrainError(format!(
                "only {count} normal values follow {steps} steps of a series that varies; it takes {LEAST_EXAMPLES}"
            )));
        }
        Ok(self.fit("forecaster", model, &normal, |model, batch| {
            let (windows, targets): (Vec<&Window>, Vec<f32>) = batch.iter().map(|e| (&e.window, e.value)).unzip();
            model.loss(&windows, &targets, device)
        }))
    }

    /// It sees only values outside the band, since the joint rule asks it of no others.
    fn classifier(
        &mut self,
        model: Perceptron,
        forecaster: &Forecaster,
        all: &[Example],
    ) -> Result<Perceptron, TrainError> {
        let (mut outside, device) = (Vec::new(), self.device);
        // Off the autodiff device, where graphs that nothing is derived from would pile up and slow every later step.
        let plain = Device::flex();
        let frozen =
            Forecaster { parts: forecaster.parts.iter().map(|part| Perceptron::new(&part.layers(), &plain)).collect() };
        for examples in all.chunks(16 * BATCH) {
            let windows: Vec<&Window> = examples.iter().map(|example| &example.window).collect();
            let [baselines, belows, aboves] = frozen.forward(&windows, &plain).map(values);
            for (at, Example { window, value, is_anomaly }) in examples.iter().enumerate() {
                let band = Band { baseline: baselines[at], below: belows[at], above: aboves[at] };
                if band.excludes(*value) {
                    outside.push((band.classifier_inputs(*value, window), [f32::from(*is_anomaly)]));
                }
            }
        }
        let anomalies = outside.iter().filter(|(_, label)| label[0] > 0.0).count();
        let normal = outside.len() - anomalies;
        if outside.is_empty() || (self.plan.start.is_none() && anomalies.min(normal) < LEAST_OUTSIDE) {
            return Err(TrainError(format!(
                "{anomalies} labelled and {normal} normal values lie outside the band; it takes {LEAST_OUTSIDE} of each"
            )));
        }
        Ok(self.fit("classifier", model, &outside, |model, batch| {
            let inputs = matrix(batch.iter().map(|(inputs, _)| &inputs[..]), device);
            model.cross_entropy(inputs, matrix(batch.iter().map(|(_, label)| &label[..]), device))
        }))
    }

    /// Adam on shuffled batches, at a rate that falls evenly to 0.
    fn fit<M: Module, T>(
        &mut self,
        stage: &'static str,
        mut model: M,
        all: &[T],
        loss: impl Fn(&M, &[&T]) -> Tensor<1>,
    ) -> M {
        let mut adam = AdamConfig::new().with_grad_clipping(Some(GradientClippingConfig::Norm(1.0))).init();
        let (steps, epochs) = (all.len().div_ceil(BATCH).max(LEAST_STEPS), self.plan.epochs);
        let mut order: Vec<&T> = all.iter().cycle().take(steps * BATCH).collect();
        for epoch in 0..epochs {
            self.random.shuffle(&mut order);
            let mut sum = 0.0;
            for (step, batch) in order.chunks(BATCH).enumerate() {
                let left = 1.0 - (epoch * steps + step) as f64 / (epochs * steps) as f64;
                let loss = loss(&model, batch);
                let gradients = GradientsParams::from_grads(loss.backward(), &model);
                model = adam.step(left * RATES[usize::from(self.plan.start.is_some())], model, gradients);
                sum += values(loss)[0];
            }
            let (history, examples) = (self.history, all.len());
            (self.progress)(Epoch { history, stage, number: epoch + 1, examples, loss: sum / steps as f32 });
        }
        model
    }
}
