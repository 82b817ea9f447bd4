//! Posts reports to Prometheus Alertmanager, by its API v2.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use serde_json::{Value, json};
use tokio::task::JoinSet;
use watchfire_types::{Content, Digest, OutboxMessage, Priority, Report, ReportStatus, Time};

use crate::card::Card;
use crate::digest::Summary;
use crate::http::{Endpoint, Http, HttpClient};
use crate::{Console, SendError, card};

/// In milliseconds: how long an alert fires without a reminder, and how old a reminder may be. The next one is then
/// on its way.
const LIFE: i64 = 5 * 60_000;
const STALE: i64 = 2 * 60_000;
/// Its clock may be this far behind. It takes an end that is still to come for an alert that fires.
const SKEW: i64 = 30_000;
const MAX_CARDS: usize = 5;

/// The settings for Alertmanager.
#[derive(Clone, Debug)]
pub struct Alertmanager {
    /// Every instance of one cluster.
    pub urls: Vec<Endpoint>,
    pub http: Http,
    pub zone: TimeZone,
}

pub(crate) struct Cluster {
    urls: Vec<Endpoint>,
    client: HttpClient,
    zone: TimeZone,
}

impl Cluster {
    pub(crate) fn new(Alertmanager { mut urls, http, zone }: Alertmanager) -> Result<Self, String> {
        for Endpoint(url) in &mut urls {
            let prefix = url.path().trim_end_matches('/').trim_end_matches("/api/v2/alerts").to_owned();
            url.set_path(&format!("{prefix}/api/v2/alerts"));
        }
        Ok(Self { urls, client: HttpClient::new(&http)?, zone })
    }

    /// Why each instance would take no alerts. It posts a list of none.
    pub(crate) async fn check(&self) -> Vec<String> {
        let mut faults = Vec::new();
        for url in &self.urls {
            faults.extend(self.client.post(url, "doctor", &json!([])).await.err().map(|error| error.to_string()));
        }
        faults
    }

    /// Posts to every instance, since they do not pass alerts on. One that takes it is enough.
    pub(crate) async fn send(&self, message: &OutboxMessage, console: &Console) -> Result<bool, SendError> {
        let now = Time::now();
        let body: Value = match &message.content {
            Content::Notice(notice) => json!([self.alert(&notice.report, now, console)]),
            Content::Digest(digest) => json!([self.digest(message, digest, now, console)]),
            Content::Reminder(_) if now.0 - message.time.0 > STALE => return Ok(false),
            Content::Reminder(reports) => reports.iter().map(|report| self.alert(report, now, console)).collect(),
            _ => return Ok(false),
        };
        let mut posts = JoinSet::new();
        for url in &self.urls {
            let (client, url, id, body) = (self.client.clone(), url.clone(), message.id(), body.clone());
            posts.spawn(async move { client.post(&url, &id, &body).await });
        }
        let failures: Vec<SendError> = posts.join_all().await.into_iter().filter_map(Result::err).collect();
        if failures.len() < self.urls.len() {
            failures.iter().for_each(|cause| tracing::warn!(%cause, "one Alertmanager did not take an alert"));
            return Ok(true);
        }
        match failures.into_iter().min() {
            // All alerts go to the same peers, so none can get past this one; and a resolve must not overtake it.
            Some(SendError::Deferred(cause)) => Err(SendError::Passing(cause)),
            failure => failure.map_or(Ok(false), Err),
        }
    }

    /// The labels are the alert's identity, so all that may change is in the annotations.
    fn alert(&self, report: &Report, now: Time, console: &Console) -> Value {
        let given = report.labels.iter().filter(|(_, value)| !value.is_empty());
        let mut labels: BTreeMap<String, &str> = given.map(|(name, value)| (label_name(name), &value[..])).collect();
        let own = [
            ("alertname", "WatchfireAnomaly"),
            ("group", &report.group),
            ("entity", &report.entity),
            ("priority", report.priority.name()),
            ("report", &report.id),
        ];
        labels.extend(own.map(|(name, value)| (name.into(), value)));
        labels.entry("metric".into()).or_insert(card::main_metric(report));
        // The usual routes go by this one.
        labels.entry("severity".into()).or_insert(match report.priority {
            Priority::P1 => "critical",
            Priority::P2 | Priority::P3 => "warning",
            _ => "info",
        });
        let cards = report.anomalies.iter().take(MAX_CARDS).map(|anomaly| Card::new(anomaly, &self.zone));
        let others = card::others(report).into_iter().map(|(title, names)| format!("{title}: {names}"));
        let lines: Vec<String> = cards.map(|card| format!("{}: {}", card.title, card.text)).chain(others).collect();
        // Alertmanager compares both times with its wall clock, and event time may be ahead of that.
        let end = Time(now.0 + if report.status == ReportStatus::Resolved { -SKEW } else { LIFE });
        let mut annotations =
            json!({"summary": report.summary, "description": lines.join("\n"), "rank": report.rank.to_string()});
        for (name, text) in [("runbook_url", &report.runbook), ("notes", &report.notes)] {
            text.iter().for_each(|text| annotations[name] = json!(text));
        }
        json!({
            "labels": labels,
            "annotations": annotations,
            "startsAt": report.start.min(Time(now.0 - SKEW - 1)),
            "endsAt": end,
            "generatorURL": console.report(&report.id),
        })
    }

    fn digest(&self, message: &OutboxMessage, digest: &Digest, now: Time, console: &Console) -> Value {
        let Summary { title, rows, .. } = Summary::new(message, digest, &self.zone, console);
        let lines: Vec<String> = rows.iter().map(|row| format!("{} ({})", row.summary, row.details)).collect();
        json!({
            "labels": {"alertname": "WatchfireDigest", "route": message.route, "priority": "P4", "severity": "info",
                "digest": digest.id},
            "annotations": {"summary": title, "description": lines.join("\n")},
            "startsAt": now,
            // Past the usual wait for a group's next notification.
            "endsAt": Time(now.0 + 3 * LIFE),
        })
    }
}

/// Alertmanager refuses a whole alert for one name that is not of letters, digits and underscores.
fn label_name(name: &str) -> String {
    let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    if name.starts_with(|c: char| c.is_ascii_alphabetic()) { name } else { format!("label_{name}") }
}
