//! How a model is doing, as tables that the console and the page of a backtest both show.

use watchfire_types::{FeatureView, ModelView, PerformanceView, SegmentView, words};

/// What a reader of an estimate must know.
pub const ESTIMATE_NOTE: &str =
    "An estimate is from the scores alone. It sees a change in the inputs, but not concept drift.";

/// A table of text.
#[non_exhaustive]
pub struct ModelTable {
    pub title: &'static str,
    pub headings: &'static [&'static str],
    pub rows: Vec<Vec<String>>,
    /// What is said in place of no rows.
    pub if_empty: &'static str,
}

fn spelled(value: Option<f64>, spell: fn(f64) -> String) -> String {
    value.map_or("–".into(), spell)
}

fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

fn performance(PerformanceView { title, is_estimate, error, count, chart, .. }: &PerformanceView) -> Vec<String> {
    let last = chart.points.last();
    vec![
        title.clone(),
        format!("{} ± {}", spelled(last.map(|point| point.value), words::number), words::number(1.96 * error)),
        spelled(last.and_then(|point| point.band).map(|[_, usual, _]| usual), words::number),
        words::count(*count as u64, if *is_estimate { "score" } else { "label" }),
    ]
}

fn feature(FeatureView { name, bearing, drift, mean, coverage, is_broken, .. }: &FeatureView) -> Vec<String> {
    let both = |[now, usual]: &[Option<f64>; 2], spell: fn(f64) -> String| match now.or(*usual) {
        Some(_) => format!("{} ({})", spelled(*now, spell), spelled(*usual, spell)),
        None => "–".into(),
    };
    let has_drifted = drift[0].is_some_and(|now| now > 0.2f64.max(2.0 * drift[1].unwrap_or(0.0)));
    let state = [(*is_broken, "Broken"), (has_drifted, "Drifting")].into_iter().find(|(is, _)| *is);
    vec![
        words::one_line(name),
        state.map_or("Normal", |(_, state)| state).into(),
        spelled(*bearing, percent),
        both(drift, |psi| format!("{psi:.2}")),
        both(mean, words::number),
        both(coverage, percent),
    ]
}

fn segment(SegmentView { feature, value, share, score, error, .. }: &SegmentView) -> Vec<String> {
    let name = words::one_line(&format!("{feature} = {value}"));
    vec![name, percent(*share), spelled(*score, words::number), spelled(*error, words::number)]
}

/// Its performance, its features and its segments.
pub fn model_tables(view: &ModelView) -> [ModelTable; 3] {
    [
        ModelTable {
            title: "Performance",
            headings: &["Statistic", "Latest, within 95%", "Usual", "From"],
            rows: view.performance.iter().map(performance).collect(),
            if_empty: "It has had no labels, and no reference to estimate from.",
        },
        ModelTable {
            title: "Features in the latest step (and as usual)",
            headings: &["Feature", "State", "Bearing on the score", "Drift, as PSI", "Mean", "Coverage"],
            rows: view.features.iter().map(feature).collect(),
            if_empty: "It takes 20 inferences in a step, and a rule that does not set examples = false.",
        },
        ModelTable {
            title: "Segments in the latest step",
            headings: &["Segment", "Share", "Mean score", "Mean error"],
            rows: view.segments.iter().map(segment).collect(),
            if_empty: "No category has enough of the requests.",
        },
    ]
}
