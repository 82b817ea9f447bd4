//! AWS Signature Version 4: in the query for Amazon MSK, and in headers for Amazon's Prometheus.

mod credentials;

use std::collections::BTreeSet;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Url;
use watchfire_types::{Secret, Time};

use self::credentials::Credentials;
use crate::fetch::{Cache, Expiring};

const ALGORITHM: &str = "AWS4-HMAC-SHA256";
const MSK_TOKEN_SECONDS: i64 = 900;
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// Signs for one region, with the credentials that the environment gives.
pub struct Aws {
    region: String,
    credentials: Cache<Credentials>,
}

impl std::fmt::Debug for Aws {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.region)
    }
}

impl Aws {
    /// For the region in a host's name of AWS, or else the environment's. Nothing is fetched yet.
    pub fn near(host: &str) -> Result<Self, String> {
        let named = host.split_once(".amazonaws.com").and_then(|(start, _)| start.rsplit('.').next()).map(String::from);
        let region =
            named.or_else(|| ["AWS_REGION", "AWS_DEFAULT_REGION"].iter().find_map(|it| std::env::var(it).ok()));
        let region = region.filter(|it| !it.is_empty() && it.chars().all(|c| c.is_ascii_alphanumeric() || c == '-'));
        let region = region.ok_or("the host's name shows no region of AWS; set AWS_REGION")?;
        Ok(Self { region, credentials: Cache::default() })
    }

    fn signing(&self, service: &'static str, now: Time) -> Expiring<Signing<'_>> {
        let find = || credentials::find(&|name| std::env::var(name).ok(), &self.region, now);
        let (credentials, expiry) = self.credentials.get(now, find)?;
        let time = jiff::Timestamp::from_millisecond(now.0).unwrap_or_default().strftime("%Y%m%dT%H%M%SZ").to_string();
        Ok((Signing { credentials, time, region: &self.region, service }, expiry))
    }

    /// A signed URL for the action `kafka-cluster:Connect`, which is what MSK takes for OAUTHBEARER.
    pub(crate) fn msk_token(&self, now: Time) -> Expiring<Secret> {
        let (signing, expiry) = self.signing("kafka-cluster", now)?;
        let token = Secret::new(BASE64_URL_SAFE_NO_PAD.encode(signing.connect_url()? + "&User-Agent=watchfire"));
        Ok((token, expiry.min(Time(now.0 + 1000 * MSK_TOKEN_SECONDS))))
    }

    /// The headers for a request to Amazon's Prometheus.
    pub(crate) fn sign(&self, method: &str, url: &Url, body: &[u8], now: Time) -> Result<Headers, String> {
        self.signing("aps", now)?.0.headers(method, url, body)
    }
}

type Headers = Vec<(&'static str, String)>;

struct Signing<'a> {
    credentials: Credentials,
    time: String,
    region: &'a str,
    service: &'a str,
}

impl Signing<'_> {
    fn scope(&self) -> String {
        format!("{}/{}/{}/aws4_request", &self.time[..8], self.region, self.service)
    }

    fn connect_url(&self) -> Result<String, String> {
        let host = format!("kafka.{}.amazonaws.com", self.region);
        let (credential, life) = (format!("{}/{}", self.credentials.id, self.scope()), MSK_TOKEN_SECONDS.to_string());
        let pairs = [
            ("Action", "kafka-cluster:Connect"),
            ("X-Amz-Algorithm", ALGORITHM),
            ("X-Amz-Credential", &credential),
            ("X-Amz-Date", &self.time),
            ("X-Amz-Expires", &life),
            ("X-Amz-SignedHeaders", "host"),
        ];
        let session = self.credentials.session.as_ref().map(|token| ("X-Amz-Security-Token", token.expose()));
        let query = canonical_query(pairs.into_iter().chain(session));
        let signature = self.signature(["GET", "/", &query], &[("host", host.clone())], b"")?;
        Ok(format!("https://{host}/?{query}&X-Amz-Signature={signature}"))
    }

