//! Trades a token for a session.

use std::sync::Arc;

use askama::Template;
use axum::Form;
use axum::extract::{Query, Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use serde::Deserialize;

use super::frame::{Frame, link};
use crate::{App, Refusal};

pub(crate) const SIGN_IN: &str = "/console/sign-in";
pub(crate) const SIGN_OUT: &str = "/console/sign-out";

/// Sends a visitor to sign in, if that would help and lose no form.
pub(crate) fn turn_away(refusal: Refusal, request: &Request) -> Response {
    if refusal.0 != StatusCode::UNAUTHORIZED || !request.method().is_safe() {
        return Frame::bare().fault(refusal);
    }
    let wanted = request.uri().path_and_query();
    Redirect::to(&link(SIGN_IN, &[("next", wanted.map_or("", |wanted| wanted.as_str()))])).into_response()
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Fields {
    token: String,
    next: String,
}

#[derive(Template)]
#[template(path = "sign_in.html")]
struct Page {
    next: String,
    is_wrong: bool,
}

pub(super) async fn form(Query(Fields { next, .. }): Query<Fields>) -> Response {
    Frame::bare().show(Ok(("Sign in".into(), Page { next, is_wrong: false })))
}

pub(super) async fn sign_in(State(app): State<Arc<App>>, Form(Fields { token, next }): Form<Fields>) -> Response {
    if app.access.role_of(token.trim()).is_none() {
        return Frame::bare().send(StatusCode::UNAUTHORIZED, "Sign in", &Page { next, is_wrong: true }).into_response();
    }
    // A link must not be able to send a visitor on to another site.
    let is_ours = next.starts_with("/console") && next.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    (
        [(header::SET_COOKIE, app.access.cookie(Some(token.trim())))],
        Redirect::to(if is_ours { &next } else { "/console" }),
    )
        .into_response()
}

pub(super) async fn sign_out(State(app): State<Arc<App>>) -> Response {
    ([(header::SET_COOKIE, app.access.cookie(None))], Redirect::to(SIGN_IN)).into_response()
}
