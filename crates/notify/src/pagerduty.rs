//! Triggers, acknowledges and resolves alerts in PagerDuty, by its Events API v2.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use serde_json::{Value, json};
use watchfire_types::words::{self, clipped};
use watchfire_types::{Content, Notice, OutboxMessage, Priority, ReportStatus, Secret};

use crate::http::{Endpoint, Http, HttpClient};
use crate::post::Post;
use crate::{Console, SendError, card, target};

/// In characters. The first is PagerDuty's, and the second keeps an event well within its 512 KB.
const SUMMARY: usize = 1024;
const DETAILS: usize = 20_000;

/// The settings for PagerDuty.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PagerDuty {
    pub url: Endpoint,
    /// By route.
    pub routing_keys: BTreeMap<String, Secret>,
    pub http: Http,
    pub zone: TimeZone,
}

impl PagerDuty {
    /// Where events go unless the config says otherwise.
    pub const URL: &str = "https://events.pagerduty.com/v2/enqueue";

    pub fn new(url: Endpoint, routing_keys: BTreeMap<String, Secret>, http: Http, zone: TimeZone) -> Self {
        Self { url, routing_keys, http, zone }
    }
}

pub(crate) struct Pager {
    settings: PagerDuty,
    client: HttpClient,
}

impl Pager {
    pub(crate) fn new(settings: PagerDuty) -> Result<Self, String> {
        Ok(Self { client: HttpClient::new(&settings.http)?, settings })
    }

    pub(crate) async fn check(&self) -> Vec<String> {
        Vec::from_iter(self.client.reach(&self.settings.url).await.err())
    }

    /// A digest pages nobody.
    pub(crate) async fn send(&self, message: &OutboxMessage, console: &Console) -> Result<bool, SendError> {
        let (notice, mut event) = match &message.content {
            Content::Acknowledgement(notice) => (notice, json!({"event_action": "acknowledge"})),
            Content::Notice(notice) if notice.status() == ReportStatus::Resolved => {
                (notice, json!({"event_action": "resolve"}))
            }
            Content::Notice(notice) => (notice, trigger(notice, &self.settings.zone, console)),
            _ => return Ok(false),
        };
        // One incident is one alert, whichever of its reports a notice has.
        event["dedup_key"] = json!(notice.incident.as_ref().map_or(&notice.report.id, |incident| &incident.id));
        event["routing_key"] = target(&self.settings.routing_keys, message)?.expose().into();
        self.client.post(&self.settings.url, &message.id(), &event).await.map(|()| true)
    }
}

fn trigger(notice @ Notice { report, .. }: &Notice, zone: &TimeZone, console: &Console) -> Value {
    let Post { lines, links, .. } = Post::of_notice(notice, zone, console);
    let severity = match report.priority {
        Priority::P1 => "critical",
        Priority::P2 => "error",
        Priority::P3 => "warning",
        _ => "info",
    };
    let payload = json!({
        "summary": clipped(&card::headline(notice), SUMMARY),
        "source": words::one_line(&report.entity),
        "severity": severity,
        "timestamp": report.start,
        "group": words::one_line(&report.group),
        "class": words::one_line(card::main_metric(report)),
        "custom_details": {"details": clipped(&lines.join("\n"), DETAILS), "labels": report.labels, "rank": report.rank},
    });
    let links = Vec::from_iter(links.iter().map(|(text, href)| json!({"text": text, "href": href})));
    json!({"event_action": "trigger", "payload": payload, "client": "Watchfire", "client_url": links[0]["href"], "links": links})
}
