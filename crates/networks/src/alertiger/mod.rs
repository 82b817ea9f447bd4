//! AlerTiger's network (Xu et al., 2023, section 3.2.2).
//!
//! A [`Window`] of the last 14 or 28 steps goes through a [`Network`], whose first stage gives a [`Band`] and whose
//! second gives the probability of an anomaly. [`generate`] makes series to [train](crate::train::alertiger) one on.

mod generator;
mod network;
mod window;

pub use self::generator::generate;
pub use self::network::{Band, Layer, Network, Part};
pub use self::window::{FITS, History, OMITTED, WEEK, Window, weekday};

/// A series with a value for each step, or NaN, and which of them are anomalous.
#[derive(Clone)]
pub struct Labelled {
    /// Counted from 1970, so that a daily series' weekdays follow from it.
    pub first_step: i64,
    pub values: Vec<f64>,
    pub labels: Vec<bool>,
}

/// How to train. Equal plans and series give equal weights on one kind of processor.
pub struct Plan<'a> {
    pub seed: u64,
    pub epochs: usize,
    /// The weights to fine-tune. With none, training starts from random ones.
    pub start: Option<&'a Network>,
}

/// An epoch of one stage has ended.
pub struct Epoch {
    pub history: History,
    /// `forecaster` or `classifier`.
    pub stage: &'static str,
    /// From 1.
    pub number: usize,
    pub examples: usize,
    pub loss: f32,
}

/// The series do not give a network.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct TrainError(pub(crate) String);
