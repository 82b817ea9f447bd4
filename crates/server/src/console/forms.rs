//! A form's fields, and what becomes of them when a change fails.

use askama::Template;
use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::{Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;

use super::frame::Frame;
use super::sign_in::{SIGN_IN, SIGN_OUT};
use crate::access::is_from_here;
use crate::{MAX_BODY_BYTES, Refusal};

/// Nobody has typed these.
const UNSEEN: [&str; 8] = ["id", "seen", "opened", "report", "confirmed", "kind", "valid", "for_everyone"];

/// Names and values, as a browser sends them. A name comes once for each box that is ticked.
#[derive(Clone, Default, serde::Deserialize)]
#[serde(transparent)]
pub(super) struct Fields(pub(super) Vec<(String, String)>);

impl Fields {
    pub(super) fn get(&self, name: &str) -> &str {
        self.0.iter().find(|field| field.0 == name).map_or("", |field| field.1.trim())
    }

    /// The same, unless it is empty.
    pub(super) fn given(&self, name: &str) -> Option<&str> {
        Some(self.get(name)).filter(|text| !text.is_empty())
    }

    pub(super) fn set(&mut self, name: &str, value: impl ToString) {
        self.0.retain(|field| field.0 != name);
        self.0.push((name.into(), value.to_string()));
    }
}

impl Refusal {
    /// Whether the change was saved, and why not.
    pub(super) fn of_change(&self) -> String {
        if self.is_unconfirmed() {
            tracing::warn!(cause = self.1, "a change from the console may not be stored");
            return "Kafka has not confirmed this, so it may or may not be saved. It is safe to send it again.".into();
        }
        let cause = match self.0 {
            StatusCode::UNAUTHORIZED => "You are no longer signed in.".into(),
            StatusCode::NOT_FOUND => {
                "What you wanted to change is no longer there. Someone may have removed it.".into()
            }
            _ => self.in_words(),
        };
        format!("Nothing was saved. {cause}")
    }
}

#[derive(Template)]
#[template(path = "unsaved.html")]
struct Unsaved {
    cause: String,
    action: String,
    /// Each with whether it is shown.
    fields: Vec<(String, String, bool)>,
    is_signed_out: bool,
    can_retry: bool,
}

/// Gives a form back with what was typed, if its own page could not: when the session has ended, say.
pub(crate) async fn keep_forms(request: Request, next: Next) -> Response {
    let action = request.uri().path().to_owned();
    let is_form = request.method() == Method::POST && action.starts_with("/console/");
    // Another site's form must not come back as one of ours, a click away from being sent.
    if !is_form || [SIGN_IN, SIGN_OUT].contains(&&action[..]) || is_from_here(&request) != Some(true) {
        return next.run(request).await;
    }
    let (parts, body) = request.into_parts();
    let Ok(body) = to_bytes(body, MAX_BODY_BYTES).await else {
        let cause =
            format!("Nothing was saved. A form can have {MAX_BODY_BYTES} bytes at most; go back and shorten it");
        return Frame::bare().fault(Refusal(StatusCode::PAYLOAD_TOO_LARGE, cause));
    };
    let response = next.run(Request::from_parts(parts, Body::from(body.clone()))).await;
    let Some(refusal) = response.extensions().get::<Refusal>() else { return response };
    let fields = url::form_urlencoded::parse(&body).filter(|(_, value)| !value.is_empty());
    let page = Unsaved {
        cause: refusal.of_change(),
        action,
        fields: fields.map(|(name, value)| (name.to_string(), value.into(), !UNSEEN.contains(&&name[..]))).collect(),
        is_signed_out: refusal.0 == StatusCode::UNAUTHORIZED,
        can_retry: refusal.0 != StatusCode::NOT_FOUND,
    };
    let mut kept = Frame::bare().refuse(refusal.0, "Not saved", &page);
    let carried = [header::WWW_AUTHENTICATE, header::X_CONTENT_TYPE_OPTIONS];
    kept.headers_mut()
        .extend(carried.into_iter().filter_map(|name| Some((name.clone(), response.headers().get(name)?.clone()))));
    kept
}
