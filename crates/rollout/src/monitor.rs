//! One monitor's name and settings. `schemas/canary.proto` documents each field.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use watchfire_detectors_core::fitted::{Family, MIN_EFFECT, ModelSettings, Scaling, Season, Start, Trend};
use watchfire_detectors_core::{DetectorKind, Direction};
use watchfire_types::build;

/// What is left out has a default, or is searched for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a monitor")]
pub(crate) struct Monitor {
    #[serde(deserialize_with = "monitor_name")]
    pub(crate) name: DetectorKind,
    pub(crate) targets: Vec<String>,
    pub(crate) context: Vec<String>,
    pub(crate) direction: Direction,
    pub(crate) members: Vec<Monitor>,
    pub(crate) min_effect: Option<f64>,
    pub(crate) z: Option<f64>,
    pub(crate) pruning: Option<f64>,
    pub(crate) threshold_window: Option<usize>,
    pub(crate) smoothing: Option<usize>,
    pub(crate) significance: Option<f64>,
    pub(crate) adapt: Option<usize>,
    pub(crate) trend: Option<Trend>,
    pub(crate) season: Option<Season>,
    pub(crate) period: Option<usize>,
    pub(crate) order: Vec<usize>,
    pub(crate) seasonal_order: Vec<usize>,
    pub(crate) fourier_terms: Option<usize>,
    pub(crate) scaling: Scaling,
    pub(crate) window: Option<usize>,
    pub(crate) units: Vec<usize>,
    pub(crate) epochs: Option<usize>,
    pub(crate) seed: u32,
    pub(crate) start: Start,
    pub(crate) batch: Option<usize>,
    pub(crate) learning_rate: Option<f64>,
    pub(crate) latent: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) tolerance: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) allowance: Option<f64>,
}

fn monitor_name<'de, D: Deserializer<'de>>(from: D) -> Result<DetectorKind, D::Error> {
    let name = String::deserialize(from)?;
    let is_known = DetectorKind::NAMES.contains(&name.as_str());
    name.parse().map_err(|cause| {
        if is_known { D::Error::custom(cause) } else { D::Error::unknown_variant(&name, DetectorKind::NAMES) }
    })
}

impl Monitor {
    /// What its model is fitted with.
    pub(crate) fn model_settings(&self, family: Family) -> ModelSettings {
        let Self {
            trend,
            season,
            period,
            order,
            seasonal_order,
            fourier_terms,
            scaling,
            window,
            units,
            epochs,
            seed,
            start,
            batch,
            learning_rate,
            latent,
            ..
        } = self.clone();
        build!(ModelSettings {
            family,
            trend,
            season,
            period,
            order,
            seasonal_order,
            fourier_terms,
            scaling,
            window,
            units,
            epochs,
            seed,
            start,
            batch,
            learning_rate,
            latent,
        })
    }

    /// How many networks it trains.
    pub(crate) fn networks(&self) -> usize {
        let is_single = |kind: DetectorKind| matches!(kind.family(), Some(Family::Lstm | Family::Donut));
        let members = self.members.iter().filter(|member| is_single(member.name) || member.name.is_joint()).count();
        usize::from(self.name.is_joint()) + self.targets.len() * (members + usize::from(is_single(self.name)))
    }

    /// How far a value must be from `expected` to matter.
    pub(crate) fn least_effect(&self, expected: f64) -> f64 {
        self.min_effect.unwrap_or(MIN_EFFECT) * expected.abs()
    }

    pub(crate) fn heeds(&self, deviation: f64) -> bool {
        self.direction.heeds(deviation)
    }

    /// The fault starts with its field.
    pub(crate) fn check(&self) -> Result<(), String> {
        let mut names: Vec<&String> = self.targets.iter().chain(&self.context).collect();
        names.sort();
        if self.targets.is_empty() {
            return Err("targets: name at least one metric to judge".into());
        } else if let Some(pair) = names.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(format!("targets: {:?} is named twice, as a target or as context", pair[0]));
        } else if self.context.len() > 8 {
            return Err("context: there can be 8 metrics at most".into());
        } else if !self.members.is_empty() && (self.name.family() != Some(Family::Ensemble) || self.members.len() > 9) {
            return Err("members: only an ensemble has them, and 9 at most".into());
        }
        for (at, member) in self.members.iter().enumerate() {
            if member.name.family() == Some(Family::Ensemble)
                || member.members.len() + member.targets.len() + member.context.len() > 0
            {
                return Err(format!("members[{at}]: a member is no ensemble, and takes the ensemble's metrics"));
            }
            member.check_settings().map_err(|fault| format!("members[{at}].{fault}"))?;
        }
        self.check_settings()
    }

    fn check_settings(&self) -> Result<(), String> {
        let count = |value: Option<usize>| value.map(|value| value as f64);
        let ranges = [
            ("min_effect", self.min_effect, 0.0, 100.0),
            ("tolerance", self.tolerance, 0.001, 100.0),
            ("allowance", self.allowance, 1e-9, 1e6),
            ("z", self.z, 0.1, 100.0),
            ("pruning", self.pruning, 0.0, 1.0),
            ("threshold_window", count(self.threshold_window), 10.0, 1e6),
            ("smoothing", count(self.smoothing), 1.0, 1e4),
            ("adapt", count(self.adapt), 10.0, 1e4),
            ("significance", self.significance, 1e-12, 0.5),
            ("period", count(self.period), 2.0, 20_160.0),
            ("fourier_terms", count(self.fourier_terms), 0.0, 20.0),
            ("window", count(self.window), 4.0, 128.0),
            ("epochs", count(self.epochs), 1.0, 100.0),
            ("batch", count(self.batch), 16.0, 512.0),
            ("learning_rate", self.learning_rate, 1e-5, 0.1),
            ("latent", count(self.latent), 1.0, 64.0),
        ];
        let is_outside =
            |(_, value, low, high): &(_, Option<f64>, f64, f64)| value.is_some_and(|x| !(*low..=*high).contains(&x));
        let is_order = |order: &[usize]| matches!(order, [] | [0..=5, 0..=2, 0..=5]);
        if let Some((field, _, low, high)) = ranges.into_iter().find(is_outside) {
            Err(format!("{field}: it must be from {low} to {high}"))
        } else if !is_order(&self.order) || !is_order(&self.seasonal_order) {
            let field = if is_order(&self.order) { "seasonal_order" } else { "order" };
            Err(format!("{field}: give p, d and q, with d up to 2 and the others up to 5"))
        } else if !self.seasonal_order.is_empty() && self.fourier_terms.is_some_and(|terms| terms > 0) {
            Err("fourier_terms: they take the place of `seasonal_order`; keep one of them".into())
        } else if self.units.len() > 3 || self.units.iter().any(|units| !(1..=64).contains(units)) {
            Err("units: give up to 3 layers, of 1 to 64 units each".into())
        } else {
            Ok(())
        }
    }
}
