//! A browser's proof that it has given a token: a time of expiry, signed with that token.
//!
//! So the token is not in the cookie, every instance takes it, and a changed token ends all sessions.

use axum::http::{HeaderMap, header};
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;
use watchfire_types::{Secret, Time};

use super::{Access, Role};

const NAME: &str = "watchfire_session=";
const LIFE_SECONDS: i64 = 7 * 86_400;

fn signed(token: &str, expiry: i64) -> Option<Secret> {
    let key = PKey::hmac(token.as_bytes()).ok()?;
    let signature =
        Signer::new(MessageDigest::sha256(), &key).ok()?.sign_oneshot_to_vec(format!("session {expiry}").as_bytes());
    Some(Secret::new(signature.ok()?.iter().fold(format!("{expiry}."), |text, byte| format!("{text}{byte:02x}"))))
}

impl Access {
    pub(super) fn session(&self, headers: &HeaderMap) -> Option<Role> {
        let cookies = headers.get_all(header::COOKIE).iter().filter_map(|value| value.to_str().ok());
        let value = cookies.flat_map(|list| list.split(';')).find_map(|cookie| cookie.trim().strip_prefix(NAME))?;
        let expiry = value.split_once('.')?.0.parse().ok().filter(|&expiry| expiry > Time::now().0 / 1000)?;
        let proven = self
            .tokens
            .iter()
            .filter(|(_, token)| signed(token.expose(), expiry).is_some_and(|own| own.matches(value)));
        proven.map(|(role, _)| *role).max()
    }

    /// The `Set-Cookie` header that begins a session for a token, or with none ends it.
    pub(crate) fn cookie(&self, token: Option<&str>) -> String {
        let value = token.and_then(|token| signed(token, Time::now().0 / 1000 + LIFE_SECONDS));
        let (value, life) = value.as_ref().map_or(("", 0), |value| (value.expose(), LIFE_SECONDS));
        // Lax, since a link in a mail must open a page.
        format!(
            "{NAME}{value}; Path=/; Max-Age={life}; HttpOnly; SameSite=Lax{}",
            if self.is_https { "; Secure" } else { "" }
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_holds_for_its_own_token_until_it_expires() {
        let tokens = vec![(Role::Read, Secret::new("reader")), (Role::Write, Secret::new("writer"))];
        let access = Access { tokens, anonymous: Role::None, local: Role::None, is_https: false, user_header: None };
        let role = |value: &str| {
            access.session(&[(header::COOKIE, format!("a=b; {NAME}{value}").parse().unwrap())].into_iter().collect())
        };
        let (later, sign) =
            (Time::now().0 / 1000 + 600, |token, expiry| signed(token, expiry).unwrap().expose().to_owned());
        let stretched = sign("writer", 1).replacen('1', &later.to_string(), 1);
        let values = [sign("reader", later), sign("writer", later), sign("other", later), sign("writer", 1), stretched];
        assert_eq!(values.map(|value| role(&value)), [Some(Role::Read), Some(Role::Write), None, None, None]);
    }
}
