//! One self-contained page on a rollout: its verdict, and each metric before and after the change.

use askama::Template;
use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::tz::TimeZone;
use watchfire_rollout_core::{Curve, Finding, Health, Verdict};
use watchfire_types::{ChartPoint, Time, words};

use crate::RenderError;
use crate::card::moment;
use crate::plot::{Legend, Outline, Plot};

/// A finding plots this many of its metrics, those that carry its error first, and lists this many stretches.
const MAX_PLOTS: usize = 6;
const MAX_ROWS: usize = 10;
/// For a wide screen and for a phone: a plot's width, how many times as much it shows before the change as after it,
/// and how many steps at least.
const PLOTS: [(f32, i64, i64); 2] = [(1000.0, 3, 300), (440.0, 1, 30)];

#[derive(Template)]
#[template(path = "rollout.html")]
struct Html<'a> {
    title: &'a str,
    verdict: &'a Verdict,
    period: String,
    sections: Vec<Section<'a>>,
    context: Vec<Figure>,
}

struct Section<'a> {
    finding: &'a Finding,
    figures: Vec<Figure>,
    rows: Vec<[String; 6]>,
}

struct Figure {
    metric: String,
    pngs: [String; 2],
    /// The mean, the median and the 95th percentile, of both periods or both sides.
    statistics: [(&'static str, [String; 3]); 2],
}

fn color(health: &Health) -> &'static str {
    ["#1a7f37", "#b35900", "#d1242f"][*health as usize]
}

fn statistics(mut values: Vec<f64>) -> [String; 3] {
    values.sort_by(f64::total_cmp);
    let quantile = |level: f64| values.get((level * values.len() as f64) as usize).copied();
    let mean = quantile(0.0).map(|_| values.iter().sum::<f64>() / values.len() as f64);
    [mean, quantile(0.5), quantile(0.95)].map(|value| value.map_or("–".into(), words::number))
}

fn figure(
    curve: &Curve,
    stretches: &[(Time, Time)],
    verdict: &Verdict,
    zone: &TimeZone,
) -> Result<Figure, RenderError> {
    let (points, change) = (&curve.chart.points, verdict.change_at);
    let is_canary = curve.finding.is_some_and(|at| verdict.findings[at].monitor == Finding::CANARY);
    let legend = if is_canary { Legend::CANARY } else { Legend::of("anomaly") };
    let [wide, narrow] = PLOTS.map(|(width, times, steps)| {
        let first = change.0 - (times * (verdict.end.0 - change.0)).max(steps * curve.chart.step_millis);
        let (mut outline, changes) = (Outline::default(), &[(change, "change".into())]);
        points.iter().filter(|point| point.time.0 >= first).for_each(|point| outline.push(*point));
        let plot = Plot { chart: &outline.chart(), stretches, legend, changes, zone, width };
        plot.png().map(|png| BASE64_STANDARD.encode(png))
    });
    let (before, after) = points.split_at(points.partition_point(|point| point.time < change));
    let values = |points: &[ChartPoint]| statistics(points.iter().map(|point| point.value).collect());
    let statistics = if is_canary {
        let baseline = after.iter().filter_map(|point| Some(point.band?[1])).collect();
        [("Baseline, at the canary's load", statistics(baseline)), ("Canary", values(after))]
    } else {
        [("Before", values(before)), ("After", values(after))]
    };
    Ok(Figure { metric: curve.chart.metric.clone(), pngs: [wide?, narrow?], statistics })
}

#[derive(Template)]
#[template(source = "{% extends \"sheet.html\" %}{% block body %}{{ evidence|safe }}{% endblock %}", ext = "html")]
struct Sheet<'a> {
    title: &'a str,
    evidence: String,
}

/// The page. `title` names what was judged.
pub fn rollout_page(title: &str, verdict: &Verdict, curves: &[Curve], zone: &TimeZone) -> Result<String, RenderError> {
    Sheet { title, evidence: rollout_evidence(title, verdict, curves, zone)? }.render().map_err(RenderError::from)
}

/// Its content, as HTML for another page.
pub fn rollout_evidence(
    title: &str,
    verdict: &Verdict,
    curves: &[Curve],
    zone: &TimeZone,
) -> Result<String, RenderError> {
    let of = |finding: Option<usize>| {
        curves.iter().filter(move |curve| curve.finding == finding && !curve.chart.points.is_empty())
    };
    let section = |(index, finding): (usize, &'_ Finding)| {
        let carried = |curve: &Curve| {
            let own = finding.stretches.iter().filter(|stretch| stretch.metrics.contains(&curve.chart.metric));
            Vec::from_iter(own.map(|stretch| (stretch.start, Time(stretch.end.0 - curve.chart.step_millis))))
        };
        let mut own: Vec<&Curve> = of(Some(index)).collect();
        own.sort_by_key(|curve| -carried(curve).iter().map(|(start, end)| 1 + end.0 - start.0).sum::<i64>());
        let figures = own.into_iter().take(MAX_PLOTS).map(|curve| figure(curve, &carried(curve), verdict, zone));
        let rows = finding.stretches.iter().take(MAX_ROWS).map(|s| {
            let [value, expected] = s.spelled();
            [
                moment(s.start, zone),
                words::duration(s.end.0 - s.start.0),
                s.metrics.join(", "),
                value,
                expected,
                words::number(s.score),
            ]
        });
        Ok(Section {
            finding: &verdict.findings[index],
            figures: figures.collect::<Result<_, RenderError>>()?,
            rows: rows.collect(),
        })
    };
    let sections = verdict.findings.iter().enumerate().map(section).collect::<Result<_, RenderError>>()?;
    let context = of(None).map(|curve| figure(curve, &[], verdict, zone)).collect::<Result<_, _>>()?;
    let period = format!("Changed on {}. Judged up to {}.", moment(verdict.change_at, zone), moment(verdict.end, zone));
    Html { title, verdict, period, sections, context }.render().map_err(RenderError::from)
}
