//! What every page has around it, and how one is sent.

use std::sync::Arc;

use askama::Template;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Redirect, Response};
use jiff::tz::TimeZone;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use watchfire_types::{Time, words};

use crate::access::Caller;
use crate::{App, Refusal, Role};

/// Reports come with their mail's inline styles and plots. No script runs but the console's own.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; \
    connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";
const SECTIONS: [(&str, &str); 9] = [
    ("Overview", "/console"),
    ("Incidents", "/console/incidents"),
    ("Explain", "/console/explain"),
    ("Reports", "/console/reports"),
    ("Silences", "/console/silences"),
    ("Subscriptions", "/console/subscriptions"),
    ("Rollouts", "/console/rollouts"),
    ("Tuning", "/console/tuning"),
    ("Dead letters", "/console/dead-letters"),
];
/// What a page says after a change, by its parameter `done`. So no link can put words on a page.
const DONE: [(&str, &str); 7] = [
    ("accepted", "Accepted. The report resolves with its source's next step."),
    ("feedback", "Noted. The ranking learns from it within seconds."),
    ("silenced", "The silence is in force."),
    ("ended", "The silence has ended."),
    ("subscribed", "The subscription is saved, and holds from the next step."),
    ("unsubscribed", "The subscription is removed."),
    ("tuning", "Done. The series follows within five minutes."),
];
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// The visitor and the place, for a page's own use too.
#[derive(Clone)]
pub(super) struct Frame {
    pub(super) can_write: bool,
    is_signed_in: bool,
    can_sign_in: bool,
    /// The path and the query.
    here: String,
    pub(super) zone: TimeZone,
}

#[derive(Template)]
#[template(path = "frame.html")]
struct Whole<'a> {
    frame: &'a Frame,
    title: String,
    /// Each one's name and address, and whether the page is in it.
    sections: Vec<(&'a str, &'a str, bool)>,
    done: Option<&'a str>,
    body: String,
}

#[derive(Template)]
#[template(path = "fault.html")]
struct Fault<'a> {
    title: &'a str,
    cause: &'a str,
}

impl FromRequestParts<Arc<App>> for Frame {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Refusal> {
        let caller =
            parts.extensions.get::<Caller>().ok_or_else(|| Refusal::internal("the request was not checked"))?;
        Ok(Self {
            can_write: caller.role == Role::Write,
            is_signed_in: caller.has_token,
            can_sign_in: app.access.tokens.iter().any(|(role, _)| *role > caller.role),
            here: parts.uri.path_and_query().map(ToString::to_string).unwrap_or_default(),
            zone: app.views.cluster.config().engine.zone(),
        })
    }
}

impl Frame {
    /// For a visitor who is not let in.
    pub(super) fn bare() -> Self {
        Self { can_write: false, is_signed_in: false, can_sign_in: false, here: String::new(), zone: TimeZone::UTC }
    }

    pub(super) fn moment(&self, time: Time) -> String {
        time.timestamp().to_zoned(self.zone.clone()).strftime("%-d %b %Y, %H:%M %Z").to_string()
    }

    pub(super) fn sign_in(&self) -> String {
        link(super::SIGN_IN, &[("next", &self.here)])
    }

    /// A page with its title, or else one that says what went wrong.
    pub(super) fn show(&self, page: Result<(String, impl Template), Refusal>) -> Response {
        page.and_then(|(title, body)| self.send(StatusCode::OK, &title, &body))
            .unwrap_or_else(|refusal| self.fault(refusal))
    }

    /// Goes on to a page that says what was `done`.
    pub(super) fn after(&self, change: Result<impl Sized, Refusal>, path: &str, done: &str) -> Response {
        change.map_or_else(
            |refusal| self.fault(refusal),
            |_| Redirect::to(&link(path, &[("done", done)])).into_response(),
        )
    }

    pub(super) fn fault(&self, Refusal(status, cause): Refusal) -> Response {
        let title = status.canonical_reason().unwrap_or("Error");
        self.send(status, title, &Fault { title, cause: &cause }).unwrap_or_else(IntoResponse::into_response)
    }

    pub(super) fn send(&self, status: StatusCode, title: &str, body: &impl Template) -> Result<Response, Refusal> {
        let (path, query) = self.here.split_once('?').unwrap_or((&self.here, ""));
        let own =
            SECTIONS.iter().rposition(|(_, address)| path.starts_with(address)).filter(|_| path != super::SIGN_IN);
        let whole = Whole {
            frame: self,
            title: words::one_line(title),
            sections: (0..).zip(SECTIONS).map(|(index, (name, address))| (name, address, Some(index) == own)).collect(),
            done: DONE.iter().find(|(name, _)| query.strip_prefix("done=") == Some(name)).map(|(_, text)| *text),
            body: body.render().map_err(Refusal::internal)?,
        };
        let headers = [
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::REFERRER_POLICY, "same-origin"),
            (header::CACHE_CONTROL, "no-store"),
        ];
        Ok((status, headers, Html(whole.render().map_err(Refusal::internal)?)).into_response())
    }
}

/// Text as a part of an address.
pub(super) fn escaped(text: &str) -> String {
    utf8_percent_encode(text, ESCAPED).to_string()
}

/// A path with a query.
pub(super) fn link(path: &str, query: &[(&str, &str)]) -> String {
    let pairs: Vec<String> = query.iter().map(|(name, value)| format!("{name}={}", escaped(value))).collect();
    format!("{path}?{}", pairs.join("&"))
}
