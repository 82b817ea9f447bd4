//! How a network is trained.

/// How to train. Equal schedules and data give equal weights on one kind of processor.
#[derive(Clone, Copy)]
pub struct Schedule<'a> {
    pub epochs: usize,
    pub seed: u64,
    /// The windows in a batch, and the first learning rate.
    pub batch: usize,
    pub rate: f64,
    /// Asked before each batch. It may take its time, and training is given up if it says no.
    pub goes_on: &'a dyn Fn() -> bool,
}
