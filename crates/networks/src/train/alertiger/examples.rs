//! Labelled series as windows, each with the value that followed it.

use super::Labelled;
use crate::alertiger::{History, Window};

/// An anomaly this long may have left the series at a new level.
const LASTING: usize = 7;
/// The detector keeps clear anomalies out of its windows and misses others, so this share of windows keeps them in.
const UNCLEANED: f64 = 0.15;

pub(super) struct Example {
    pub(super) window: Window,
    /// In the window's unit.
    pub(super) value: f32,
    pub(super) is_anomaly: bool,
}

/// A constant window teaches nothing, and is left out.
pub(super) fn examples(all: &[Labelled], history: History, random: &mut fastrand::Rng) -> Vec<Example> {
    let mut examples = Vec::new();
    for Labelled { first_step, values, labels } in all {
        let cleaned: Vec<f64> =
            values.iter().zip(labels).map(|(&x, &label)| if label { f64::NAN } else { x }).collect();
        for at in (history.steps()..values.len()).filter(|&at| !values[at].is_nan()) {
            let mut runs = labels[at - history.steps()..at].split(|label| !label);
            if runs.any(|run| run.len() >= LASTING) {
                continue;
            }
            let past = if !labels[at] && random.f64() < UNCLEANED { values } else { &cleaned };
            let window = Window::new(history, &past[..at], first_step + at as i64);
            examples.extend(window.and_then(|window| {
                Some(Example { value: window.normalised(values[at])?, window, is_anomaly: labels[at] })
            }));
        }
    }
    examples
}
