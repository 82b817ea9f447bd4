//! Posts messages as JSON: in a chat's own form, by a template, or as a `text` with the event for programs beside it.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use serde_json::{Value, json};
use watchfire_types::{Channel, Content, OutboxMessage, ReportStatus};

use crate::http::{Endpoint, Http, HttpClient};
use crate::post::Post;
use crate::{BodyTemplate, Console, SendError, chat, target};

/// Slack splits a longer message.
const MAX_TEXT_BYTES: usize = 3500;

/// The settings for webhooks, and for the chats that are reached by one.
#[derive(Clone, Debug)]
pub struct Webhook {
    /// By route.
    pub urls: BTreeMap<String, Endpoint>,
    pub send_resolved: bool,
    pub http: Http,
    pub zone: TimeZone,
}

pub(crate) struct Hook {
    pub(crate) channel: Channel,
    settings: Webhook,
    template: Option<BodyTemplate>,
    client: HttpClient,
}

impl Hook {
    pub(crate) fn new(channel: Channel, settings: Webhook, template: Option<BodyTemplate>) -> Result<Self, String> {
        Ok(Self { channel, client: HttpClient::new(&settings.http)?, settings, template })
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
        let is_end = matches!(&message.content, Content::Notice(it) if it.report.status == ReportStatus::Resolved);
        let post = Post::new(message, &self.settings.zone, console).filter(|_| !is_end || self.settings.send_resolved);
        let Some(post) = post else { return Ok(false) };
        let body = match (self.channel, &self.template) {
            (Channel::Slack, _) => Some(chat::slack(&post)),
            (Channel::Teams, _) => Some(chat::teams(&post)),
            (_, None) => Some(body(message, &post, console)),
            (_, Some(template)) => (template.render(&fields(message, &post, console)))
                .map_err(|cause| SendError::Lasting(format!("webhook.template: {cause}")))?,
        };
        let Some(body) = body else { return Ok(false) };
        self.client.post(target(&self.settings.urls, message)?, &message.id(), &body).await.map(|()| true)
    }
}

fn body(message: &OutboxMessage, post: &Post, console: &Console) -> Value {
    let mut body = json!({"mrkdwn": false, "id": message.id(), "route": message.route});
    let mut lines = vec![post.title.clone()];
    match &message.content {
        Content::Notice(notice) => {
            lines.push(format!("Watchfire report {}", console.report(&notice.report.id)));
            lines.extend(notice.report.runbook.iter().map(|address| format!("Runbook {address}")));
            (body["report"], body["incident"]) = (json!(notice.report), json!(notice.incident));
        }
        Content::Digest(digest) => body["digest"] = json!(digest),
        _ => {}
    }
    let text = [lines, post.lines.clone()].concat().join("\n");
    let (text, cut) = text.split_at(text.floor_char_boundary(MAX_TEXT_BYTES));
    body["text"] = (chat::escape(text) + if cut.is_empty() { "" } else { "…" }).into();
    body
}

/// What a template can use.
pub(crate) fn fields(message: &OutboxMessage, post: &Post, console: &Console) -> Value {
    let mut fields = body(message, post, console);
    let status = if let Content::Notice(notice) = &message.content { notice.status().name() } else { "digest" };
    (fields["title"], fields["lines"]) = (json!(post.title), json!(post.lines));
    (fields["status"], fields["link"]) = (json!(status), json!(post.links.first().map(|(_, address)| address)));
    fields
}