    fn headers(&self, method: &str, url: &Url, body: &[u8]) -> Result<Headers, String> {
        let mut headers = vec![("host", url.authority().to_owned()), ("x-amz-date", self.time.clone())];
        headers.extend(self.credentials.session.iter().map(|token| ("x-amz-security-token", token.expose().into())));
        // The path is encoded a second time.
        let path = Vec::from_iter(url.path().split('/').map(encoded)).join("/");
        let signature = self.signature([method, &path, &canonical_query(url.query_pairs())], &headers, body)?;
        let (id, scope, names) = (&self.credentials.id, self.scope(), names(&headers));
        let value = format!("{ALGORITHM} Credential={id}/{scope}, SignedHeaders={names}, Signature={signature}");
        headers.push(("authorization", value));
        Ok(headers)
    }

    /// The headers are in the order of their names.
    fn signature(&self, request: [&str; 3], headers: &[(&str, String)], body: &[u8]) -> Result<String, String> {
        let lines = String::from_iter(headers.iter().map(|(name, value)| format!("{name}:{value}\n")));
        let digest = |bytes: &[u8]| hex(&openssl::sha::sha256(bytes));
        let canonical = [request.join("\n"), lines, names(headers), digest(body)].join("\n");
        let scope = self.scope();
        let text = [ALGORITHM, &self.time, &scope, &digest(canonical.as_bytes())].join("\n");
        let hmac = |key: Vec<u8>, part: &str| {
            let key = PKey::hmac(&key)?;
            Signer::new(MessageDigest::sha256(), &key)?.sign_oneshot_to_vec(part.as_bytes())
        };
        let key = format!("AWS4{}", self.credentials.key.expose()).into_bytes();
        scope.split('/').chain([&text[..]]).try_fold(key, hmac).map(|it| hex(&it)).map_err(|error| error.to_string())
    }
}

fn names(headers: &[(&str, String)]) -> String {
    Vec::from_iter(headers.iter().map(|(name, _)| *name)).join(";")
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn encoded(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

fn canonical_query<T: AsRef<str>>(pairs: impl Iterator<Item = (T, T)>) -> String {
    let sorted = BTreeSet::from_iter(pairs.map(|(name, value)| [encoded(name.as_ref()), encoded(value.as_ref())]));
    Vec::from_iter(sorted.into_iter().map(|pair| pair.join("="))).join("&")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `tests/fixtures/signatures.py` has AWS's own libraries sign the same.
    #[test]
    fn signatures_are_those_of_awss_own_signers() {
        let expected: serde_json::Value =
            serde_json::from_str(include_str!("../../tests/fixtures/signatures.json")).unwrap();
        for (session, expected) in [None, Some("a/b+c=")].into_iter().zip(expected.as_array().unwrap()) {
            let credentials =
                Credentials { id: "AKIDEXAMPLE".into(), key: Secret::new("k/e+y"), session: session.map(Secret::new) };
            let msk =
                Signing { credentials, time: "20260131T140500Z".into(), region: "eu-west-1", service: "kafka-cluster" };
            let parts = |url: &str| {
                let url: Url = url.parse().unwrap();
                (url.origin(), canonical_query(url.query_pairs().filter(|(name, _)| name != "User-Agent")))
            };
            assert_eq!(parts(&msk.connect_url().unwrap()), parts(expected["msk"].as_str().unwrap()));
            let url = "https://aps.example.com:8443/workspaces/a%20b/api/v1/query_range?b=1&a=x%2Fy".parse().unwrap();
            let headers = Signing { service: "aps", ..msk }.headers("POST", &url, b"query=up").unwrap();
            assert_eq!(headers.last().unwrap().1, expected["prometheus"]);
        }
    }

    #[test]
    fn a_hosts_name_gives_its_region() {
        let hosts =
            ["b-1.a.x.c2.kafka.eu-west-1.amazonaws.com:9098", "boot-x.c1.kafka-serverless.us-east-2.amazonaws.com"];
        assert_eq!(hosts.map(|host| Aws::near(host).unwrap().region), ["eu-west-1", "us-east-2"]);
    }
}
