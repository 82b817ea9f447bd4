//! A notice or a digest as a MIME message: plain text, and HTML with inline plots.

use askama::Template;
use jiff::tz::TimeZone;
use mail_builder::MessageBuilder;
use mail_builder::headers::address::Address;
use mail_builder::headers::raw::Raw;
use mail_builder::mime::MimePart;
use watchfire_types::{Notice, Priority, ReportStatus};

use crate::body::ReportBody;
use crate::digest::Summary;
use crate::{Console, Mailbox, RenderError, card};

const MAX_SUBJECT_BYTES: usize = 200;
const LINE_BYTES: usize = 78;

/// What a mail says under its body.
struct Footer<'a> {
    id: &'a str,
    /// The address of its page.
    link: String,
    /// That of its incident's page.
    incident: Option<String>,
    rollout: Option<String>,
    /// Whether it asks for feedback.
    asks: bool,
    has_severity: bool,
}

#[derive(Template)]
#[template(path = "mail.html")]
struct Html<'a> {
    body: &'a ReportBody,
    footer: &'a Footer<'a>,
}

#[derive(Template)]
#[template(path = "mail.txt")]
struct Plain<'a> {
    body: &'a ReportBody,
    footer: &'a Footer<'a>,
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
            .message_id(message_id(id))
            .header("Auto-Submitted", Raw::new("auto-generated"))
            .body(MimePart::new("multipart/alternative", self.parts));
        if let Some(first) = &self.thread {
            message = message.in_reply_to(message_id(first)).references(message_id(first));
        }
        // The library would put a tab where it folds plain text.
        let is_plain = self.subject.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        let (mut bytes, message) =
            if is_plain { (folded(&self.subject), message) } else { (Vec::new(), message.subject(self.subject)) };
        message.write_to(&mut bytes).map_err(RenderError::from)?;
        Ok(bytes)
    }

    pub(crate) fn of_notice(notice: &Notice, zone: &TimeZone, console: &Console) -> Result<Self, RenderError> {
        let (report, mut images) = (&notice.report, Vec::new());
        let body = &ReportBody::new(notice, zone, console, |id, png| {
            images.push(MimePart::new("image/png", png).inline().cid(format!("{id}@watchfire")));
            format!("cid:{id}@watchfire")
        })?;
        let has_severity = report.anomalies.iter().any(|anomaly| anomaly.lower.is_some());
        let footer = &Footer {
            id: &report.id,
            link: console.report(&report.id),
            incident: notice.incident.as_ref().map(|incident| console.incident(&incident.id)),
            rollout: console.rollout(notice),
            asks: report.status != ReportStatus::Resolved,
            has_severity,
        };
        let html = MimePart::new("text/html", Html { body, footer }.render().map_err(RenderError::from)?);
        let plain = MimePart::new("text/plain", Plain { body, footer }.render().map_err(RenderError::from)?);
        let html =
            if images.is_empty() { html } else { MimePart::new("multipart/related", [vec![html], images].concat()) };
        let thread = (notice.status() != ReportStatus::Firing)
            .then(|| format!("{}.1", notice.follows.as_ref().unwrap_or(&report.id)));
        Ok(Self { subject: subject(notice), parts: vec![plain, html], thread })
    }
}

/// The header of a subject in plain ASCII. It breaks before a space, so that it unfolds to what it was.
fn folded(subject: &str) -> Vec<u8> {
    let (mut header, mut line_start) = (String::from("Subject:"), 0);
    for (at, word) in subject.split(' ').enumerate() {
        if at > 0 && !word.is_empty() && header.len() - line_start + word.len() >= LINE_BYTES {
            header += "\r\n";
            line_start = header.len();
        }
        header.extend([" ", word]);
    }
    (header + "\r\n").into_bytes()
}

fn subject(notice: &Notice) -> String {
    let status = match (notice.status(), notice.report.priority) {
        (_, priority) if notice.escalation.is_some() => format!("Escalated {}: ", priority.name()),
        (ReportStatus::Firing, Priority::P1) => "P1: ".into(),
        (ReportStatus::Firing, _) => String::new(),
        (status, _) => format!("{}: ", card::badge(status)),
    };
    // A mail client would decode `=?…?=` in a name into other text, line breaks included.
    let mut subject = format!("{status}{}", card::headline(notice)).replace("=?", "= ?");
    if subject.len() > MAX_SUBJECT_BYTES {
        subject.truncate(subject.floor_char_boundary(MAX_SUBJECT_BYTES));
        subject.push('…');
    }
    subject
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_subject_unfolds_to_itself() {
        let subject = "latency_p99_ms 4.8 times  as high ".repeat(5) + "since 22:10";
        let header = String::from_utf8(folded(&subject)).unwrap();
        assert!(header.lines().count() == 3 && header.lines().all(|line| line.len() <= LINE_BYTES), "{header}");
        assert_eq!(header.replace("\r\n", ""), format!("Subject: {subject}"));
    }
}
