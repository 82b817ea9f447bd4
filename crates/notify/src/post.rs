//! What a chat or a pager is told, before it has any channel's form.

use jiff::tz::TimeZone;
use watchfire_types::{Content, Notice, OutboxMessage, ReportStatus, words};

use crate::card::Card;
use crate::digest::Summary;
use crate::incident::Story;
use crate::{Console, card};

const MAX_CARDS: usize = 5;
const MAX_DIGEST_LINES: usize = 20;

/// All of it is plain text.
pub(crate) struct Post {
    pub(crate) title: String,
    pub(crate) lines: Vec<String>,
    /// Each with its text and its address.
    pub(crate) links: Vec<(&'static str, String)>,
}

impl Post {
    /// `None` for what is not for people.
    pub(crate) fn new(message: &OutboxMessage, zone: &TimeZone, console: &Console) -> Option<Self> {
        match &message.content {
            Content::Notice(notice) => Some(Self::of_notice(notice, zone, console)),
            Content::Acknowledgement(notice) => {
                let incident = notice.incident.as_ref()?;
                let title = format!("Acknowledged by {}: {}", incident.acknowledged_by.as_ref()?, incident.summary);
                Some(Self { title: words::one_line(&title), lines: Vec::new(), links: links(notice, console) })
            }
            Content::Digest(digest) => {
                let Summary { title, rows, .. } = Summary::new(message, digest, zone, console);
                let lines =
                    rows.iter().take(MAX_DIGEST_LINES).map(|row| format!("• {} ({})", row.summary, row.details));
                Some(Self {
                    title,
                    lines: lines.collect(),
                    links: vec![("Open the reports", console.page("/console/reports"))],
                })
            }
            _ => None,
        }
    }

    pub(crate) fn of_notice(notice @ Notice { report, .. }: &Notice, zone: &TimeZone, console: &Console) -> Self {
        let title = format!("{} {}: {}", card::badge(notice.status()), report.priority.name(), card::headline(notice));
        let mut lines = Vec::from_iter(notice.escalation.as_deref().map(words::one_line));
        if report.status != ReportStatus::Resolved {
            lines.extend(Story::new(notice, zone).lines());
            lines.extend(report.notes.iter().map(|notes| format!("Notes: {}", words::one_line(notes))));
            let cards = report.anomalies.iter().take(MAX_CARDS).map(|anomaly| Card::new(anomaly, zone));
            lines.extend(cards.map(|card| format!("• {}: {}", card.title, card.text)));
            lines.extend(card::others(report).into_iter().map(|(title, names)| format!("{title}: {names}")));
        }
        Self { title, lines, links: links(notice, console) }
    }
}

fn links(notice @ Notice { report, incident, .. }: &Notice, console: &Console) -> Vec<(&'static str, String)> {
    let all = [
        incident.as_ref().map(|incident| ("Open the incident", console.incident(&incident.id))),
        console.rollout(notice).map(|address| ("Open the rollout", address)),
        Some(("Open the report", console.report(&report.id))),
        report.runbook.clone().map(|address| ("Runbook", address)),
    ];
    all.into_iter().flatten().collect()
}
