//! Where the mail server is, and how to talk to it.

use std::str::FromStr;
use std::sync::Arc;

use lettre::transport::smtp::Error;
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS, Mechanism};
use lettre::transport::smtp::client::{AsyncSmtpConnection, Certificate, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use percent_encoding::percent_decode_str;
use url::Url;
use watchfire_login::Tokens;
use watchfire_types::Secret;

/// How the connection is protected.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Security {
    None,
    /// STARTTLS, and no mail if the server does not offer it.
    StartTls,
    /// TLS from the first byte.
    Tls,
}

/// A mail server. Parses from `smtp://host:port` or `smtps://host:port`.
#[derive(Clone, Debug)]
pub struct Smtp {
    host: String,
    port: u16,
    pub security: Security,
    /// A user name and password.
    pub login: Option<(String, Secret)>,
    /// Or else a user name and its tokens, for XOAUTH2.
    pub oauth: Option<(String, Arc<Tokens>)>,
    /// Further trusted certificates, as PEM.
    pub ca: Option<Vec<u8>>,
    /// The name to give in EHLO, in place of the host's.
    pub hello: Option<String>,
}

impl FromStr for Smtp {
    type Err = String;

    /// The error never repeats the URL, which may hold a password.
    fn from_str(text: &str) -> Result<Self, String> {
        const FORM: &str = "write it like smtp://mail.example.com:587 or smtps://mail.example.com:465";
        let url = Url::parse(text).map_err(|error| format!("{error}; {FORM}"))?;
        let host = url.host_str().filter(|host| !host.is_empty()).ok_or_else(|| format!("it names no host; {FORM}"))?;
        let host = host.trim_matches(['[', ']']).to_owned();
        let is_loopback = host == "localhost" || host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback());
        let (security, port) = match (url.scheme(), url.query()) {
            ("smtps", None) => (Security::Tls, 465),
            ("smtp", None) if is_loopback => (Security::None, 25),
            ("smtp", None | Some("tls=required")) => (Security::StartTls, 587),
            ("smtp" | "smtps", Some(_)) => return Err("it has options after a `?`; use email.tls instead".into()),
            _ => return Err(format!("unknown scheme; {FORM}")),
        };
        let decoded = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
        let login = url.password().map(|password| (decoded(url.username()), Secret::new(decoded(password))));
        Ok(Self { host, port: url.port().unwrap_or(port), security, login, oauth: None, ca: None, hello: None })
    }
}

impl Smtp {
    /// `None` for a connection with no protection.
    pub(crate) fn tls(&self) -> Result<Option<TlsParameters>, Error> {
        if self.security == Security::None {
            return Ok(None);
        }
        let bundle = String::from_utf8_lossy(self.ca.as_deref().unwrap_or_default());
        let mut builder = TlsParameters::builder(self.host.clone());
        for pem in bundle.split_inclusive("-----END CERTIFICATE-----").filter(|pem| pem.contains("BEGIN CERTIFICATE")) {
            builder = builder.add_root_certificate(Certificate::from_pem(pem.as_bytes())?);
        }
        builder.build().map(Some)
    }

    /// Connects and logs in. `tls` is what [`tls`](Self::tls) gave.
    pub(crate) async fn connect(&self, tls: Option<&TlsParameters>) -> Result<AsyncSmtpConnection, String> {
        let login = match self.oauth.clone() {
            Some((user, tokens)) => {
                let token =
                    tokio::task::spawn_blocking(move || tokens.current()).await.map_err(|it| it.to_string())??;
                Some((&[Mechanism::Xoauth2][..], (user, token.value)))
            }
            None => self.login.clone().map(|login| (DEFAULT_MECHANISMS, login)),
        };
        self.greet(tls, login).await.map_err(|error| error.to_string())
    }

    async fn greet(
        &self,
        tls: Option<&TlsParameters>,
        login: Option<(&[Mechanism], (String, Secret))>,
    ) -> Result<AsyncSmtpConnection, Error> {
        let hello = self.hello.clone().map_or_else(ClientId::default, ClientId::Domain);
        let (address, at_once) = ((&self.host[..], self.port), tls.filter(|_| self.security == Security::Tls));
        let mut connection = AsyncSmtpConnection::connect_tokio1(address, None, &hello, at_once.cloned(), None).await?;
        if let Some(tls) = tls.filter(|_| self.security == Security::StartTls) {
            connection.starttls(tls.clone(), &hello).await?;
        }
        if let Some((mechanisms, (user, secret))) = login {
            connection.auth(mechanisms, &Credentials::new(user, secret.expose().into())).await?;
        }
        Ok(connection)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_is_unprotected_by_default() {
        let read = |url: &str| url.parse::<Smtp>().map(|smtp| (smtp.security, smtp.port));
        assert_eq!(read("smtp://127.0.0.1:2525"), Ok((Security::None, 2525)));
        assert_eq!(read("smtp://mail.example.com"), Ok((Security::StartTls, 587)));
        assert_eq!(read("smtps://[::1]"), Ok((Security::Tls, 465)));
    }

    #[test]
    fn a_password_in_the_url_is_read_and_never_printed() {
        let smtp: Smtp = "smtps://me%40example.com:s3%2Fcret@mail.example.com".parse().unwrap();
        assert_eq!(smtp.login, Some(("me@example.com".into(), Secret::new("s3/cret"))));
        assert!(!format!("{smtp:?}").contains("cret"));
        assert!(!"http://me:s3cret@host".parse::<Smtp>().unwrap_err().contains("cret"));
    }
}
