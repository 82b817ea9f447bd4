//! A rule's `settings`, `threshold` and `tune`, and what tuning may cost the service.

use std::time::Duration;

use serde::Deserialize;
use toml::Value;
use watchfire_detectors_core::space::Tuning;
use watchfire_detectors_core::tuning::Preference;
use watchfire_service::TuningConfig;
use watchfire_tuner_core::Plan;
use watchfire_types::build;

use super::faults::Faults;
use super::layout;

pub(crate) const MAX_TRIALS: usize = 2000;

/// `true`, `false` or a preference.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Value")]
pub(super) struct Tune(pub(super) Option<Preference>);

impl TryFrom<Value> for Tune {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let tune = value.as_bool().map(|is_on| is_on.then(Preference::default));
        let tune = tune.or_else(|| value.try_into().ok().map(Some));
        tune.map(Self).ok_or("expected true, false, \"precision\", \"recall\" or \"f1\"")
    }
}

pub(super) fn of_rule(written: &layout::Rule, at: &str, faults: &mut Faults) -> Option<Tuning> {
    let fitted = written.detector.and_then(|detector| detector.family());
    let has_context = written.context.as_ref().is_some_and(|metrics| !metrics.0.is_empty());
    if written.tune.is_some_and(|tune| tune.0.is_some()) && fitted.is_some_and(|kind| has_context || !kind.is_single())
    {
        faults.add(&format!("{at}.tune"), "only a detector that is one model of one metric can be tuned");
    }
    let key = written.settings.as_ref().map(|_| "settings").or(written.threshold.map(|_| "threshold"))?;
    let Some(detector) = written.detector.filter(|detector| !detector.is_fitted() || !detector.space().0.is_empty())
    else {
        let names = Plan::DETECTORS.join(", ");
        faults.add(&format!("{at}.{key}"), format!("it needs a `detector` in the same rule, such as {names}"));
        return None;
    };
    let tuning =
        Tuning { settings: written.settings.clone().unwrap_or_default(), threshold: written.threshold.unwrap_or(1.0) };
    for (name, value) in &tuning.settings {
        faults.check(&format!("{at}.settings.{name}"), detector.space().check(name, value));
    }
    if !Tuning::THRESHOLDS.contains(&tuning.threshold) {
        let (low, high) = Tuning::THRESHOLDS.into_inner();
        faults.add(&format!("{at}.threshold"), format!("it must be from {low} to {high}"));
    }
    Some(tuning)
}

pub(super) fn of_service(written: &layout::Tuning, faults: &mut Faults) -> TuningConfig {
    let (cpu, trials) = (written.cpu.unwrap_or(0.25), written.trials.unwrap_or(Plan::default().trials));
    let budget = Duration::from_millis(written.budget.map_or(60_000, |budget| budget.0 as u64));
    if !(0.01..=1.0).contains(&cpu) {
        faults.add("tuning.cpu", "it is a share of one core, from 0.01 to 1");
    }
    if budget < Duration::from_secs(1) {
        faults.add("tuning.budget", "it must be at least 1s");
    }
    if !(1..=MAX_TRIALS).contains(&trials) {
        faults.add("tuning.trials", format!("it must be from 1 to {MAX_TRIALS}"));
    }
    build!(TuningConfig { cpu, budget, trials })
}
