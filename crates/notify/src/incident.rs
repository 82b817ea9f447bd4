//! What a mail, a message or a page says of an incident or an explanation, beside any report.

use askama::Template;
use jiff::tz::TimeZone;
use watchfire_types::{Change, Exhibit, Explanation, Incident, Notice, ReportStatus, Time, words};

use crate::body::{Section, inline};
use crate::card::moment;
use crate::plot::{Legend, Plot, marks};
use crate::{Console, RenderError};

/// A mail lists so many affected groups and changes, and a page so many causes.
const MAX_AFFECTED: usize = 12;
const MAX_CHANGES: usize = 5;
const MAX_CAUSES: usize = 20;
const ELSEWHERE: &str = "Your service is affected, but the cause lies elsewhere.";
const GOES_ON: &str = "Your reports have resolved. The incident goes on in other services.";

/// The lines that follow a notice's headline.
#[derive(Default)]
pub(crate) struct Story {
    /// The likely cause, or that nothing stands out.
    pub(crate) cause: String,
    /// Each with what is wrong in it.
    pub(crate) affected: Vec<(String, String)>,
    pub(crate) changes: Vec<String>,
}

impl Story {
    pub(crate) fn new(notice: &Notice, zone: &TimeZone) -> Self {
        let Some(incident) = &notice.incident else { return Self::default() };
        let first = match notice.status() {
            ReportStatus::Resolved if incident.status != ReportStatus::Resolved => GOES_ON,
            ReportStatus::Resolved => "While it lasted:",
            _ if notice.is_elsewhere => ELSEWHERE,
            _ => "",
        };
        Self {
            cause: words::one_line(format!("{first} {}", incident.conclusion).trim()),
            ..Self::besides(incident, &notice.report.group, zone)
        }
    }

    fn besides(incident: &Incident, own_group: &str, zone: &TimeZone) -> Self {
        let when = |time: Time| words::moment(time, incident.time, 0, zone);
        let others = Vec::from_iter(incident.affected.iter().filter(|it| it.group != own_group));
        let line = |it: &&watchfire_types::Affected| {
            (words::one_line(&it.group), words::one_line(&format!("{}, since {}", it.summary, when(it.start))))
        };
        let mut affected = Vec::from_iter(others.iter().take(MAX_AFFECTED).map(line));
        let more = others.len() - affected.len();
        affected.extend((more > 0).then(|| (words::count(more, "more service"), "see the incident's page".into())));
        let changes = incident.changes.iter().take(MAX_CHANGES).map(|change| describe(change, &when(change.time)));
        Self { cause: String::new(), affected, changes: changes.collect() }
    }

    /// For a channel of plain text.
    pub(crate) fn lines(&self) -> impl Iterator<Item = String> {
        let groups = Vec::from_iter(self.affected.iter().map(|(group, _)| &group[..])).join(", ");
        let affected = (!groups.is_empty()).then(|| format!("Also affected: {groups}"));
        Some(self.cause.clone()).filter(|cause| !cause.is_empty()).into_iter().chain(affected)
    }
}

fn describe(change: &Change, when: &str) -> String {
    words::one_line(&format!("{when}, {}: {}", change.group.as_deref().unwrap_or("all services"), change.summary))
}

/// `place` takes a name for the plot with its PNG, and gives the address to show that by.
pub(crate) fn section(
    (number, exhibit): (usize, &Exhibit),
    changes: &[Change],
    zone: &TimeZone,
    console: Option<&Console>,
    place: impl FnOnce(&str, Vec<u8>) -> String,
) -> Result<Section, RenderError> {
    let (chart, title) = (&exhibit.chart, words::one_line(&exhibit.title));
    let start = chart.points.iter().map(|point| point.time).rfind(|&time| time <= exhibit.start);
    let stretches = [(start.unwrap_or(exhibit.start), chart.points.last().map_or(exhibit.start, |point| point.time))];
    let changes = &marks(changes, &exhibit.group);
    let png = Plot { chart, stretches: &stretches, legend: Legend::of("since the onset"), changes, zone, width: 600.0 }
        .png()?;
    let image = Some((place(&format!("exhibit-{number}"), png), format!("Plot of {title}")));
    let caption = if exhibit.is_cause { "the likely cause" } else { "" }.into();
    let link = console
        .filter(|_| !exhibit.entity.is_empty())
        .map(|it| it.series([&exhibit.group, &exhibit.entity, &chart.metric]));
    Ok(Section { title, caption, text: words::one_line(&exhibit.text), image, values: Default::default(), link })
}

#[derive(Template)]
#[template(path = "explanation.html")]
struct Body {
    conclusion: String,
    stretch: String,
    /// Each cause's place, score and reason.
    causes: Vec<[String; 3]>,
    more: usize,
    changes: Vec<String>,
    sections: Vec<Section>,
}

#[derive(Template)]
#[template(path = "explanation_page.html")]
struct Whole<'a> {
    title: &'a str,
    body: String,
}

/// An explanation as HTML for a page of the console, with the plots inside.
pub fn explanation_html(
    explanation: &Explanation,
    exhibits: &[Exhibit],
    zone: &TimeZone,
) -> Result<String, RenderError> {
    html(explanation, exhibits, zone, Some(&Console::HERE))
}

fn html(
    explanation: &Explanation,
    exhibits: &[Exhibit],
    zone: &TimeZone,
    console: Option<&Console>,
) -> Result<String, RenderError> {
    let Explanation { causes, changes, start, end, .. } = explanation;
    let row = |cause: &watchfire_types::Cause| {
        [cause.place(), format!("{:.2}", cause.score), cause.reason.clone()].map(|it| words::one_line(&it))
    };
    let body = Body {
        conclusion: words::one_line(&explanation.conclusion),
        stretch: format!("From {} to {}", moment(*start, zone), moment(*end, zone)),
        causes: causes.iter().take(MAX_CAUSES).map(row).collect(),
        more: causes.len().saturating_sub(MAX_CAUSES),
        changes: changes
            .iter()
            .take(MAX_CAUSES)
            .map(|it| describe(it, &words::moment(it.time, *start, 0, zone)))
            .collect(),
        sections: exhibits
            .iter()
            .enumerate()
            .map(|it| section(it, changes, zone, console, inline))
            .collect::<Result<_, _>>()?,
    };
    body.render().map_err(RenderError::from)
}

/// The same as a page of its own.
pub fn explanation_page(
    title: &str,
    explanation: &Explanation,
    exhibits: &[Exhibit],
    zone: &TimeZone,
) -> Result<String, RenderError> {
    Whole { title, body: html(explanation, exhibits, zone, None)? }.render().map_err(RenderError::from)
}
