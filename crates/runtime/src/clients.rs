//! librdkafka clients, with the defaults that Watchfire changes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::{BaseConsumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Headers, ToBytes};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext};
use rdkafka::{ClientConfig, ClientContext, Message};

use crate::kafka::TRANSACTION_MILLIS;
use crate::login::{self, Native};
use crate::{Kafka, StreamError};

/// How long one request may take before it is tried again.
pub const TIMEOUT: Duration = Duration::from_secs(5);
/// The size limit of the topics that Watchfire creates. Managed brokers allow no more.
pub const MAX_MESSAGE_BYTES: usize = 8 << 20;
/// librdkafka's other names for the properties that Watchfire sets, each with the name that is used here.
const ALIASES: [(&str, &str); 3] = [
    ("compression.codec", "compression.type"),
    ("queue.buffering.max.ms", "linger.ms"),
    ("delivery.timeout.ms", "message.timeout.ms"),
];

impl Kafka {
    /// The user's properties over `defaults`.
    pub(crate) fn client(&self, defaults: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.brokers).set("client.id", "watchfire");
        config.set("reconnect.backoff.max.ms", "1000").set("socket.nagle.disable", "true");
        config.set("allow.auto.create.topics", "false").set_log_level(RDKafkaLogLevel::Debug);
        let users = self.properties.iter().map(|(name, value)| (name.as_str(), value.expose()));
        let users = users.filter(|(name, _)| !login::PROPERTIES.contains(name));
        for (name, value) in defaults.iter().copied().chain(users) {
            // Under two names, chance would decide which value holds.
            config.set(ALIASES.iter().find(|(alias, _)| *alias == name).map_or(name, |(_, own)| own), value);
        }
        if self.login.is_some() {
            config.remove(login::MECHANISM[1]).set(login::MECHANISM[0], "OAUTHBEARER");
        }
        // The OpenSSL that is built in does not know where the system keeps its certificates.
        let is_ca = |name: &String| ["ssl.ca.location", "ssl.ca.pem"].contains(&&name[..]);
        if !self.properties.keys().any(is_ca) {
            let named = std::env::var("SSL_CERT_FILE").ok().filter(|path| std::path::Path::new(path).is_file());
            config.set("ssl.ca.location", named.unwrap_or("probe".into()));
        }
        config
    }

    /// Makes a client, which is kept logged in.
    pub fn connect<C: ClientContext, T>(&self, config: &ClientConfig, context: C) -> Result<Arc<T>, StreamError>
    where
        T: FromClientConfigAndContext<C> + Native,
    {
        let client = Arc::new(config.create_with_context(context)?);
        self.login.iter().try_for_each(|login| login.serve(&client)).map_err(StreamError::Kafka)?;
        Ok(client)
    }

    pub(crate) fn consumer(&self, group: &str) -> ClientConfig {
        self.client(&[
            ("group.id", group),
            ("enable.auto.commit", "false"),
            ("enable.auto.offset.store", "false"),
            ("isolation.level", "read_committed"),
            // Offsets that retention has passed must be noticed, not skipped in silence.
            ("auto.offset.reset", "error"),
            ("partition.assignment.strategy", "cooperative-sticky"),
            ("session.timeout.ms", "10000"),
            ("heartbeat.interval.ms", "1000"),
            // The default stalls for a second whenever the prefetch queue is full.
            ("fetch.queue.backoff.ms", "10"),
            ("queued.max.messages.kbytes", "16384"),
            ("topic.metadata.refresh.interval.ms", "5000"),
        ])
    }

    /// A consumer that joins no group: for metadata, end offsets and changelogs.
    pub fn probe(&self) -> Result<Probe, StreamError> {
        self.connect(self.probe_config().set("fetch.wait.max.ms", "20"), Logs::default())
    }

    /// Like a [`probe`](Self::probe), for one that stays at the end of a topic and should seldom ask.
    pub fn follower(&self) -> Result<Probe, StreamError> {
        self.connect(&self.probe_config(), Logs::default())
    }

    /// Like a [`probe`](Self::probe), but a partition's end is not held back by open transactions.
    pub(crate) fn uncommitted_probe(&self) -> Result<Probe, StreamError> {
        self.connect(self.probe_config().set("isolation.level", "read_uncommitted"), Logs::default())
    }

    fn probe_config(&self) -> ClientConfig {
        let mut config = self.consumer(&format!("{}-probe", self.group));
        config.set("enable.partition.eof", "true").set("auto.offset.reset", "earliest");
        config
    }

    pub fn producer(&self, transactional_id: Option<&str>, compression: &str) -> Result<Sender, StreamError> {
        self.connect(&self.producer_config(transactional_id, compression), Logs::default()).map(Sender)
    }

    pub fn producer_config(&self, transactional_id: Option<&str>, compression: &str) -> ClientConfig {
        let transaction_millis = TRANSACTION_MILLIS.to_string();
        let mut config = self.client(&[
            ("enable.idempotence", "true"),
            ("compression.type", compression),
            // As Java's producer does, so that outputs can be joined with its topics.
            ("partitioner", "murmur2_random"),
            ("message.max.bytes", &MAX_MESSAGE_BYTES.to_string()),
            // A transaction has its offsets to send meanwhile, and the broker's cost is by the request.
            ("linger.ms", if transactional_id.is_some() { "10" } else { "2" }),
            // A checkpoint passes through this queue, and must not be in memory whole.
            ("queue.buffering.max.kbytes", "32768"),
            ("retry.backoff.ms", "20"),
            if transactional_id.is_some() {
                ("transaction.timeout.ms", &transaction_millis)
            } else {
                ("message.timeout.ms", "60000")
            },
        ]);
        if let Some(id) = transactional_id {
            config.set("transactional.id", id);
        }
        config
    }
}

