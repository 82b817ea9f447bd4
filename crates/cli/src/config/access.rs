//! How the config says to log in to an HTTP peer.

use std::sync::Arc;

use watchfire_login::{Access, Aws, Login, OAuth, Tokens};
use watchfire_types::{Secret, build};

use super::layout;
use super::resolver::Resolver;
use super::values::read_text;

impl Resolver<'_> {
    /// Of the table `at`, whose peer is at `host`.
    pub(super) fn access(&mut self, at: &str, written: layout::Access<'_>, host: Option<&str>) -> Access {
        let (key, layout::Access { basic: [user, password], files: [ca, chain, own_key], .. }) =
            (|name: &str| format!("{at}.{name}"), written);
        let aws = written.aws_signature.then(|| Aws::near(host.unwrap_or_default()));
        let logins = [
            ("username", self.login(at, user, password).map(|(user, password)| Login::Basic(user, password))),
            ("token", self.secret(&key("token"), written.token).map(Login::Bearer)),
            ("oauth", written.oauth.as_ref().and_then(|oauth| self.tokens(&key("oauth"), oauth)).map(Login::Renewed)),
            (
                "aws_signature",
                aws.and_then(|it| self.faults.check(&key("aws_signature"), it)).map(Arc::new).map(Login::Signed),
            ),
        ];
        let mut given = logins.into_iter().filter_map(|(name, login)| Some((name, login?)));
        let login = given.next();
        if let (Some((first, _)), Some((second, _))) = (&login, given.next()) {
            let first = if *first == "username" { "username and password" } else { first };
            self.faults.add(&key(second), format!("it takes the place of {first}; keep one of them"));
        }
        let headers = written.headers.iter().filter_map(|(name, source)| {
            Some((name.clone(), self.faults.check(&key(&format!("headers.{name}")), source.read(self.folder))?))
        });
        let headers = headers.collect();
        if chain.is_some() != own_key.is_some() {
            self.faults.add(
                &key(if chain.is_some() { "cert_file" } else { "key_file" }),
                "cert_file and key_file go together",
            );
        }
        let own_key =
            own_key.as_ref().and_then(|path| self.faults.check(&key("key_file"), read_text(self.folder, path)));
        let access = build!(Access {
            login: login.map(|(_, login)| login),
            headers,
            ca: self.certificates(&key("ca_file"), ca),
            identity: self.certificates(&key("cert_file"), chain).zip(own_key.map(Secret::new)),
        });
        if !access.headers.is_empty() || access.identity.is_some() {
            self.faults.check(at, access.builder());
        }
        access
    }

    pub(super) fn tokens(&mut self, at: &str, written: &layout::OAuth) -> Option<Arc<Tokens>> {
        let [id, secret] =
            [("client_id", &written.client_id), ("client_secret", &written.client_secret)].map(|(name, it)| {
                let key = format!("{at}.{name}");
                let source = self.required(&key, it);
                self.secret(&key, source)
            });
        let refresh_token = self.secret(&format!("{at}.refresh_token"), &written.refresh_token);
        let ca = self.certificates(&format!("{at}.ca_file"), &written.ca_file);
        let key = format!("{at}.token_url");
        let url = self.required(&key, &written.token_url);
        let url = self.secret(&key, url)?;
        let url = self.checked_url(at, &key, url.expose(), "https://login.example.com/token")?;
        let client = OAuth::new(url, (id?.expose().into(), secret?));
        Some(Arc::new(Tokens::of(build!(OAuth { scope: written.scope.clone(), refresh_token, ca, ..client }))))
    }
}
