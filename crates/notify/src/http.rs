//! Posts JSON to a peer. A URL may hold a secret, so no message shows one.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use reqwest::header::RETRY_AFTER;
use reqwest::{Client, Method, Response, StatusCode, Url};
use serde_json::Value;
use watchfire_login::{Access, causes};
use watchfire_types::{Time, words};

use crate::SendError;

/// This much of a refusal's body is kept for its message.
const MAX_REPLY_BYTES: usize = 200;
/// A peer that asks for a longer pause is tried again after this one.
const MAX_PAUSE_MILLIS: i64 = 15 * 60_000;

/// How to reach HTTP peers.
#[derive(Clone, Default, Debug)]
#[non_exhaustive]
pub struct Http {
    /// For one whole request.
    pub timeout: Duration,
    pub access: Access,
}

/// An `http` or `https` URL that is never printed.
#[derive(Clone)]
pub struct Endpoint(pub(crate) Url);

impl std::str::FromStr for Endpoint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let url = text.trim().parse::<Url>().ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        url.map(Self).ok_or("write a URL that starts with http:// or https://")
    }
}

impl std::fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.0.host_str().unwrap_or_default(), self.0.port_or_known_default().unwrap_or_default())
    }
}

#[derive(Clone)]
pub(crate) struct HttpClient {
    client: Client,
    access: Access,
    /// For each peer that has asked for a pause, its end.
    pauses: Arc<Mutex<HashMap<Url, Time>>>,
}

impl HttpClient {
    pub(crate) fn new(http: &Http) -> Result<Self, String> {
        // A redirect would turn the POST into a GET, which might then be answered with 200.
        let builder = http.access.builder()?.timeout(http.timeout).redirect(reqwest::redirect::Policy::none());
        Ok(Self { client: builder.build().map_err(cause)?, access: http.access.clone(), pauses: Arc::default() })
    }

    fn pauses(&self) -> MutexGuard<'_, HashMap<Url, Time>> {
        self.pauses.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the peer answers at all. It asks for the root, since a request to a hook may set it off.
    pub(crate) async fn reach(&self, to: &Endpoint) -> Result<(), String> {
        let root = to.0.join("/").map_err(|error| error.to_string())?;
        self.client.head(root).send().await.map(drop).map_err(|error| format!("{to:?}: {}", cause(error)))
    }

    /// `id` is the same for every attempt.
    pub(crate) async fn post(&self, to: &Endpoint, id: &str, body: &Value) -> Result<(), SendError> {
        if let Some(end) = self.pauses().get(&to.0).filter(|&&end| end > Time::now()) {
            return Err(SendError::Passing(format!("{to:?} has asked for a pause until {end}")));
        }
        let (access, url, body) = (self.access.clone(), to.0.clone(), body.to_string());
        let login = move || access.authorize(&Method::POST, &url, body.as_bytes()).map(|headers| (headers, body));
        let (login, body) = tokio::task::spawn_blocking(login)
            .await
            .unwrap_or_else(|error| Err(error.to_string()))
            .map_err(SendError::Passing)?;
        let request = self.client.post(to.0.clone()).headers(login).header("Idempotency-Key", id);
        let request = request.header("Content-Type", "application/json").body(body);
        let mut response =
            request.send().await.map_err(|error| SendError::Passing(format!("{to:?}: {}", cause(error))))?;
        let status = response.status();
        if status.is_success() {
            return Ok(());
        }
        self.pauses().extend(pause_end(&response, Time::now()).map(|end| (to.0.clone(), end)));
        let reply = response.chunk().await.ok().flatten().unwrap_or_default();
        let reply = words::one_line(&String::from_utf8_lossy(&reply[..reply.len().min(MAX_REPLY_BYTES)]));
        // Error pages repeat the path, which is the secret of a Slack webhook. One word is Slack's own error code.
        let is_about_body = matches!(status.as_u16(), 400 | 413 | 422);
        let is_safe = !reply.contains('/') && (is_about_body || !reply.trim().contains(' '));
        let cause = format!("{to:?} answered {status} {}", if is_safe { reply.trim() } else { "" }).trim_end().into();
        Err(match status {
            _ if is_about_body => SendError::Lasting(cause),
            StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS => SendError::Passing(cause),
            _ if status.is_server_error() => SendError::Passing(cause),
            // A wrong address or login, which a person can mend.
            _ => SendError::Deferred(cause),
        })
    }
}

/// By `Retry-After`, which has seconds or a date.
fn pause_end(response: &Response, now: Time) -> Option<Time> {
    let text = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim();
    let dated = || Some(jiff::fmt::rfc2822::parse(text).ok()?.timestamp().as_millisecond() - now.0);
    let pause = text.parse::<u32>().ok().map(|seconds| 1000 * i64::from(seconds)).or_else(dated)?;
    Some(Time(now.0 + pause.min(MAX_PAUSE_MILLIS)))
}

fn cause(error: reqwest::Error) -> String {
    causes(&error.without_url())
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use watchfire_types::{Secret, build};

    use super::*;

    #[tokio::test]
    async fn a_post_has_the_configs_headers_and_none_follows_within_the_pause_that_a_peer_asks_for() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let to: Endpoint = format!("http://{}/hook", listener.local_addr().unwrap()).parse().unwrap();
        let peer = tokio::spawn(async move {
            let (mut stream, mut request) = (listener.accept().await.unwrap().0, Vec::new());
            while !request.ends_with(b"null") {
                request.push(stream.read_u8().await.unwrap());
            }
            stream.write_all(b"HTTP/1.1 429 Wait\r\nRetry-After: 60\r\nContent-Length: 0\r\n\r\n").await.unwrap();
            String::from_utf8(request).unwrap()
        });
        let login = Some(watchfire_login::Login::Bearer(Secret::new("t")));
        let access = build!(Access { login, headers: vec![("X-Scope-OrgID".into(), Secret::new("team"))] });
        let client = HttpClient::new(&Http { timeout: Duration::from_secs(60), access }).unwrap();
        let post = async || client.post(&to, "id", &Value::Null).await.unwrap_err().to_string();
        assert!(post().await.contains("429"));
        assert!(post().await.contains("has asked for a pause until"));
        let request = peer.await.unwrap();
        assert!(request.contains("x-scope-orgid: team\r\n") && request.contains("authorization: Bearer t\r\n"));
    }
}