pub type Probe = Arc<BaseConsumer<Logs>>;

/// The value of a record's header. rdkafka panics on one whose name is not UTF-8, and any producer can send that.
pub fn header<'a>(record: &'a impl Message, name: &str) -> Option<&'a [u8]> {
    let headers = record.headers()?;
    let read = |index| catch_unwind(AssertUnwindSafe(|| headers.try_get(index))).ok().flatten();
    (0..headers.count()).filter_map(read).find(|header| header.key == name)?.value
}

/// Passes librdkafka's messages on to the log, and keeps the first failed delivery.
#[derive(Default)]
pub struct Logs {
    failure: Mutex<Option<(String, KafkaError)>>,
}

impl ClientContext for Logs {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        // Failed connections and logins come again as errors, and each client ignores the other kinds' properties.
        let routine =
            matches!(facility, "FAIL" | "CONFWARN" | "GETPID") || level as i32 > RDKafkaLogLevel::Warning as i32;
        if routine {
            tracing::debug!(target: "librdkafka", facility, message);
        } else {
            tracing::warn!(target: "librdkafka", facility, message);
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        // A dozen clients all notice the same outage, many times a second.
        static LAST_WARNING: Mutex<Option<Instant>> = Mutex::new(None);
        let mut last = LAST_WARNING.lock().unwrap_or_else(PoisonError::into_inner);
        let routine = matches!(
            error.rdkafka_error_code(),
            Some(RDKafkaErrorCode::PartitionEOF | RDKafkaErrorCode::AllBrokersDown)
        );
        if routine || last.is_some_and(|last| last.elapsed() < TIMEOUT) {
            tracing::debug!(target: "librdkafka", %error, reason);
        } else {
            *last = Some(Instant::now());
            tracing::warn!(target: "librdkafka", "{reason}");
        }
    }
}

impl ConsumerContext for Logs {}

impl ProducerContext for Logs {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, message)) = result {
            let mut failure = self.failure.lock().unwrap_or_else(PoisonError::into_inner);
            failure.get_or_insert_with(|| (message.topic().into(), error.clone()));
        }
    }
}

/// A producer that waits when its queue is full.
pub struct Sender(pub Arc<BaseProducer<Logs>>);

impl Sender {
    pub fn send<K, P>(&self, mut record: BaseRecord<'_, K, P>) -> Result<(), KafkaError>
    where
        K: ToBytes + ?Sized,
        P: ToBytes + ?Sized,
    {
        loop {
            match self.0.send(record) {
                Ok(()) => return Ok(()),
                Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), returned)) => record = returned,
                Err((error, _)) => return Err(error),
            }
            self.0.poll(Duration::from_millis(2));
        }
    }

    /// Waits until every record is delivered or has timed out. Gives the first that failed, with its topic.
    ///
    /// rdkafka's own flush polls for 100 ms at a time, which would be added to every transaction.
    pub fn drain(&self) -> Option<(String, KafkaError)> {
        while let waiting @ 1.. = self.0.in_flight_count() {
            self.0.poll(Duration::ZERO);
            if self.0.in_flight_count() == waiting {
                std::thread::sleep(Duration::from_micros(500));
            }
        }
        self.0.context().failure.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}
