//! What an HTTP peer asks of its clients.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use reqwest::{Certificate, ClientBuilder, Identity, Method, Url, blocking};
use watchfire_types::{Secret, Time};

use crate::{Aws, Tokens, causes};

/// What goes into the `Authorization` header.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Login {
    /// A user name and password.
    Basic(String, Secret),
    Bearer(Secret),
    Renewed(Arc<Tokens>),
    /// For Amazon Managed Service for Prometheus.
    Signed(Arc<Aws>),
}

/// The default asks nothing, and trusts the system's certificates.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Access {
    pub login: Option<Login>,
    pub headers: Vec<(String, Secret)>,
    /// Further trusted certificates, as PEM.
    pub ca: Option<Vec<u8>>,
    /// The client's own certificate with its chain, and its key; as PEM.
    pub identity: Option<(Vec<u8>, Secret)>,
}

impl Access {
    /// With a user name and password, if there are any.
    pub fn basic(login: Option<(String, Secret)>, ca: Option<Vec<u8>>) -> Self {
        Self { login: login.map(|(user, password)| Login::Basic(user, password)), ca, ..Self::default() }
    }

    /// For a client with its certificates and headers.
    pub fn builder(&self) -> Result<ClientBuilder, String> {
        let trusted = Certificate::from_pem_bundle(self.ca.as_deref().unwrap_or_default()).map_err(|it| causes(&it))?;
        let mut builder = trusted.into_iter().fold(ClientBuilder::new(), ClientBuilder::add_root_certificate);
        if let Some((chain, key)) = &self.identity {
            // The TLS library takes only PKCS #8, and tools also write PKCS #1 and SEC 1.
            let key = openssl::pkey::PKey::private_key_from_pem_passphrase(key.expose().as_bytes(), b"")
                .and_then(|key| key.private_key_to_pem_pkcs8())
                .map_err(|_| "the key file holds no PEM key, or one with a password")?;
            builder = builder.identity(Identity::from_pkcs8_pem(chain, &key).map_err(|error| causes(&error))?);
        }
        let headers = header_map(self.headers.iter().map(|(name, value)| (&name[..], value.expose().to_owned())))?;
        Ok(builder.user_agent(concat!("watchfire/", env!("CARGO_PKG_VERSION"))).default_headers(headers))
    }

    /// A client whose calls block.
    pub fn client(&self, timeout: Duration) -> Result<blocking::Client, String> {
        blocking::ClientBuilder::from(self.builder()?).timeout(timeout).build().map_err(|error| causes(&error))
    }

    /// The headers that log one request in. This may fetch a token.
    pub fn authorize(&self, method: &Method, url: &Url, body: &[u8]) -> Result<HeaderMap, String> {
        let value = match &self.login {
            None => return Ok(HeaderMap::new()),
            Some(Login::Signed(aws)) => return header_map(aws.sign(method.as_str(), url, body, Time::now())?),
            Some(Login::Bearer(token)) => format!("Bearer {}", token.expose()),
            Some(Login::Renewed(tokens)) => format!("Bearer {}", tokens.current()?.value.expose()),
            Some(Login::Basic(user, password)) => {
                format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{}", password.expose())))
            }
        };
        header_map([("authorization", value)])
    }

    /// Logs the request in, and sends it. The error shows no URL.
    pub fn send(&self, request: blocking::RequestBuilder) -> Result<blocking::Response, String> {
        let ((client, request), failed) = (request.build_split(), |error: reqwest::Error| causes(&error.without_url()));
        let mut request = request.map_err(failed)?;
        let body = request.body().and_then(blocking::Body::as_bytes).unwrap_or_default();
        let headers = self.authorize(request.method(), request.url(), body)?;
        request.headers_mut().extend(headers);
        client.execute(request).map_err(failed)
    }
}

fn header_map<'a>(headers: impl IntoIterator<Item = (&'a str, String)>) -> Result<HeaderMap, String> {
    let header = |(name, value): (&str, String)| {
        let known = HeaderName::try_from(name).map_err(|_| format!("{name:?} is no name for a header"))?;
        let mut value =
            HeaderValue::try_from(value).map_err(|_| format!("the header {name} has a control character"))?;
        value.set_sensitive(true);
        Ok((known, value))
    };
    headers.into_iter().map(header).collect()
}
