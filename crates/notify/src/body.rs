//! All that a mail or a page says of a report and its incident.

use askama::Template;
use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::tz::TimeZone;
use watchfire_rollout_core::Finding;
use watchfire_types::{Anomaly, Change, Chart, Kind, Notice, Pattern, Report, ReportStatus, words};

use crate::card::{Card, moment};
use crate::feature::Values;
use crate::incident::Story;
use crate::plot::{Legend, Plot, marks};
use crate::{Console, RenderError, card, feature, incident};

/// This many of a host's anomalies or a model's features get a section. Then some features get a row in a table, and
/// the rest are counted and left to the report's event.
const MAX_ANOMALIES: usize = 20;
const MAX_FEATURES: usize = 8;
const MAX_ROWS: usize = 30;
/// A section tells of this many of its feature's anomalies besides the first.
const MAX_BESIDES: usize = 4;
const UPDATE: &str = "Since the last mail the trouble has spread or grown much worse, or its likely cause is another.";

#[derive(Template)]
#[template(path = "body.html")]
pub(crate) struct ReportBody {
    pub(crate) badge: &'static str,
    color: &'static str,
    pub(crate) summary: String,
    pub(crate) escalation: Option<String>,
    pub(crate) story: Story,
    pub(crate) runbook: Option<String>,
    /// Line by line.
    pub(crate) notes: Vec<String>,
    pub(crate) facts: Vec<(String, String)>,
    pub(crate) reasons: Vec<String>,
    pub(crate) sections: Vec<Section>,
    /// Each further feature, its importance, and what is wrong with it.
    pub(crate) rows: Vec<[String; 3]>,
    pub(crate) others: Vec<(&'static str, String)>,
    pub(crate) more: usize,
}

pub(crate) struct Section {
    pub(crate) title: String,
    /// A feature's pattern and importance.
    pub(crate) caption: String,
    pub(crate) text: String,
    /// The plot's address and its description.
    pub(crate) image: Option<(String, String)>,
    pub(crate) values: Values,
    /// The address of its series' page.
    pub(crate) link: Option<String>,
}

impl ReportBody {
    /// `place` takes the id of an anomaly with its plot as a PNG, and gives the address to show that by.
    pub(crate) fn new(
        notice: &Notice,
        zone: &TimeZone,
        console: &Console,
        mut place: impl FnMut(&str, Vec<u8>) -> String,
    ) -> Result<Self, RenderError> {
        let (report, mut groups) = (&notice.report, feature::grouped(&notice.report));
        // A model's features stay in order of importance.
        let cause = notice.incident.as_ref().and_then(|it| it.causes.first()).filter(|_| report.model.is_none());
        groups.sort_by_key(|own| cause.is_none_or(|it| (&it.group, &it.metric) != (&report.group, &own[0].metric)));
        let [most, most_rows] = if report.model.is_some() { [MAX_FEATURES, MAX_ROWS] } else { [MAX_ANOMALIES, 0] };
        let changes = notice.incident.as_ref().map_or(&[][..], |incident| &incident.changes);
        let (mut sections, mut later) = (Vec::new(), Vec::new());
        for (number, exhibit) in notice.exhibits.iter().enumerate() {
            let section = incident::section((number, exhibit), changes, zone, Some(console), &mut place)?;
            if exhibit.is_cause { &mut sections } else { &mut later }.push(section);
        }
        let link = |metric: &str| {
            Some(console.rollout(notice).unwrap_or_else(|| console.series([&report.group, &report.entity, metric])))
        };
        for group in groups.iter().take(most) {
            let mut section = Section::new(group, report, !notice.exhibits.is_empty(), zone);
            section.link = link(&group[0].metric);
            let chart_of =
                |anomaly: &Anomaly| notice.charts.iter().find(|(id, _)| *id == anomaly.id).map(|(_, chart)| chart);
            if let Some((anomaly, chart)) = group.iter().find_map(|anomaly| Some((anomaly, chart_of(anomaly)?))) {
                let metric = words::one_line(&chart.metric);
                if anomaly.pattern == Pattern::NoData {
                    section.text += &format!(" The plot shows {metric} up to then.");
                } else if group.len() > 1 || chart.metric != anomaly.metric {
                    section.text += &format!(" The plot shows {metric}.");
                }
                section.link = link(&chart.metric);
                let address = place(&anomaly.id, plot(anomaly, chart, report, changes, zone)?);
                section.image = Some((address, format!("Plot of {metric} with its expected range")));
            }
            sections.push(section);
        }
        sections.append(&mut later);
        let row = |group: &Vec<&Anomaly>| [title(group[0]), feature::importance(group[0]), feature::summary(group[0])];
        let update = (notice.status() == ReportStatus::Updated).then_some(UPDATE);
        Ok(Self {
            badge: card::badge(notice.status()),
            color: match notice.status() {
                ReportStatus::Firing => "#d1242f",
                ReportStatus::Resolved => "#1a7f37",
                _ => "#b35900",
            },
            summary: words::one_line(card::summary(notice)),
            escalation: notice.escalation.as_deref().map(words::one_line),
            story: Story::new(notice, zone),
            runbook: report.runbook.clone(),
            notes: report.notes.iter().flat_map(|notes| notes.lines()).map(words::one_line).collect(),
            facts: facts(notice, zone)
                .iter()
                .map(|(name, value)| (words::one_line(name), words::one_line(value)))
                .collect(),
            reasons: update.into_iter().chain(report.reasons.iter().map(String::as_str)).map(words::one_line).collect(),
            sections,
            rows: groups.iter().skip(most).take(most_rows).map(row).collect(),
            others: card::others(report),
            more: groups.len().saturating_sub(most + most_rows),
        })
    }
}

/// A plot's address within a page.
pub(crate) fn inline(_name: &str, png: Vec<u8>) -> String {
    format!("data:image/png;base64,{}", BASE64_STANDARD.encode(png))
}

/// What a report's mail says, as HTML for a page, with the plots inside.
pub fn report_html(notice: &Notice, zone: &TimeZone) -> Result<String, RenderError> {
    ReportBody::new(notice, zone, &Console::HERE, inline)?.render().map_err(RenderError::from)
}

#[derive(Template)]
#[template(path = "sections.html")]
struct Plots {
    sections: Vec<Section>,
}

/// Of that, only the sections that have a plot.
pub fn plots_html(notice: &Notice, zone: &TimeZone) -> Result<String, RenderError> {
    let mut sections = ReportBody::new(notice, zone, &Console::HERE, inline)?.sections;
    sections.retain(|section| section.image.is_some());
    Plots { sections }.render().map_err(RenderError::from)
}

fn title(anomaly: &Anomaly) -> String {
    words::one_line(anomaly.feature.as_ref().unwrap_or(&anomaly.metric))
}

impl Section {
    fn new(group: &[&Anomaly], report: &Report, is_among_others: bool, zone: &TimeZone) -> Self {
        let (main, Card { title: metric, mut text }) = (group[0], Card::new(group[0], zone));
        if main.feature.is_none() {
            let owner = if report.entity == Anomaly::ALL { &report.group } else { &report.entity };
            let metric = if is_among_others { format!("{}: {metric}", words::one_line(owner)) } else { metric };
            return Self {
                title: metric,
                caption: String::new(),
                text,
                image: None,
                values: Values::default(),
                link: None,
            };
        }
        if main.note.is_none() {
            text = format!("{metric}: {text}");
        }
        // A fault's own statistic may be flagged as a series too.
        let others = Vec::from_iter(group[1..].iter().filter(|anomaly| anomaly.metric != main.metric));
        let besides: Vec<String> = others.iter().take(MAX_BESIDES).map(|anomaly| feature::summary(anomaly)).collect();
        if !besides.is_empty() {
            let more =
                Some(others.len() - besides.len()).filter(|&more| more > 0).map(|more| format!("; and {more} more"));
            text += &format!(" Also: {}{}.", besides.join("; "), more.unwrap_or_default());
        }
        let importance = main.importance.map(|_| format!(", importance {}", feature::importance(main)));
        let mut changes = report.model.iter().flat_map(|model| &model.features);
        Self {
            title: title(main),
            caption: format!("{}{}", feature::pattern(main), importance.unwrap_or_default()),
            text,
            image: None,
            link: None,
            values: changes
                .find(|change| Some(&change.feature) == main.feature.as_ref())
                .map(Values::new)
                .unwrap_or_default(),
        }
    }
}

fn plot(
    anomaly: &Anomaly,
    chart: &Chart,
    report: &Report,
    changes: &[Change],
    zone: &TimeZone,
) -> Result<Vec<u8>, RenderError> {
    let is_silence = anomaly.pattern == Pattern::NoData;
    let drawn = chart.points.last().map_or(anomaly.start, |point| point.time);
    // A chart's points stand at the start of their steps, and an anomaly's start is a sample within one.
    let start = chart.points.iter().map(|point| point.time).rfind(|&time| time <= anomaly.start && !is_silence);
    let stretches = [(start.unwrap_or(anomaly.start), if is_silence { report.time } else { drawn })];
    let usual = Legend::of(if is_silence { "no data" } else { "anomaly" });
    let legend = if anomaly.detector == Finding::CANARY { Legend::CANARY } else { usual };
    Plot { chart, stretches: &stretches, legend, changes: &marks(changes, &anomaly.group), zone, width: 600.0 }.png()
}

fn facts<'a>(Notice { report, kind, .. }: &'a Notice, zone: &TimeZone) -> Vec<(&'a str, String)> {
    let (entity, group) = (report.entity.clone(), report.group.clone());
    let mut facts = match kind {
        _ if group == Anomaly::EVERY => vec![("Source", entity)],
        _ if entity.starts_with('(') && entity.ends_with(')') => vec![("Roll-up", entity), ("Group", group)],
        Kind::Model => vec![("Model", entity), ("Product", group)],
        _ => vec![("Host", entity), ("Service", group)],
    };
    facts.push(("Priority", format!("{}, rank {:.1}", report.priority.name(), report.rank)));
    facts.push(("Since", moment(report.start, zone)));
    let requests = report.model.as_ref().and_then(|model| model.traffic);
    let traffic = [
        requests.map(|requests| format!("{} requests in its latest step", words::number(requests))),
        report.traffic_ratio.map(|ratio| format!("{} of the product's", words::percent(ratio))),
    ];
    facts.extend(traffic.into_iter().flatten().reduce(|a, b| format!("{a}, {b}")).map(|text| ("Traffic", text)));
    facts.extend(report.model.as_ref().and_then(feature::score).map(|text| ("Score", text)));
    facts.extend(report.model.as_ref().and_then(|model| model.cost.clone()).map(|text| ("Cost", text)));
    facts.extend(report.labels.iter().map(|(name, value)| (name.as_str(), value.clone())));
    facts
}
