//! Refuses a parameter that a JSON route does not know, since its answer would pass for a narrowed one.

use axum::extract::Request;
use axum::http::Method;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use watchfire_types::words;

use crate::Refusal;

/// `None` for a route that checks its own.
fn known(method: &Method, path: &str) -> Option<&'static [&'static str]> {
    Some(match path {
        _ if method != Method::GET => &[],
        "/reports" | "/incidents" => {
            &["q", "group", "status", "from", "to", "label", "priority", "order", "limit", "offset"]
        }
        "/entities" => &["q", "group", "limit"],
        "/series" => &["group", "entity", "metric"],
        "/changes" => &["group", "from", "to", "limit", "offset"],
        "/dead-letters" => &["topic", "reason", "limit", "offset"],
        "/explain" => return None,
        _ => &[],
    })
}

pub(crate) async fn check(request: Request, next: Next) -> Response {
    let mut given = url::form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
    let known = known(request.method(), request.uri().path());
    match known.and_then(|known| Some((given.find(|(name, _)| !known.contains(&&name[..]))?.0, known))) {
        Some((name, known)) => {
            let known = if known.is_empty() { "none".into() } else { known.join(", ") };
            let name = words::clipped(&name, 80);
            Refusal::invalid(format!("there is no parameter {name:?}; this route takes {known}")).into_response()
        }
        None => next.run(request).await,
    }
}
