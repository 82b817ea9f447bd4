//! The recommendations in words, and as JSON.

use std::io::Write;

use anyhow::Result;
use serde_json::json;
use watchfire_detectors_core::tuning::{Preference, Rated, Start};
use watchfire_tuner_core::{Objective, Outcome};
use watchfire_types::words;

use super::{TuneArgs, Tuned};
use crate::args::Layout;
use crate::columns;

pub(super) fn print(tuned: &[Tuned], args: &TuneArgs) -> Result<()> {
    let mut out = std::io::stdout().lock();
    for one @ Tuned { series, outcome, took } in tuned {
        if args.format == Layout::Json {
            let Outcome { recommendations, current, trials, start, period, .. } = outcome;
            let line = json!({
                "series": series.name, "step_millis": series.history.step, "period": period, "start": start,
                "seconds": took.as_secs_f64(), "recommendations": recommendations, "current": current, "trials": trials,
            });
            writeln!(out, "{line}")?;
        } else {
            writeln!(out, "{}\n{}\n", words::one_line(&series.name), summary(one))?;
            columns::write(&headings(args), rows(outcome).iter().map(cells).collect(), &mut out)?;
            writeln!(out)?;
        }
    }
    if args.format == Layout::Table {
        writeln!(out, "{}", legend(args))?;
    }
    Ok(())
}

pub(super) fn summary(Tuned { series, outcome, took }: &Tuned) -> String {
    let (step, steps) = (series.history.step.millis(), series.history.values.len());
    let period = outcome
        .period
        .map_or("no period".into(), |steps| format!("a period of {}", words::duration(steps as i64 * step)));
    let start = match outcome.start {
        Start::Cold => "from the defaults",
        Start::Warm => "from a similar series' best",
        Start::Adopted => "of its cluster's best",
    };
    let failed = Vec::from_iter(outcome.trials.iter().filter_map(|trial| trial.failure.as_ref()));
    let failed = failed.first().map(|first| format!("; {} failed ({first})", failed.len())).unwrap_or_default();
    let advice = match outcome.change() {
        Some(first) => format!("Change to {}, with the settings in row 1.", first.setup.detector.name()),
        None => "Keep the current detector: none is clearly better.".into(),
    };
    let (trials, took) = (words::count(outcome.trials.len(), "trial"), took.as_secs_f64());
    format!(
        "{steps} steps of {}, with {period}. {trials} {start} in {took:.1}s{failed}.\n{advice}",
        words::duration(step)
    )
}

pub(super) fn headings(args: &TuneArgs) -> [&'static str; 9] {
    let score = match args.prefer {
        Preference::Precision => "F0.5",
        Preference::Recall => "F2",
        Preference::F1 => "F1",
    };
    ["Rank", "Detector", score, "Precision", "Recall", "Alarms a day", "MSE-NF", "Threshold", "Settings"]
}

/// The recommendations, and the current detector if it is not among them.
pub(super) fn rows(outcome: &Outcome) -> Vec<(String, &Rated)> {
    let place =
        |(rank, rated): (u8, &Rated)| format!("{rank}{}", if *rated == outcome.current { ", current" } else { "" });
    let rows = (1..).zip(&outcome.recommendations).map(|row| (place(row), row.1));
    rows.chain(outcome.change().map(|_| ("current".into(), &outcome.current))).collect()
}

pub(super) fn cells((place, Rated { setup, measures, .. }): &(String, &Rated)) -> Vec<String> {
    let figures =
        measures.map_or([f64::NAN; 5], |m| [m.f_score, m.precision, m.recall, m.alarms_per_day, m.mse + m.nf]);
    let tuning = setup.tuning.as_ref().map_or(["-".into(), "untuned".into()], |tuning| {
        let settings = Vec::from_iter(tuning.settings.iter().map(|(name, value)| format!("{name}={value}")));
        [tuning.threshold.to_string(), settings.join(" ")]
    });
    let names = [place.clone(), setup.detector.name().into()];
    names.into_iter().chain(figures.map(|figure| format!("{figure:.2}"))).chain(tuning).collect()
}

pub(super) fn legend(args: &TuneArgs) -> String {
    let order = if args.objective == Objective::Faults {
        "\nRow 1 is the safe choice: a higher score comes first only if its lead is clear."
    } else {
        "\nThe order is that of --objective, and not of the F-score."
    };
    format!(
        "Recall is the share found of faults that were injected into the history and hidden from the search.\n\
         Precision counts every alarm on the history itself as false. Both compare detectors, and promise no rate.{order}"
    )
}
