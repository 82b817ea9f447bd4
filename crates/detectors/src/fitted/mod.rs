//! Detectors that are fitted to a history: the forecasters, autoencoders and Chow's test of the thesis on rollouts.
//!
//! As a [`Detector`](crate::Detector), each is fitted in the background on a trailing history. A rollout's monitors
//! use the same [`models`] directly, on the period before a change.

mod background;
pub mod chow;
pub mod linear;
pub mod models;
mod online;
mod scorer;
mod settings;
mod spaces;
pub mod threshold;

pub use self::online::FittedDetector;
pub use self::scorer::Trained;
pub use self::settings::{Family, ModelSettings, Scaling, Season, Start, Trend};
use crate::entry::{Algorithm, Entry};
use crate::space::Space;

/// The highest score.
pub const MAX_SCORE: f64 = 1000.0;
/// By default, a move of less than this share of the expected value does not matter.
pub const MIN_EFFECT: f64 = 0.02;

const fn entry(name: &'static str, family: Family, space: Space) -> Entry {
    Entry { name, version: 1, space, algorithm: Algorithm::Fitted(family) }
}

pub(crate) const HOLT_WINTERS: Entry = entry("holt-winters", Family::HoltWinters, spaces::HOLT_WINTERS);
pub(crate) const ARIMA: Entry = entry("arima", Family::Arima, spaces::ARIMA);
pub(crate) const PROPHET: Entry = entry("prophet", Family::Prophet, Space(&[]));
pub(crate) const LSTM: Entry = entry("lstm", Family::Lstm, spaces::LSTM);
pub(crate) const LSTM_AE: Entry = entry("lstm-ae", Family::LstmAe, Space(&[]));
pub(crate) const LSTM_VAE: Entry = entry("lstm-vae", Family::LstmVae, Space(&[]));
pub(crate) const CONV_AE: Entry = entry("conv-ae", Family::ConvAe, Space(&[]));
pub(crate) const CONV_VAE: Entry = entry("conv-vae", Family::ConvVae, Space(&[]));
pub(crate) const CHOW: Entry = entry("chow", Family::Chow, Space(&[]));
pub(crate) const ENSEMBLE: Entry = entry("ensemble", Family::Ensemble, Space(&[]));
pub(crate) const DONUT: Entry = entry("donut", Family::Donut, spaces::DONUT);
