//! A model's abnormal feature for a person: what its anomalies say together, and its values before and after.

use watchfire_types::{Anomaly, Comparison, Evidence, FeatureChange, ModelHealth, Pattern, Report, words};

/// The statistics that are shares, and those that say little to a reader.
const SHARES: [&str; 3] = ["coverage", "nondefault_coverage", "top_share"];
const UNSHOWN: [&str; 4] = ["p1", "p99", "js", "top_share"];
/// The longest bar, in pixels.
const BAR: f64 = 90.0;
const MAX_NAME_CHARS: usize = 24;

/// A report's anomalies by feature, in the order of each one's most urgent. One that has no feature is by itself.
pub(crate) fn grouped(report: &Report) -> Vec<Vec<&Anomaly>> {
    let mut groups: Vec<Vec<&Anomaly>> = Vec::new();
    for anomaly in &report.anomalies {
        match groups.iter_mut().find(|group| anomaly.feature.is_some() && group[0].feature == anomaly.feature) {
            // For a feature that has no default, its two coverages say the same.
            Some(group) if anomaly.metric.ends_with("coverage") && group.iter().any(|a| a.value == anomaly.value) => {}
            Some(group) => group.push(anomaly),
            None => groups.push(vec![anomaly]),
        }
    }
    groups
}

pub(crate) fn pattern(anomaly: &Anomaly) -> &'static str {
    match (anomaly.evidence, anomaly.pattern, anomaly.end) {
        (Evidence::Stuck | Evidence::TypeChange | Evidence::NoData, ..) => anomaly.evidence.name(),
        (_, Pattern::LevelShift, _) => "level shift",
        (.., None) => "spike or start of a level shift",
        _ => "spike",
    }
}

pub(crate) fn importance(anomaly: &Anomaly) -> String {
    anomaly.importance.map(words::number).unwrap_or_default()
}

/// One line's worth: `mean 31.2, not 34.5`.
pub(crate) fn summary(anomaly: &Anomaly) -> String {
    let statistic = anomaly.metric.strip_prefix(anomaly.feature.as_deref().unwrap_or_default()).unwrap_or_default();
    match anomaly.value.zip(anomaly.expected).filter(|_| anomaly.note.is_none()) {
        Some((value, expected)) => {
            let [now, usual] = [value, expected].map(|number| words::number_beside(number, value - expected));
            words::one_line(&format!("{} {now}, not {usual}", statistic.trim_start_matches(['.', '='])))
        }
        None => pattern(anomaly).into(),
    }
}

/// Whether the model's score moved too.
pub(crate) fn score(health: &ModelHealth) -> Option<String> {
    let score = health.score?;
    let Some(expected) = score.expected else {
        return Some(format!("Too new to judge: its mean is {}", words::number(score.value)));
    };
    let [now, usual] = [score.value, expected]
        .map(|number| words::number_beside(number, (score.value - expected).abs().max(expected.abs() / 1e4)));
    let verdict = if score.moved { "Moved" } else { "Did not move" };
    Some(format!("{verdict}: its mean is {now}, where about {usual} was expected"))
}

/// A [`FeatureChange`] in words.
#[derive(Default)]
pub(crate) struct Values {
    /// A name, the value before and the value now.
    pub(crate) statistics: Vec<[String; 3]>,
    pub(crate) bins: Vec<Bin>,
    pub(crate) examples: String,
}

pub(crate) struct Bin {
    pub(crate) name: String,
    /// Before and now: the share, and the length of its bar.
    pub(crate) shares: [String; 2],
    pub(crate) bars: [u32; 2],
}

impl Values {
    pub(crate) fn new(change: &FeatureChange) -> Self {
        let is_shown = |row: &&Comparison| !UNSHOWN.contains(&row.name.rsplit(' ').next().unwrap_or_default());
        let row = |Comparison { name, before, after, .. }: &Comparison| {
            let difference = before.zip(*after).map_or(f64::INFINITY, |(a, b)| (a - b).abs().max(a.abs() / 100.0));
            let spell = |x: f64| {
                if SHARES.contains(&&name[..]) {
                    format!("{:.1}%", 100.0 * x)
                } else {
                    words::number_beside(x, difference)
                }
            };
            [
                short(&name.replace("nondefault_coverage", "not default")),
                before.map_or("–".into(), spell),
                after.map_or("–".into(), spell),
            ]
        };
        let most = change.distribution.iter().flat_map(|bin| [bin.before, bin.after]).flatten().fold(0.0, f64::max);
        let bin = |Comparison { name, before, after, .. }: &Comparison| Bin {
            name: short(name),
            shares: [before, after].map(|share| share.map_or("–".into(), |share| format!("{:.0}%", 100.0 * share))),
            bars: [before, after].map(|share| (share.unwrap_or(0.0) / most * BAR).round() as u32),
        };
        let examples = change.examples.iter().map(|example| match &example.request_id {
            Some(id) => format!("{} (request {id})", example.value),
            None => example.value.clone(),
        });
        Self {
            statistics: change.statistics.iter().filter(is_shown).map(row).collect(),
            bins: change.distribution.iter().map(bin).collect(),
            examples: words::one_line(&examples.collect::<Vec<_>>().join("; ")),
        }
    }
}

fn short(name: &str) -> String {
    let start: String = name.chars().take(MAX_NAME_CHARS).collect();
    words::one_line(&if start.len() < name.len() { start + "…" } else { start })
}
