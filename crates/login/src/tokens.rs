//! A bearer token that is renewed before it expires.

use watchfire_types::{Secret, Time};

use crate::fetch::Cache;
use crate::{Aws, OAuth};

/// A token, and the time until which it holds.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub struct Token {
    pub value: Secret,
    pub expiry: Time,
}

/// Gives all who ask the same token.
pub struct Tokens {
    issuer: Issuer,
    cache: Cache<Secret>,
}

enum Issuer {
    OAuth(OAuth),
    Msk(Aws),
}

impl Tokens {
    /// From an authorization server. Nothing is fetched yet.
    pub fn of(client: OAuth) -> Self {
        Self { issuer: Issuer::OAuth(client), cache: Cache::default() }
    }

    /// For Amazon MSK's brokers.
    pub fn for_msk(aws: Aws) -> Self {
        Self { issuer: Issuer::Msk(aws), cache: Cache::default() }
    }

    /// The error holds no secret.
    pub fn current(&self) -> Result<Token, String> {
        let now = Time::now();
        let fetch = || match &self.issuer {
            Issuer::OAuth(client) => client.fetch(now),
            Issuer::Msk(aws) => aws.msk_token(now),
        };
        self.cache.get(now, fetch).map(|(value, expiry)| Token { value, expiry })
    }
}

impl std::fmt::Debug for Tokens {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("***")
    }
}
