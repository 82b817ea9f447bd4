//! Who may see and change things. Every request passes [`guard`], so a new route is closed unless it is listed as open.

mod session;

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use watchfire_types::Secret;

use crate::{App, Refusal, console, rollouts};

/// What a caller may do. Each role includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Health and metrics only.
    None,
    Read,
    Write,
}

/// The server's rules of access.
#[derive(Clone, Debug)]
pub struct Access {
    pub tokens: Vec<(Role, Secret)>,
    /// The role of any caller, and that of one who addresses the server as localhost.
    pub anonymous: Role,
    pub local: Role,
    /// Whether browsers reach it by HTTPS, so that they should keep its cookie to that.
    pub is_https: bool,
    /// The header in which a proxy names whom it has signed in. It grants no role.
    pub user_header: Option<String>,
}

/// The name in that header, if there is one.
pub(crate) struct User(pub(crate) Option<String>);

impl FromRequestParts<Arc<App>> for User {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Infallible> {
        // A proxy that adds its own value puts it after any that a client has sent.
        let value = app.access.user_header.as_ref().and_then(|name| parts.headers.get_all(name).iter().next_back());
        let name = value.map(|value| String::from_utf8_lossy(value.as_bytes()).trim().to_owned());
        Ok(Self(name.filter(|name| !name.is_empty())))
    }
}

/// Who a request is from.
#[derive(Clone, Copy)]
pub(crate) struct Caller {
    pub(crate) role: Role,
    pub(crate) has_token: bool,
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

/// HTTP/2 has the host in the address.
fn host(request: &Request) -> &str {
    text(request.headers(), "host")
        .or(request.uri().authority().map(|authority| authority.as_str()))
        .unwrap_or_default()
}

impl Access {
    pub(crate) fn role_of(&self, token: &str) -> Option<Role> {
        self.tokens.iter().filter(|(_, known)| known.matches(token)).map(|(role, _)| *role).max()
    }

    fn caller(&self, request: &Request) -> Caller {
        let bearer = text(request.headers(), "authorization").and_then(|value| value.split_once(' '));
        let bearer = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let proven = bearer.and_then(|(_, token)| self.role_of(token.trim())).max(self.session(request.headers()));
        // A web page can point a name of its own at this machine, but cannot send another Host than that name.
        let given = if is_loopback(host(request)) { self.local.max(self.anonymous) } else { self.anonymous };
        Caller { role: proven.map_or(given, |role| role.max(given)), has_token: proven.is_some() }
    }

    pub(crate) fn admit(&self, caller: Caller, needed: Role) -> Result<(), Refusal> {
        let (status, cause) = match caller {
            Caller { role, .. } if role >= needed => return Ok(()),
            Caller { has_token: true, .. } => {
                (StatusCode::FORBIDDEN, "this token may only read; changes need http.token")
            }
            _ if self.tokens.iter().any(|(role, _)| *role >= needed) => {
                (StatusCode::UNAUTHORIZED, "send a token from the config as `Authorization: Bearer TOKEN`")
            }
            _ if self.local >= needed => (StatusCode::FORBIDDEN, "address this server as localhost, or set http.token"),
            _ => (StatusCode::FORBIDDEN, "this needs http.token in the config, or else http.allow_anonymous"),
        };
        Err(Refusal(status, cause.into()))
    }
}

fn needed(method: &Method, path: &str) -> Role {
    // Flagger's token is in the body, so its route checks it.
    let open = ["/grpc.health.v1.Health/", "/hooks/flagger/", "/console/assets/"];
    if matches!(path, "/healthz" | "/readyz" | "/metrics" | console::SIGN_IN | console::SIGN_OUT)
        || open.iter().any(|start| path.starts_with(start))
    {
        return Role::None;
    }
    let reads = path.starts_with("/grpc.reflection.")
        || [rollouts::GRPC_STATUS, "/subscriptions/preview", "/silences/preview"].contains(&path);
    if method.is_safe() || reads { Role::Read } else { Role::Write }
}

/// Whether a browser says that the request comes from one of our own pages; `None` for other clients.
pub(crate) fn is_from_here(request: &Request) -> Option<bool> {
    let by_site = text(request.headers(), "sec-fetch-site").map(|site| site == "same-origin");
    // Browsers send that header to HTTPS and localhost only.
    by_site.or_else(|| {
        let origin = request.headers().get(header::ORIGIN)?.to_str().ok().and_then(|origin| origin.parse::<Uri>().ok());
        Some(
            origin.is_some_and(|uri| uri.scheme().is_some() && uri.authority().is_some_and(|own| own == host(request))),
        )
    })
}

pub(crate) async fn guard(State(access): State<Arc<Access>>, mut request: Request, next: Next) -> Response {
    let (caller, path) = (access.caller(&request), request.uri().path());
    let is_page = path == "/" || path.starts_with("/console");
    // A form must show where it is from. The JSON routes are for programs too, which say nothing of that.
    let admitted = if request.method().is_safe() || is_from_here(&request).unwrap_or(!is_page) {
        access.admit(caller, needed(request.method(), path))
    } else {
        Err(Refusal(StatusCode::FORBIDDEN, "a change must come from one of the console's own pages".into()))
    };
    let mut response = match admitted {
        Ok(()) => {
            request.extensions_mut().insert(caller);
            next.run(request).await
        }
        Err(refusal) if is_page => console::turn_away(refusal, &request),
        Err(refusal) if rollouts::is_grpc(&request) => {
            tonic::Status::from(rollouts::Refusal::from(refusal)).into_http()
        }
        Err(refusal) => refusal.into_response(),
    };
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, header::HeaderValue::from_static("Bearer"));
    }
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, header::HeaderValue::from_static("nosniff"));
    response
}

fn is_loopback(host: &str) -> bool {
    let authority = host.parse::<axum::http::uri::Authority>();
    authority.is_ok_and(|authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
    })
}
