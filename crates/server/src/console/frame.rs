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

use crate::access::{Caller, User};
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
const DONE: [(&str, &str); 10] = [
    ("acknowledged", "Acknowledged. It is not repeated or escalated, unless its priority rises."),
    ("assigned", "The assignment is saved."),
    ("commented", "The comment is saved."),
    ("ending", "Saved. The incident resolves with its source's next step."),
    ("cleared", "The mark is cleared."),
    ("accepted", "Accepted. The report resolves with its source's next step."),
    ("feedback", "Noted. The ranking learns from it within seconds."),
    ("silenced", "The silence is saved."),
    ("subscribed", "The subscription is saved, and holds from the next step."),
    ("tuning", "Done. The series follows within five minutes."),
];
/// These sections can be narrowed to a group, and keep it between them.
const BY_GROUP: [&str; 3] = ["/console", "/console/incidents", "/console/reports"];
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
    /// Whom a proxy has signed in.
    pub(super) user: Option<String>,
    pub(super) undo: Option<Undo>,
}

/// What has just been removed, and the form that brings it back.
#[derive(Clone)]
pub(super) struct Undo {
    pub(super) text: String,
    pub(super) action: &'static str,
    pub(super) fields: Vec<(String, String)>,
}

#[derive(Template)]
#[template(path = "frame.html")]
struct Whole<'a> {
    frame: &'a Frame,
    title: String,
    /// Each one's name and address, and whether the page is in it.
    sections: Vec<(&'a str, String, bool)>,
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
        let Ok(User(user)) = User::from_request_parts(parts, app).await;
        let caller =
            parts.extensions.get::<Caller>().ok_or_else(|| Refusal::internal("the request was not checked"))?;
        Ok(Self {
            can_write: caller.role == Role::Write,
            is_signed_in: caller.has_token,
            can_sign_in: app.access.tokens.iter().any(|(role, _)| *role > caller.role),
            here: parts.uri.path_and_query().map(ToString::to_string).unwrap_or_default(),
            zone: app.views.cluster.config().engine.zone(),
            user,
            undo: None,
        })
    }
}

impl Frame {
    /// For a visitor who is not let in.
    pub(super) fn bare() -> Self {
        Self {
            can_write: false,
            is_signed_in: false,
            can_sign_in: false,
            here: String::new(),
            zone: TimeZone::UTC,
            user: None,
            undo: None,
        }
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

    /// The response carries the refusal, so that a form can be given back in its place.
    pub(super) fn fault(&self, refusal: Refusal) -> Response {
        let title = refusal.0.canonical_reason().unwrap_or("Error");
        let mut response = self.refuse(refusal.0, title, &Fault { title, cause: &refusal.in_words() });
        response.extensions_mut().insert(refusal);
        response
    }

    /// A page that says itself what went wrong.
    pub(super) fn refuse(&self, status: StatusCode, title: &str, body: &impl Template) -> Response {
        self.send(status, title, body).unwrap_or_else(IntoResponse::into_response)
    }

    pub(super) fn send(&self, status: StatusCode, title: &str, body: &impl Template) -> Result<Response, Refusal> {
        let (path, query) = self.here.split_once('?').unwrap_or((&self.here, ""));
        let own =
            SECTIONS.iter().rposition(|(_, address)| path.starts_with(address)).filter(|_| path != super::SIGN_IN);
        let group = query.split('&').find(|pair| pair.starts_with("group=") && BY_GROUP.contains(&path));
        let address =
            |path: &str| group.filter(|_| BY_GROUP.contains(&path)).map_or(path.into(), |it| format!("{path}?{it}"));
        let whole = Whole {
            frame: self,
            title: words::one_line(title),
            sections: (0..)
                .zip(SECTIONS)
                .map(|(index, (name, path))| (name, address(path), Some(index) == own))
                .collect(),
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

impl Refusal {
    /// As a sentence. What Kafka's client says is of use only to whoever runs Watchfire, so that goes to the log.
    pub(super) fn in_words(&self) -> String {
        if self.0 == StatusCode::SERVICE_UNAVAILABLE {
            tracing::warn!(cause = self.1, "a request from the console failed");
            return "Watchfire cannot reach Kafka just now, or is still starting. Try again in a moment.".into();
        }
        let text = self.1.trim_end_matches('.');
        // A field's name keeps its spelling.
        let (first, rest) = text.split_at(usize::from(text.starts_with(|c: char| c.is_ascii_lowercase())));
        let is_field = text.split(' ').next().is_some_and(|word| word.ends_with(':'));
        format!("{}{rest}.", if is_field { first.into() } else { first.to_uppercase() })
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
