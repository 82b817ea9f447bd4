//! A notice or a digest as a MIME message: plain text, and HTML with inline plots.

use askama::Template;
use jiff::tz::TimeZone;
use mail_builder::MessageBuilder;
use mail_builder::headers::address::Address;
use mail_builder::headers::raw::Raw;
use mail_builder::mime::MimePart;
use watchfire_events::{Anomaly, Kind, Notice, Pattern, Priority, Report, ReportStatus, words};

use crate::card::{self, Card, moment};
use crate::digest::Summary;
use crate::plot::Plot;
use crate::{Mailbox, RenderError};

/// Anomalies past this many are counted, and left to the report's event.
const MAX_CARDS: usize = 20;
const UPDATE: &str = "The incident has spread or grown much worse since the last mail.";
const MAX_SUBJECT_BYTES: usize = 200;

struct Letter {
    badge: &'static str,
    color: &'static str,
    summary: String,
    facts: Vec<(String, String)>,
    reasons: Vec<String>,
    cards: Vec<Card>,
    others: Vec<(&'static str, String)>,
    /// Whether it asks for feedback.
    asks: bool,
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

#[derive(Template)]
#[template(path = "digest.html")]
struct DigestHtml<'a> {
    summary: &'a Summary,
}

#[derive(Template)]
#[template(path = "digest.txt")]
struct DigestPlain<'a> {
    summary: &'a Summary,
}

/// A mail that is yet to be addressed.
pub(crate) struct Mail {
    subject: String,
    parts: Vec<MimePart<'static>>,
    /// The id of the mail that it follows.
    thread: Option<String>,
}

impl Mail {
    pub(crate) fn of_digest(summary: &Summary) -> Result<Self, RenderError> {
        let plain = MimePart::new("text/plain", DigestPlain { summary }.render().map_err(RenderError::from)?);
        let html = MimePart::new("text/html", DigestHtml { summary }.render().map_err(RenderError::from)?);
        Ok(Self { subject: format!("[Watchfire] {}", summary.title), parts: vec![plain, html], thread: None })
    }

    /// `id` is the same for every attempt, so that a mail client can drop a duplicate.
    pub(crate) fn addressed(self, id: &str, from: &Mailbox, to: &[Mailbox]) -> Result<Vec<u8>, RenderError> {
        let address = |mailbox: &Mailbox| Address::new_address(mailbox.name.clone(), mailbox.address.to_string());
        let message_id = |id: &str| format!("{id}@{}", from.address.domain());
        let mut message = MessageBuilder::new()
            .from(address(from))
            .to(Address::new_list(to.iter().map(address).collect()))
            .subject(self.subject)
            .message_id(message_id(id))
            .header("Auto-Submitted", Raw::new("auto-generated"))
            .body(MimePart::new("multipart/alternative", self.parts));
        if let Some(first) = &self.thread {
            message = message.in_reply_to(message_id(first)).references(message_id(first));
        }
        message.write_to_vec().map_err(RenderError::from)
    }

    pub(crate) fn of_notice(notice: &Notice, zone: &TimeZone) -> Result<Self, RenderError> {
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
        let html =
            if images.is_empty() { html } else { MimePart::new("multipart/related", [vec![html], images].concat()) };
        let thread = (report.status != ReportStatus::Firing).then(|| format!("{}.1", report.id));
        Ok(Self { subject: subject(report), parts: vec![plain, html], thread })
    }
}

fn subject(report: &Report) -> String {
    let status = match (report.status, report.priority) {
        (ReportStatus::Firing, Priority::P1) => "P1: ".into(),
        (ReportStatus::Firing, _) => String::new(),
        (status, _) => format!("{}: ", card::badge(status)),
    };
    // A mail client would decode `=?…?=` in a name into other text, line breaks included.
    let mut subject = format!("{status}{}", card::headline(report)).replace("=?", "= ?");
    if subject.len() > MAX_SUBJECT_BYTES {
        subject.truncate(subject.floor_char_boundary(MAX_SUBJECT_BYTES));
        subject.push('…');
    }
    subject
}

impl Letter {
    fn new(notice: &Notice, zone: &TimeZone) -> Self {
        let report = &notice.report;
        let color = match report.status {
            ReportStatus::Firing => "#d1242f",
            ReportStatus::Updated => "#b35900",
            ReportStatus::Resolved => "#1a7f37",
        };
        let update = (report.status == ReportStatus::Updated).then_some(UPDATE);
        let (entity, group) = (report.entity.clone(), report.group.clone());
        let mut facts = match notice.kind {
            _ if group == Anomaly::EVERY => vec![("Source", entity)],
            _ if entity.starts_with('(') && entity.ends_with(')') => {
                vec![("Roll-up", entity), ("Group", group)]
            }
            Kind::Server => vec![("Host", entity), ("Service", group)],
            Kind::Model => vec![("Model", entity), ("Product", group)],
        };
        facts.push(("Priority", format!("{}, rank {:.1}", report.priority.name(), report.rank)));
        facts.push(("Since", moment(report.start, zone)));
        facts.extend(
            report.traffic_ratio.map(|ratio| ("Traffic", format!("{} of the product's", words::percent(ratio)))),
        );
        facts.extend(report.labels.iter().map(|(name, value)| (name.as_str(), value.clone())));
        Self {
            badge: card::badge(report.status),
            color,
            summary: words::one_line(&report.summary),
            facts: facts.iter().map(|(name, value)| (words::one_line(name), words::one_line(value))).collect(),
            reasons: update.into_iter().chain(notice.reasons.iter().map(String::as_str)).map(words::one_line).collect(),
            others: card::others(report),
            asks: report.status != ReportStatus::Resolved,
            cards: report.anomalies.iter().take(MAX_CARDS).map(|anomaly| Card::new(anomaly, zone)).collect(),
            more: report.anomalies.len().saturating_sub(MAX_CARDS),
            has_severity: report.anomalies.iter().any(|anomaly| anomaly.pattern != Pattern::NoData),
            id: report.id.clone(),
        }
    }
}
