//! Resolves the kinds of value that several tables have: secrets, logins, certificates, names and URLs.

use std::path::{Path, PathBuf};

use watchfire_types::Secret;

use super::faults::Faults;
use super::layout::Layout;
use super::values::{SecretSource, check_topic, read_text};

pub(super) struct Resolver<'a> {
    pub(super) layout: &'a Layout,
    pub(super) folder: &'a Path,
    pub(super) faults: &'a mut Faults,
}

impl Resolver<'_> {
    pub(super) fn secret(&mut self, key: &str, source: &Option<SecretSource>) -> Option<Secret> {
        self.faults.check(key, source.as_ref()?.read(self.folder))
    }

    pub(super) fn required<'v, T>(&mut self, key: &str, value: &'v Option<T>) -> &'v Option<T> {
        if value.is_none() {
            self.faults.add(key, "this key is required");
        }
        value
    }

    pub(super) fn login(
        &mut self,
        at: &str,
        user: &Option<SecretSource>,
        password: &Option<SecretSource>,
    ) -> Option<(String, Secret)> {
        let [user_key, password_key] = ["username", "password"].map(|key| format!("{at}.{key}"));
        if user.is_some() != password.is_some() {
            self.faults
                .add(if user.is_some() { &user_key } else { &password_key }, "username and password go together");
        }
        let (user, password) = (self.secret(&user_key, user), self.secret(&password_key, password));
        Some((user?.expose().into(), password?))
    }

    pub(super) fn certificates(&mut self, key: &str, path: &Option<PathBuf>) -> Option<Vec<u8>> {
        let text = self.faults.check(key, read_text(self.folder, path.as_ref()?))?;
        if !text.contains("-----BEGIN CERTIFICATE-----") {
            self.faults.add(key, "the file holds no PEM certificate");
        }
        Some(text.into_bytes())
    }

    pub(super) fn name(&mut self, key: &str, given: &Option<String>, default: &str) -> String {
        let name = given.clone().unwrap_or(default.into());
        self.faults.check(key, check_topic(&name));
        name
    }

    /// The key `url` of the table `at`.
    pub(super) fn url(&mut self, at: &str, written: &Option<SecretSource>, example: &str) -> Option<url::Url> {
        let key = format!("{at}.url");
        let written = self.required(&key, written);
        let text = self.secret(&key, written)?;
        self.checked_url(at, &key, text.expose(), example)
    }

    /// No fault repeats the text.
    pub(super) fn checked_url(&mut self, at: &str, key: &str, text: &str, example: &str) -> Option<url::Url> {
        let url = match text.parse::<url::Url>() {
            Ok(url) if url.password().is_some() => Err(format!("put the login in {at}.username and {at}.password")),
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(url),
            _ => Err(format!("write it like {example}")),
        };
        self.faults.check(key, url)
    }
}
