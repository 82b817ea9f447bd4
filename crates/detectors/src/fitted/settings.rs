//! Which model to fit, and how.

use serde::{Deserialize, Serialize};

/// A kind of fitted detector. Its number is stored in detectors' state and in model files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "u8", try_from = "u8")]
#[non_exhaustive]
pub enum Family {
    #[default]
    HoltWinters = 3,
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

impl Family {
    /// Whether one model takes all of the metrics together.
    pub fn is_joint(self) -> bool {
        matches!(self, Self::LstmAe | Self::LstmVae | Self::ConvAe | Self::ConvVae)
    }

    /// Whether it is one model of one metric.
    pub fn is_single(self) -> bool {
        !self.is_joint() && !matches!(self, Self::Chow | Self::Ensemble)
    }

    /// Whether it is a neural network.
    pub fn is_network(self) -> bool {
        self.is_joint() || matches!(self, Self::Lstm | Self::Donut)
    }
}

impl From<Family> for u8 {
    fn from(family: Family) -> Self {
        family as Self
    }
}

impl TryFrom<u8> for Family {
    type Error = &'static str;

    fn try_from(number: u8) -> Result<Self, Self::Error> {
        use Family::*;
        let all = [HoltWinters, Arima, Prophet, Lstm, LstmAe, LstmVae, ConvAe, ConvVae, Chow, Ensemble, Donut];
        all.into_iter().find(|&family| family as u8 == number).ok_or("no fitted detector has this number")
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scaling {
    #[default]
    Minmax,
    Standard,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Trend {
    None,
    Linear,
    Damped,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Season {
    None,
    Additive,
    Multiplicative,
}

/// Which rounds of a season Holt-Winters takes its first states from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Start {
    #[default]
    All,
    First,
}

/// What is left out has a default, or is searched for. `schemas/canary.proto` documents each field.
///
/// A model file finds its models by a hash of these, in this order.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct ModelSettings {
    pub family: Family,
    pub trend: Option<Trend>,
    pub season: Option<Season>,
    pub period: Option<usize>,
    pub order: Vec<usize>,
    pub seasonal_order: Vec<usize>,
    pub fourier_terms: Option<usize>,
    pub scaling: Scaling,
    pub window: Option<usize>,
    pub units: Vec<usize>,
    pub epochs: Option<usize>,
    pub seed: u32,
    pub start: Start,
    pub batch: Option<usize>,
    pub learning_rate: Option<f64>,
    pub latent: Option<usize>,
}
