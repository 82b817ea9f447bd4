//! A client for a Confluent-compatible schema registry.
//!
//! Schemas are fetched in the background, so a registry that hangs holds up only the partitions that need it.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use backon::BlockingRetryable;
use dashmap::DashMap;
use reqwest::Method;
use reqwest::blocking::Client;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use watchfire_formats::avro::{AvroError, Encoder, Framing, SchemaId, WriterSchema};
use watchfire_formats::protobuf::ProtoSchema;
use watchfire_runtime::clients::TIMEOUT;
use watchfire_runtime::{Status, StreamError, retry};
use watchfire_types::{Reason, Reject};

use crate::RegistryConfig;

const MAX_REPLY_BYTES: u64 = 4 << 20;
const MAX_REFERENCES: usize = 64;
/// How long an id stays unknown before the registry is asked again, and how many such ids are remembered.
const UNKNOWN_FOR: Duration = Duration::from_secs(60);
const MAX_CACHED: usize = 10_000;
const UNKNOWN: &str = "the registry does not know it";

pub(crate) struct Registry {
    config: RegistryConfig,
    client: Client,
    /// The index of the URL that answered last.
    current: AtomicUsize,
    cache: DashMap<Key, Entry>,
    /// Is told while records wait for the registry.
    status: Arc<Status>,
}

/// A subject and an id. An id holds only within a context, which the subject gives.
type Key = (Arc<str>, SchemaId);

/// What a producer wrote a record with.
pub(crate) enum Schema {
    Avro(Box<WriterSchema>),
    Protobuf(ProtoSchema),
    /// JSON is read without its schema.
    Json,
}

#[derive(Clone)]
enum Entry {
    Fetching,
    Known(Arc<Schema>),
    Unusable(Reject, Instant),
}

enum Failure {
    /// The record's fault.
    Unusable(String),
    /// The registry's, or the config's. A record is never dead-lettered for these.
    Unavailable(String),
    /// It has no such route. That is the record's fault if the registry is there at all.
    NoRoute(String),
}

