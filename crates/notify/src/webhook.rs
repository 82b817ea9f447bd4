//! Posts messages as JSON: a `text` that Slack and its kin show, and beside it the event for programs.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use serde_json::{Value, json};
use watchfire_types::{Content, Notice, OutboxMessage, ReportStatus};

use crate::card::Card;
use crate::digest::Summary;
use crate::http::{Endpoint, Http, HttpClient};
use crate::incident::Story;
use crate::{Console, SendError, card, target};

const MAX_CARDS: usize = 5;
const MAX_DIGEST_LINES: usize = 20;
/// Slack splits a longer message.
const MAX_TEXT_BYTES: usize = 3500;

/// The settings for webhooks.
#[derive(Clone, Debug)]
pub struct Webhook {
    /// By route.
    pub urls: BTreeMap<String, Endpoint>,
    pub send_resolved: bool,
    pub http: Http,
    pub zone: TimeZone,
}

pub(crate) struct Hook {
    settings: Webhook,
    client: HttpClient,
}

impl Hook {
    pub(crate) fn new(settings: Webhook) -> Result<Self, String> {
        Ok(Self { client: HttpClient::new(&settings.http)?, settings })
    }

    /// Why each receiver cannot be reached.
    pub(crate) async fn check(&self) -> Vec<String> {
        let mut faults = Vec::new();
        for url in self.settings.urls.values() {
            faults.extend(self.client.reach(url).await.err());
        }
        faults
    }

    pub(crate) async fn send(&self, message: &OutboxMessage, console: &Console) -> Result<bool, SendError> {
        let Some(body) = body(message, &self.settings, console) else { return Ok(false) };
        self.client.post(target(&self.settings.urls, message)?, &message.id(), &body).await.map(|()| true)
    }
}

fn body(message: &OutboxMessage, settings: &Webhook, console: &Console) -> Option<Value> {
    let (lines, name, event) = match &message.content {
        Content::Notice(notice) if notice.report.status != ReportStatus::Resolved || settings.send_resolved => {
            (lines(notice, &settings.zone, console), "report", json!(notice.report))
        }
        Content::Digest(digest) => {
            let summary = Summary::new(message, digest, &settings.zone, console);
            let rows =
                summary.rows.iter().take(MAX_DIGEST_LINES).map(|row| format!("• {} ({})", row.summary, row.details));
            ([summary.title.clone()].into_iter().chain(rows).collect(), "digest", json!(digest))
        }
        _ => return None,
    };
    let mut body = json!({"text": escape(&lines.join("\n")), "mrkdwn": false, "id": message.id(), "route": message.route, name: event});
    if let Content::Notice(notice) = &message.content {
        body["incident"] = json!(notice.incident);
    }
    Some(body)
}

fn lines(notice @ Notice { report, .. }: &Notice, zone: &TimeZone, console: &Console) -> Vec<String> {
    let mut lines =
        vec![format!("{} {}: {}", card::badge(notice.status()), report.priority.name(), card::headline(notice))];
    if report.status != ReportStatus::Resolved {
        lines.extend(Story::new(notice, zone).lines());
        let cards = report.anomalies.iter().take(MAX_CARDS).map(|anomaly| Card::new(anomaly, zone));
        lines.extend(cards.map(|card| format!("• {}: {}", card.title, card.text)));
        lines.extend(card::others(report).into_iter().map(|(title, names)| format!("{title}: {names}")));
    }
    lines.insert(1, format!("Watchfire report {}", console.report(&report.id)));
    lines
}

/// Keeps a name from becoming a link or a call to the whole channel.
fn escape(text: &str) -> String {
    let (text, cut) = text.split_at(text.floor_char_boundary(MAX_TEXT_BYTES));
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    // Mattermost and Discord need no brackets for a mention, and take links in Markdown.
    text.replace('@', "@\u{200b}").replace("](", "]\u{200b}(") + if cut.is_empty() { "" } else { "…" }
}
