//! The server's address, its TLS, and who may use it.

use std::net::{Ipv4Addr, SocketAddr};

use watchfire_server_core::{Access, Role, Tls};
use watchfire_types::Secret;

use super::resolver::Resolver;
use super::values::read_text;

const MIN_TOKEN_BYTES: usize = 16;

pub(crate) struct HttpConfig {
    pub(crate) listen: SocketAddr,
    pub(crate) tls: Option<Tls>,
    pub(crate) access: Access,
    url: Option<String>,
}

impl HttpConfig {
    /// Where people reach the server, now that it listens on `bound`. It has no slash at its end.
    pub(crate) fn url(&self, bound: SocketAddr) -> String {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        match &self.url {
            Some(url) => url.clone(),
            None if bound.ip().is_unspecified() => {
                format!("{scheme}://{}:{}", gethostname::gethostname().display(), bound.port())
            }
            None => format!("{scheme}://{bound}"),
        }
    }
}

impl Resolver<'_> {
    pub(super) fn http(&mut self) -> HttpConfig {
        let written = &self.layout.http;
        let listen = written.listen.unwrap_or((Ipv4Addr::LOCALHOST, 9464).into());
        let mut tokens: Vec<(Role, Secret)> = Vec::new();
        for (key, role, source) in
            [("http.token", Role::Write, &written.token), ("http.read_token", Role::Read, &written.read_token)]
        {
            let Some(token) = self.secret(key, source) else { continue };
            if token.expose().len() < MIN_TOKEN_BYTES || token.expose().trim() != token.expose() {
                self.faults
                    .add(key, format!("it must have {MIN_TOKEN_BYTES} characters at least, and no space at an end"));
            } else if tokens.iter().any(|(_, other)| *other == token) {
                self.faults.add(key, "it must differ from http.token");
            }
            tokens.push((role, token));
        }
        // On loopback, each token that is set closes its role.
        let local = match (&written.read_token, &written.token) {
            _ if !listen.ip().is_loopback() || written.allow_anonymous.is_some() => Role::None,
            (Some(_), _) => Role::None,
            (None, Some(_)) => Role::Read,
            (None, None) => Role::Write,
        };
        let url = written.url.as_ref().and_then(|text| {
            let url = text.parse::<url::Url>().ok().filter(|url| matches!(url.scheme(), "http" | "https"));
            let origin = url
                .map(|url| (url.origin().ascii_serialization(), url))
                .filter(|(origin, url)| url.as_str() == format!("{origin}/"));
            self.faults.check(
                "http.url",
                origin.map(|(origin, _)| origin).ok_or("write it like https://watchfire.example.com, with no path"),
            )
        });
        let tls = self.tls();
        let is_https = url.as_ref().map_or(tls.is_some(), |url| url.starts_with("https:"));
        let user_header = written.user_header.clone();
        let is_name =
            |name: &String| !name.is_empty() && name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-');
        if user_header.as_ref().is_some_and(|name| !is_name(name)) {
            self.faults.add("http.user_header", "write a header's name, such as \"X-Forwarded-User\"");
        }
        let anonymous = written.allow_anonymous.unwrap_or(Role::None);
        let access = Access { tokens, anonymous, local, is_https, user_header };
        HttpConfig { listen, tls, access, url }
    }

    fn tls(&mut self) -> Option<Tls> {
        let written = &self.layout.http;
        if written.tls_certificate.is_some() != written.tls_key.is_some() {
            let given = if written.tls_key.is_some() { "http.tls_key" } else { "http.tls_certificate" };
            self.faults.add(given, "tls_certificate and tls_key go together");
        }
        let chain = self.certificates("http.tls_certificate", &written.tls_certificate)?;
        let key = read_text(self.folder, written.tls_key.as_ref()?).map(Secret::new);
        self.faults.check("http.tls_key", key.and_then(|key| Tls::new(&chain, &key)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::ConfigFile;

    #[test]
    fn off_loopback_nobody_gets_in_without_a_token_unless_the_config_says_so() {
        let roles = |keys: &str| {
            let text = format!("kafka.brokers = 'k:1'\nsource = [{{ topic = 't' }}]\nhttp = {{ {keys} }}");
            let access = ConfigFile::parse(text, "c.toml".as_ref()).unwrap().service().unwrap().http.access;
            [access.local, access.anonymous]
        };
        assert_eq!([roles(""), roles("listen = '[::1]:1'")], [[Role::Write, Role::None]; 2]);
        for listen in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1"] {
            assert_eq!(roles(&format!("listen = '{listen}'")), [Role::None; 2]);
            assert_eq!(roles(&format!("listen = '{listen}', token = 'sixteen-letters!'")), [Role::None; 2]);
            assert_eq!(roles(&format!("listen = '{listen}', allow_anonymous = 'read'")), [Role::None, Role::Read]);
        }
    }
}
