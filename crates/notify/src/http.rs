//! Posts JSON to a peer. A URL may hold a secret, so no message shows one.

use std::error::Error;
use std::time::Duration;

use reqwest::{Client, StatusCode, Url};
use serde_json::Value;
use watchfire_types::{Secret, words};

use crate::SendError;

/// This much of a refusal's body is kept for its message.
const MAX_REPLY_BYTES: usize = 200;

/// How to reach HTTP peers.
#[derive(Clone, Default, Debug)]
#[non_exhaustive]
pub struct Http {
    /// For one whole request.
    pub timeout: Duration,
    /// A user name and password.
    pub login: Option<(String, Secret)>,
    /// Further trusted certificates, as PEM.
    pub ca: Option<Vec<u8>>,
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
    login: Option<(String, Secret)>,
}

impl HttpClient {
    pub(crate) fn new(http: &Http) -> Result<Self, String> {
        let certificates =
            reqwest::Certificate::from_pem_bundle(http.ca.as_deref().unwrap_or_default()).map_err(cause)?;
        // A redirect would turn the POST into a GET, which might then be answered with 200.
        let builder = Client::builder().timeout(http.timeout).redirect(reqwest::redirect::Policy::none());
        let builder = builder.user_agent(concat!("watchfire/", env!("CARGO_PKG_VERSION")));
        let client = certificates.into_iter().fold(builder, |builder, ca| builder.add_root_certificate(ca)).build();
        Ok(Self { client: client.map_err(cause)?, login: http.login.clone() })
    }

    /// Whether the peer answers at all. It asks for the root, since a request to a hook may set it off.
    pub(crate) async fn reach(&self, to: &Endpoint) -> Result<(), String> {
        let root = to.0.join("/").map_err(|error| error.to_string())?;
        self.client.head(root).send().await.map(drop).map_err(|error| format!("{to:?}: {}", cause(error)))
    }

    /// `id` is the same for every attempt.
    pub(crate) async fn post(&self, to: &Endpoint, id: &str, body: &Value) -> Result<(), SendError> {
        let mut request = self.client.post(to.0.clone()).header("Idempotency-Key", id).json(body);
        if let Some((user, password)) = &self.login {
            request = request.basic_auth(user, Some(password.expose()));
        }
        let mut response =
            request.send().await.map_err(|error| SendError::Passing(format!("{to:?}: {}", cause(error))))?;
        let status = response.status();
        if status.is_success() {
            return Ok(());
        }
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

fn cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
