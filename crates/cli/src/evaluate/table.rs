//! The measures, for a person and for a program.

use std::io::{Result, Write};

use serde_json::{Value, json};
use watchfire_detectors_core::quality::{Counts, Quality};
use watchfire_types::words;

use super::Contender;
use crate::args::{EvaluateArgs, Judged};
use crate::columns;

/// Each measure's name for a person and in JSON.
const NAMES: [[&str; 2]; 5] = [
    ["point-wise", "point"],
    ["point-adjusted", "adjusted"],
    ["delay-limited", "delayed"],
    ["interval-wise", "interval"],
    ["sequence-wise", "sequence"],
];
const WAITS: [(&str, f64); 2] = [("median", 0.5), ("p90", 0.9)];

fn counts(quality: &Quality) -> [Counts; 5] {
    [quality.point, quality.adjusted, quality.delayed, quality.intervals, quality.sequences]
}

/// A column for each contender.
pub(super) fn write(
    contenders: &[Contender],
    [files, series]: [usize; 2],
    args: &EvaluateArgs,
    out: &mut impl Write,
) -> Result<()> {
    let row = |measure: &str, figure: &str, cell: &dyn Fn(&Quality) -> Option<String>| {
        let cells = contenders.iter().map(|contender| cell(&contender.quality).unwrap_or("-".into()));
        [measure.to_owned(), figure.to_owned()].into_iter().chain(cells).collect::<Vec<String>>()
    };
    let (share, mut rows) = (|share: Option<f64>| Some(format!("{:.3}", share?)), Vec::new());
    for (place, [name, _]) in NAMES.into_iter().enumerate() {
        rows.push(row(name, "precision", &|quality| share(counts(quality)[place].precision())));
        rows.push(row("", "recall", &|quality| share(counts(quality)[place].recall())));
        rows.push(row("", &format!("F{}", args.beta), &|quality| share(counts(quality)[place].f_score(args.beta))));
    }
    rows.push(row("ROC-AUC", "mean", &|quality| share(quality.roc_auc())));
    for (name, (figure, part)) in ["time to alert", ""].into_iter().zip(WAITS) {
        let spoken = |wait: i64| if wait == 0 { "0".into() } else { words::duration(wait) };
        rows.push(row(name, figure, &|quality| quality.time_to_alert(part).map(spoken)));
    }
    let names = contenders.iter().map(|contender| contender.name.clone());
    rows.insert(0, ["MEASURE".into(), String::new()].into_iter().chain(names).collect());
    columns::align(&rows, out)?;

    let Counts { hits, misses, .. } = contenders[0].quality.sequences;
    let (files, incidents) = (words::count(files, "file"), words::count(hits + misses, "incident"));
    let judged = if args.on == Judged::Flags { "the detector's flags, before any filter" } else { "reports" };
    writeln!(out, "\n{files}, {series} labelled series, {incidents}. Judged on {judged}.")?;
    writeln!(out, "The delay is {}, and an interval {}.", words::count(args.delay, "step"), args.interval)
}

/// An object for each contender.
pub(super) fn json(contenders: &[Contender], args: &EvaluateArgs) -> Value {
    let object = |Contender { name, sensitivity, quality, .. }: &Contender| {
        let mut object = json!({"name": name, "beta": args.beta, "roc_auc": quality.roc_auc()});
        if let Some(sensitivity) = sensitivity {
            object["sensitivity"] = json!(sensitivity);
        }
        for ([_, name], counts) in NAMES.into_iter().zip(counts(quality)) {
            object[name] = json!({
                "precision": counts.precision(), "recall": counts.recall(), "f": counts.f_score(args.beta),
                "hits": counts.hits, "false_alarms": counts.false_alarms, "misses": counts.misses,
            });
        }
        for (name, share) in WAITS {
            object["time_to_alert_seconds"][name] =
                json!(quality.time_to_alert(share).map(|wait| wait as f64 / 1000.0));
        }
        object
    };
    contenders.iter().map(object).collect()
}
