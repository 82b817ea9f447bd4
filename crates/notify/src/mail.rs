//! A notice as a MIME message: plain text, and HTML with inline plots.

use askama::Template;
use jiff::tz::TimeZone;
use mail_builder::MessageBuilder;
use mail_builder::headers::address::Address;
use mail_builder::headers::raw::Raw;
use mail_builder::mime::MimePart;
use watchfire_events::{Anomaly, Kind, Notice, Pattern, ReportStatus, words};

use crate::card::{Card, moment};
use crate::plot::Plot;
use crate::{Mailbox, RenderError};

/// Anomalies past this many are counted, and left to the report's event.
const MAX_CARDS: usize = 20;
const MAX_SUBJECT_BYTES: usize = 200;

struct Letter {
    badge: &'static str,
    color: &'static str,
    summary: String,
    facts: Vec<(String, String)>,
    reasons: Vec<String>,
    cards: Vec<Card>,
    more: usize,
    has_severity: bool,
    id: String,
}

#[derive(Template)]
#[template(path = "mail.html")]
struct Html<'a> {
    letter: &'a Letter,
}

#[derive(Template)]
#[template(path = "mail.txt")]
struct Plain<'a> {
    letter: &'a Letter,
}

/// The same for every attempt at one event, so that a mail client can drop a duplicate.
pub(crate) fn message_id(notice: &Notice, revision: i64, from: &Mailbox) -> String {
    format!("{}.{revision}@{}", notice.report.id, from.address.domain())
}

pub(crate) fn render(
    notice: &Notice,
    from: &Mailbox,
    to: &[&Mailbox],
    zone: &TimeZone,
) -> Result<Vec<u8>, RenderError> {
    let (mut letter, report) = (Letter::new(notice, zone), &notice.report);
    let mut images = Vec::new();
    for (card, anomaly) in letter.cards.iter_mut().zip(&report.anomalies) {
        let Some((_, chart)) = notice.charts.iter().find(|(id, _)| *id == anomaly.id) else { continue };
        let is_silence = anomaly.pattern == Pattern::NoData;
        let drawn = chart.points.last().map_or(anomaly.start, |point| point.time);
        // A chart's points stand at the start of their steps, and an anomaly's start is a sample within one.
        let start = chart.points.iter().map(|point| point.time).rfind(|&time| time <= anomaly.start && !is_silence);
        let stretches = [(start.unwrap_or(anomaly.start), if is_silence { report.time } else { drawn })];
        let stretch_name = if is_silence { "no data" } else { "anomaly" };
        let png = Plot { chart, stretches: &stretches, stretch_name, zone, width: 600.0 }.png()?;
        let (cid, metric) = (format!("{}@watchfire", anomaly.id), words::one_line(&chart.metric));
        if is_silence {
            card.text += &format!(" The plot shows {metric} up to then.");
        }
        images.push(MimePart::new("image/png", png).inline().cid(cid.clone()));
        card.image = Some((cid, format!("Plot of {metric} with its expected range")));
    }
    let html = MimePart::new("text/html", Html { letter: &letter }.render().map_err(RenderError::from)?);
    let plain = MimePart::new("text/plain", Plain { letter: &letter }.render().map_err(RenderError::from)?);
    let html = if images.is_empty() { html } else { MimePart::new("multipart/related", [vec![html], images].concat()) };

    let address = |mailbox: &Mailbox| Address::new_address(mailbox.name.clone(), mailbox.address.to_string());
    let mut message = MessageBuilder::new()
        .from(address(from))
        .to(Address::new_list(to.iter().map(|mailbox| address(mailbox)).collect()))
        .subject(subject(notice, &letter))
        .message_id(message_id(notice, report.revision, from))
        .header("Auto-Submitted", Raw::new("auto-generated"))
        .body(MimePart::new("multipart/alternative", vec![plain, html]));
    if report.revision > 1 {
        message = message.in_reply_to(message_id(notice, 1, from)).references(message_id(notice, 1, from));
    }
    message.write_to_vec().map_err(RenderError::from)
}

fn subject(notice: &Notice, letter: &Letter) -> String {
    let group = &notice.report.group;
    let group = if group == Anomaly::EVERY { "Watchfire".into() } else { words::one_line(group) };
    let status =
        if notice.report.status == ReportStatus::Firing { String::new() } else { format!("{}: ", letter.badge) };
    // A mail client would decode `=?…?=` in a name into other text, line breaks included.
    let mut subject = format!("{status}[{group}] {}", letter.summary).replace("=?", "= ?");
    if subject.len() > MAX_SUBJECT_BYTES {
        subject.truncate(subject.floor_char_boundary(MAX_SUBJECT_BYTES));
        subject.push('…');
    }
    subject
}

impl Letter {
    fn new(notice: &Notice, zone: &TimeZone) -> Self {
        let report = &notice.report;
        let (badge, color) = match report.status {
            ReportStatus::Firing => ("Firing", "#d1242f"),
            ReportStatus::Updated => ("Updated", "#b35900"),
            ReportStatus::Resolved => ("Resolved", "#1a7f37"),
        };
        let (entity, group) = (report.entity.clone(), report.group.clone());
        let mut facts = match notice.kind {
            _ if group == Anomaly::EVERY => vec![("Source", entity)],
            Kind::Server => vec![("Host", entity), ("Service", group)],
            Kind::Model => vec![("Model", entity), ("Product", group)],
        };
        facts.push(("Since", moment(report.start, zone)));
        facts.extend(
            report.traffic_ratio.map(|ratio| ("Traffic", format!("{} of the product's", words::percent(ratio)))),
        );
        facts.extend(report.labels.iter().map(|(name, value)| (name.as_str(), value.clone())));
        Self {
            badge,
            color,
            summary: words::one_line(&report.summary),
            facts: facts.iter().map(|(name, value)| (words::one_line(name), words::one_line(value))).collect(),
            reasons: notice.reasons.iter().map(|reason| words::one_line(reason)).collect(),
            cards: report.anomalies.iter().take(MAX_CARDS).map(|anomaly| Card::new(anomaly, zone)).collect(),
            more: report.anomalies.len().saturating_sub(MAX_CARDS),
            has_severity: report.anomalies.iter().any(|anomaly| anomaly.pattern != Pattern::NoData),
            id: report.id.clone(),
        }
    }
}