impl Failure {
    fn cause(self) -> String {
        let (Self::Unusable(cause) | Self::Unavailable(cause) | Self::NoRoute(cause)) = self;
        cause
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Registered {
    schema: String,
    subject: Option<String>,
    schema_type: Option<String>,
    references: Option<Vec<Reference>>,
}

#[derive(Clone, PartialEq, Deserialize)]
struct Reference {
    /// For Protobuf, the file that is imported.
    #[serde(default)]
    name: String,
    subject: String,
    version: i64,
}

impl Registry {
    pub(crate) fn new(config: &RegistryConfig, status: Arc<Status>) -> Result<Arc<Self>, StreamError> {
        let client = config.access.client(TIMEOUT).map_err(|cause| StreamError::Setup(format!("registry: {cause}")))?;
        Ok(Arc::new(Self {
            config: config.clone(),
            client,
            current: AtomicUsize::new(0),
            cache: DashMap::new(),
            status,
        }))
    }

    /// The schema; `None` while it is being fetched.
    pub(crate) fn lookup(self: &Arc<Self>, key: Key) -> Result<Option<Arc<Schema>>, Reject> {
        let cached = self.cache.get(&key).map(|entry| entry.clone());
        match cached {
            Some(Entry::Known(schema)) => return Ok(Some(schema)),
            Some(Entry::Fetching) => return Ok(None),
            Some(Entry::Unusable(reject, since)) if since.elapsed() < UNKNOWN_FOR => return Err(reject),
            _ => {}
        }
        if self.cache.len() >= MAX_CACHED {
            self.cache.retain(|_, entry| matches!(entry, Entry::Fetching));
        }
        self.cache.insert(key.clone(), Entry::Fetching);
        let registry = Arc::clone(self);
        std::thread::spawn(move || registry.fetch_until_answered(key));
        Ok(None)
    }

    fn fetch_until_answered(self: Arc<Self>, (subject, id): Key) {
        let tell = |obstacle: Option<&str>| self.status.set("registry", obstacle);
        let attempt = || match self.fetch(&subject, id) {
            Ok(schema) => Ok(Entry::Known(Arc::new(schema))),
            Err(Failure::Unusable(cause)) => {
                Ok(Entry::Unusable(Reject::new(Reason::Unreadable, format!("schema {id}: {cause}")), Instant::now()))
            }
            Err(failure) => Err(failure.cause()),
        };
        let answer = attempt
            .retry(retry::doubling(Duration::from_millis(100), TIMEOUT))
            // Once this thread holds the last reference, nobody waits for the answer.
            .when(|_| Arc::strong_count(&self) > 1)
            .notify(|cause, _| {
                tracing::warn!(schema = %id, cause, "cannot get a schema from the registry; trying again");
                tell(Some(&format!("records wait for the schema {id}: {cause}")));
            })
            .call();
        if let Ok(entry) = answer {
            self.cache.insert((subject, id), entry);
            tell(None);
        }
    }

    /// An error if it does not answer as a registry does.
    pub(crate) fn check(&self) -> Result<(), String> {
        // With a prefix the list is short. One that ignores the prefix may give more than can be read, but has a config.
        let subjects = self.request::<Vec<String>>(Method::GET, &["subjects"], &[("subjectPrefix", "-")], None);
        let config = || self.request::<serde_json::Map<_, _>>(Method::GET, &["config"], &[], None).map(drop);
        subjects.map(drop).or_else(|failure| config().map_err(|_| failure.cause()))
    }

    fn find(&self, subject: &str, id: SchemaId) -> Result<Registered, Failure> {
        let by = match id {
            // No registry counts so far, and Confluent's answers as it does to a wrong URL.
            SchemaId::Number(number) if number > i32::MAX as u32 => return Err(Failure::Unusable(UNKNOWN.into())),
            SchemaId::Number(_) => "ids",
            SchemaId::Guid(_) => "guids",
        };
        let ask = |query: &[(&str, &str)]| self.request(Method::GET, &["schemas", by, &id.to_string()], query, None);
        let found = match ask(&[("subject", subject)]) {
            // A producer may name its subjects by their records.
            Err(Failure::Unusable(_)) => ask(&[]),
            found => found,
        };
        match found {
            Err(Failure::NoRoute(_)) if self.check().is_ok() => Err(Failure::Unusable(UNKNOWN.into())),
            found => found,
        }
    }

    fn fetch(&self, subject: &str, id: SchemaId) -> Result<Schema, Failure> {
        let main = self.find(subject, id)?;
        // A subject in a context is `:.context:name`, and so are those that its schema refers to.
        let own = main.subject.as_deref().and_then(|own| own.strip_prefix(":.")?.split_once(':'));
        let context = own.map(|(context, _)| format!(":.{context}:")).unwrap_or_default();
        let is_protobuf = match main.schema_type.as_deref() {
            None | Some("AVRO") => false,
            Some("PROTOBUF") => true,
            Some("JSON") => return Ok(Schema::Json),
            Some(other) => return Err(Failure::Unusable(format!("it is {other}, and not Avro, Protobuf or JSON"))),
        };
        let (mut wanted, mut texts) = (main.references.unwrap_or_default(), Vec::new());
        while let Some(Reference { subject, version, .. }) = wanted.get(texts.len()) {
            if wanted.len() > MAX_REFERENCES {
                return Err(Failure::Unusable(format!("it refers to more than {MAX_REFERENCES} others")));
            }
            let subject = if subject.starts_with(":.") { subject.clone() } else { format!("{context}{subject}") };
            let path = ["subjects", &subject, "versions", &version.to_string()];
            let referred: Registered = self.request(Method::GET, &path, &[], None)?;
            texts.push(referred.schema);
            for further in referred.references.unwrap_or_default() {
                if !wanted.contains(&further) {
                    wanted.push(further);
                }
            }
        }
        if is_protobuf {
            let imports = wanted.into_iter().map(|reference| reference.name).zip(texts).collect();
            return ProtoSchema::parse(&main.schema, imports).map(Schema::Protobuf).map_err(Failure::Unusable);
        }
        texts.reverse();
        let schema = WriterSchema::parse(&main.schema, &texts).map_err(|error| Failure::Unusable(error.to_string()))?;
        Ok(Schema::Avro(Box::new(schema)))
    }

    /// Registers a schema for a topic's values, or finds it there, and gives its id.
    fn register(&self, topic: &str, schema: &str) -> Result<u32, StreamError> {
        #[derive(Deserialize)]
        struct Reply {
            id: u32,
        }
        let path = ["subjects", &format!("{topic}-value"), "versions"];
        let (path, verb) = if self.config.registers { (&path[..], "register") } else { (&path[..2], "find") };
        let reply = self.request::<Reply>(Method::POST, path, &[], Some(serde_json::json!({ "schema": schema })));
        let fault = |failure: Failure| format!("cannot {verb} a schema for {topic}: {}", failure.cause());
        reply.map(|reply| reply.id).map_err(|failure| StreamError::Registry(fault(failure)))
    }

    fn request<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &[&str],
        query: &[(&str, &str)],
        body: Option<serde_json::Value>,
    ) -> Result<T, Failure> {
        let RegistryConfig { urls, access, .. } = &self.config;
        let (first, mut answer) = (self.current.load(Ordering::Relaxed), Err("it has no URL".to_owned()));
        for at in (first..first + urls.len()).map(|at| at % urls.len()) {
            let mut url = urls[at].clone();
            if let Ok(mut segments) = url.path_segments_mut() {
                segments.pop_if_empty().extend(path);
            }
            let mut request = self.client.request(method.clone(), url).query(query);
            if let Some(body) = &body {
                request =
                    request.header("Content-Type", "application/vnd.schemaregistry.v1+json").body(body.to_string());
            }
            answer = access.send(request);
            if answer.as_ref().is_ok_and(|response| !response.status().is_server_error()) {
                self.current.store(at, Ordering::Relaxed);
                break;
            }
        }
        let response = answer.map_err(Failure::Unavailable)?;
        let status = response.status();
        let reply =
            serde_json::from_reader::<_, serde_json::Value>(std::io::BufReader::new(response.take(MAX_REPLY_BYTES)));
        let failure = if matches!(status.as_u16(), 400 | 404) { Failure::NoRoute } else { Failure::Unavailable };
        let reply = reply.map_err(|error| failure(format!("{status}, and no JSON: {error}")))?;
        if status.is_success() {
            return serde_json::from_value(reply).map_err(|error| Failure::Unavailable(format!("odd reply: {error}")));
        }
        // A plain 404 may come from a wrong URL or a proxy. Only these codes say that the schema does not exist.
        Err(match reply["error_code"].as_i64() {
            Some(40401..=40403) => Failure::Unusable(UNKNOWN.into()),
            _ => failure(format!("{status}: {}", reply["message"].as_str().unwrap_or_default())),
        })
    }
}

/// An encoder for a topic. With no `framing` given, it uses the registry if there is one.
pub(crate) fn encoder(
    registry: Option<&Registry>,
    framing: Option<Framing>,
    topic: &str,
    schema: &str,
) -> Result<Encoder, StreamError> {
    Ok(match (framing, registry) {
        (Some(Framing::Bare), _) => Encoder::bare(schema).map_err(unwritable)?,
        (Some(Framing::Confluent) | None, Some(registry)) => {
            Encoder::confluent(schema, registry.register(topic, schema)?).map_err(unwritable)?
        }
        _ => Encoder::single_object(schema).map_err(unwritable)?,
    })
}

pub(crate) fn unwritable(error: AvroError) -> StreamError {
    StreamError::Avro(error.to_string())
}
