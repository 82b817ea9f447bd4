//! Logging in to the brokers with a token: by OpenID Connect, or by AWS IAM.
//!
//! librdkafka asks for a token only while a client is polled, and some clients never are. So one thread gives every
//! client each new token, which also spares the issuer a request for each of them.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString, c_char};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError, Weak};
use std::time::Duration;

use rdkafka::admin::AdminClient;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::producer::{BaseProducer, Producer, ProducerContext, ThreadedProducer};
use rdkafka::types::{RDKafka, RDKafkaRespErr};
use rdkafka::{ClientContext, bindings};
use watchfire_login::{Aws, OAuth, Token, Tokens};
use watchfire_types::Secret;

const RENEWAL_CHECK: Duration = Duration::from_millis(500);

/// librdkafka's properties that Watchfire acts on itself.
pub(crate) const PROPERTIES: [&str; 7] = [
    "sasl.oauthbearer.method",
    "sasl.oauthbearer.token.endpoint.url",
    "sasl.oauthbearer.client.id",
    "sasl.oauthbearer.client.secret",
    "sasl.oauthbearer.scope",
    "sasl.oauthbearer.extensions",
    "https.ca.location",
];
pub(crate) const MECHANISM: [&str; 2] = ["sasl.mechanism", "sasl.mechanisms"];

/// A client of librdkafka. It is shared, so that it outlives any call that is given its handle.
pub trait Native: Send + Sync + 'static {
    #[doc(hidden)]
    fn handle(&self) -> *mut RDKafka;
}

impl<C: ConsumerContext + 'static> Native for BaseConsumer<C> {
    fn handle(&self) -> *mut RDKafka {
        self.client().native_ptr()
    }
}

impl<C: ProducerContext + 'static> Native for BaseProducer<C> {
    fn handle(&self) -> *mut RDKafka {
        self.client().native_ptr()
    }
}

impl<C: ProducerContext + 'static> Native for ThreadedProducer<C> {
    fn handle(&self) -> *mut RDKafka {
        self.client().native_ptr()
    }
}

impl<C: ClientContext + 'static> Native for AdminClient<C> {
    fn handle(&self) -> *mut RDKafka {
        self.inner().native_ptr()
    }
}

/// The tokens for one cluster, and the clients that use them.
pub(crate) struct TokenLogin {
    tokens: Tokens,
    /// Names and values in turn.
    extensions: Vec<CString>,
    clients: Mutex<Vec<Weak<dyn Native>>>,
    renewal: Once,
}

impl std::fmt::Debug for TokenLogin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.tokens.fmt(f)
    }
}

impl TokenLogin {
    /// `None` for a login that librdkafka makes by itself. An error for one that cannot be made.
    pub(crate) fn of(brokers: &str, properties: &BTreeMap<String, Secret>) -> Result<Option<Self>, String> {
        let get = |name: &str| properties.get(name).map(Secret::expose);
        let is = |name: &str, start: &str| get(name).is_some_and(|value| value.to_ascii_uppercase().starts_with(start));
        let tokens = match MECHANISM.into_iter().find_map(get).map(str::to_ascii_uppercase).as_deref() {
            _ if !is("security.protocol", "SASL") => return Ok(None),
            None | Some("GSSAPI") => {
                return Err("Kerberos, which is SASL's default, is not built in; set sasl.mechanism to PLAIN, \
                            SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM"
                    .into());
            }
            Some("AWS_MSK_IAM") => Tokens::for_msk(Aws::near(brokers)?),
            Some("OAUTHBEARER") if !is("enable.sasl.oauthbearer.unsecure.jwt", "TRUE") => Tokens::of(oidc(&get)?),
            Some(_) => return Ok(None),
        };
        let pairs = get(PROPERTIES[5]).into_iter().flat_map(|all| all.split(',')).map(|pair| {
            let (name, value) = pair.split_once('=')?;
            Some([CString::new(name.trim()).ok()?, CString::new(value.trim()).ok()?])
        });
        let extensions = pairs.collect::<Option<Vec<_>>>().ok_or(format!("write {} like a=1,b=2", PROPERTIES[5]))?;
        Ok(Some(Self { tokens, extensions: extensions.concat(), clients: Mutex::default(), renewal: Once::new() }))
    }

    fn clients(&self) -> MutexGuard<'_, Vec<Weak<dyn Native>>> {
        self.clients.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives the client a token now, and each later one for as long as it lives.
    pub(crate) fn serve(self: &Arc<Self>, client: &Arc<impl Native>) -> Result<(), String> {
        // Under the lock, so that a renewal cannot come between the two.
        let mut clients = self.clients();
        self.hand(&**client, &self.tokens.current()?)?;
        clients.retain(|client| client.strong_count() > 0);
        clients.push(Arc::downgrade(client) as Weak<dyn Native>);
        self.renewal.call_once(|| {
            let login = Arc::downgrade(self);
            std::thread::spawn(move || renew(&login));
        });
        Ok(())
    }

    #[expect(unsafe_code, reason = "rdkafka has no safe way to give a client a token")]
    fn hand(&self, client: &dyn Native, token: &Token) -> Result<(), String> {
        let value = CString::new(token.value.expose()).map_err(|_| "the token holds a zero byte")?;
        let (mut extensions, mut cause) = (Vec::from_iter(self.extensions.iter().map(|it| it.as_ptr())), [0u8; 256]);
        // SAFETY: `client` keeps the handle alive, and librdkafka's calls are thread-safe. It copies the strings, which
        // all end in a zero, and writes no more than the given length to `cause`.
        let outcome = unsafe {
            bindings::rd_kafka_oauthbearer_set_token(
                client.handle(),
                value.as_ptr(),
                token.expiry.0,
                c"watchfire".as_ptr(),
                extensions.as_mut_ptr(),
                extensions.len(),
                cause.as_mut_ptr().cast::<c_char>(),
                cause.len(),
            )
        };
        let cause = || CStr::from_bytes_until_nul(&cause).unwrap_or_default().to_string_lossy().into_owned();
        (outcome == RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR).then_some(()).ok_or_else(cause)
    }
}

fn oidc<'a>(get: &dyn Fn(&str) -> Option<&'a str>) -> Result<OAuth, String> {
    let [_, url, id, secret, scope, _, ca] = PROPERTIES;
    let need = |name: &str| get(name).ok_or_else(|| format!("OAUTHBEARER needs {name}"));
    let endpoint = need(url)?.parse::<url::Url>().ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let endpoint = endpoint.ok_or_else(|| format!("write {url} like https://login.example.com/token"))?;
    let mut client = OAuth::new(endpoint, (need(id)?.into(), Secret::new(need(secret)?)));
    let read = |path: &str| std::fs::read(path).map_err(|error| format!("{ca}: cannot read {path}: {error}"));
    (client.scope, client.ca) = (get(scope).map(String::from), get(ca).map(read).transpose()?);
    Ok(client)
}

fn renew(login: &Weak<TokenLogin>) {
    let mut last = None;
    while let Some(login) = login.upgrade() {
        let current = login.tokens.current();
        if last.as_ref() != Some(&current) {
            let clients = Vec::from_iter(login.clients().iter().filter_map(Weak::upgrade));
            let handed = current.clone().and_then(|token| clients.iter().try_for_each(|it| login.hand(&**it, &token)));
            handed.unwrap_or_else(|cause| tracing::warn!(cause, "cannot renew the token for Kafka; trying again"));
        }
        last = Some(current);
        drop(login);
        std::thread::sleep(RENEWAL_CHECK);
    }
}
