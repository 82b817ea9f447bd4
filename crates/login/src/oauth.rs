//! OAuth 2.0's grants for a program: client credentials (RFC 6749, 4.4) and a refresh token (section 6).

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use reqwest::{StatusCode, Url};
use serde_json::Value;
use watchfire_types::{Secret, Time};

use crate::Access;
use crate::fetch::{Expiring, send};

/// The life of a token that does not say, in seconds.
const USUAL_LIFE: i64 = 300;

/// A client of an authorization server.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OAuth {
    url: Url,
    client: (String, Secret),
    pub scope: Option<String>,
    /// With one, it acts for the person who granted that.
    pub refresh_token: Option<Secret>,
    /// Further trusted certificates, as PEM.
    pub ca: Option<Vec<u8>>,
}

impl OAuth {
    /// With the token endpoint, and the client's id and secret.
    pub fn new(url: Url, client: (String, Secret)) -> Self {
        Self { url, client, scope: None, refresh_token: None, ca: None }
    }

    pub(crate) fn fetch(&self, now: Time) -> Expiring<Secret> {
        let ((id, secret), host) = (&self.client, self.url.host_str().unwrap_or_default());
        let mut form = match &self.refresh_token {
            Some(token) => vec![("grant_type", "refresh_token"), ("refresh_token", token.expose())],
            None => vec![("grant_type", "client_credentials")],
        };
        form.extend(self.scope.as_deref().map(|scope| ("scope", scope)));
        let ask = |form: &[(&str, &str)], is_in_header: bool| {
            let client = Access { ca: self.ca.clone(), ..Access::default() }.builder()?;
            send(client.into(), |client| match client.post(self.url.clone()).form(form) {
                request if is_in_header => request.basic_auth(id, Some(secret.expose())),
                request => request,
            })
        };
        // Some servers know a client only by the form.
        let answer = ask(&form, true).and_then(|answer| match answer.0 {
            StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED => {
                ask(&[&form[..], &[("client_id", id), ("client_secret", secret.expose())]].concat(), false)
            }
            _ => Ok(answer),
        });
        let (status, text) = answer.map_err(|cause| format!("no token from {host}: {cause}"))?;
        let reply: Value = serde_json::from_str(&text).unwrap_or_default();
        let Some(token) = reply["access_token"].as_str().filter(|_| status.is_success()) else {
            // The description may repeat a secret, and the code cannot.
            let is_code = |code: &&str| code.len() < 40 && code.chars().all(|c| c.is_ascii_lowercase() || c == '_');
            let code = reply["error"].as_str().filter(is_code).unwrap_or("no access_token");
            return Err(format!("no token from {host}: it answered {status}, with {code}"));
        };
        let life = &reply["expires_in"];
        let life = life.as_i64().or_else(|| life.as_str()?.parse().ok());
        let life = life.or_else(|| Some(claimed_expiry(token)?.saturating_sub(now.0 / 1000))).unwrap_or(USUAL_LIFE);
        Ok((Secret::new(token), Time(now.0 + 1000 * life.clamp(2, 86_400))))
    }
}

/// In Unix seconds, if it is a JSON Web Token.
fn claimed_expiry(token: &str) -> Option<i64> {
    let claims = BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(1)?).ok()?;
    serde_json::from_slice::<Value>(&claims).ok()?["exp"].as_i64()
}
