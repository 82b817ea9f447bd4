//! The service's settings from the config: Kafka, formats and the registry.

use std::path::Path;
use std::sync::Arc;

use watchfire_engine_core::Settings;
use watchfire_formats::avro::{Framing, WriterSchema};
use watchfire_notify_core::Destination;
use watchfire_service::{
    Config, Format, Kafka, Outputs, Poll, Prometheus, RegistryConfig, RemoteWriteTarget, SourceFormat,
};
use watchfire_types::build;

use super::collectors::InputFormat;
use super::faults::Faults;
use super::http::HttpConfig;
use super::layout::Layout;
use super::resolver::Resolver;
use super::values::{check_topic, read_text};
use super::{collectors, layout};
use crate::logging::LogFormat;

const INCIDENTS: &str = "incidents";
const MAX_HISTORY_STEPS: i64 = 500_000;

pub(crate) struct ServiceConfig {
    pub(crate) stream: Config,
    pub(crate) destinations: Vec<Destination>,
    pub(crate) http: HttpConfig,
    pub(crate) log_format: LogFormat,
    pub(crate) log_level: String,
}

pub(super) fn resolve(layout: &Layout, engine: Settings, folder: &Path, faults: &mut Faults) -> ServiceConfig {
    if layout.source.is_empty() {
        faults.add("source", "add a [[source]] with a topic");
    }
    let log_level = layout.log.level.clone().unwrap_or("info".into());
    let level = log_level.parse::<tracing::Level>();
    faults.check("log.level", level.map_err(|_| "choose error, warn, info, debug or trace"));
    let state_dir = folder.join(layout.state.dir.as_deref().unwrap_or(Path::new("state")));
    let mut resolver = Resolver { layout, folder, faults };
    let (destinations, http) = (resolver.destinations(&engine.routes, &engine.zone()), resolver.http());
    let mut kafka = resolver.kafka(&state_dir);
    resolver.faults.check("kafka.properties", kafka.prepare_login());
    let rollout = resolver.rollouts(&kafka.group);
    let stream = Config {
        feedback_topic: resolver.name("feedback.topic", &layout.feedback.topic, &format!("{}-feedback", kafka.group)),
        tuning: super::tuning::of_service(&layout.tuning, resolver.faults),
        kafka,
        registry: layout.registry.as_ref().and_then(|registry| resolver.registry(registry)),
        formats: (1..)
            .zip(&layout.source)
            .map(|(number, source)| resolver.format(source, &format!("source[{number}]"), &rollout.sources))
            .collect(),
        rollout,
        outputs: resolver.outputs(),
        snapshot_interval: layout.state.snapshot_interval.map_or(60_000, |interval| interval.0),
        max_memory: layout.limits.max_memory.map(|size| size.0),
        engine,
        state_dir,
    };
    let written = stream.written_topics();
    for (number, source) in (1..).zip(&stream.engine.sources).filter(|(_, source)| written.contains(&source.name)) {
        faults.add(
            &format!("source[{number}].topic"),
            format!("Watchfire has another use for {}, so it cannot be a source", source.name),
        );
    }
    for (key, read) in [("feedback.topic", &stream.feedback_topic), ("rollout.events", &stream.rollout.events)] {
        if written.iter().filter(|topic| *topic == read).count() > 1 {
            faults.add(key, "Watchfire writes to that topic; choose another");
        }
    }
    ServiceConfig { stream, destinations, http, log_format: layout.log.format, log_level }
}

/// The same after a restart, even without the folder, and different for two instances on one machine.
fn default_instance(state_dir: &Path) -> String {
    let folder = std::path::absolute(state_dir).unwrap_or(state_dir.into());
    let host = gethostname::gethostname().to_string_lossy().replace(|c: char| !c.is_ascii_alphanumeric(), "-");
    format!("{host}-{:08x}", xxhash_rust::xxh3::xxh3_64(folder.as_os_str().as_encoded_bytes()) as u32)
}

impl Resolver<'_> {
    fn kafka(&mut self, state_dir: &Path) -> Kafka {
        let written = &self.layout.kafka;
        let brokers = written.brokers.0.join(",");
        if brokers.trim().is_empty() {
            self.faults.add("kafka.brokers", "this key is required, such as \"127.0.0.1:9092\"");
        }
        if written.partitions.is_some_and(|count| !(1..=1024).contains(&count)) {
            self.faults.add("kafka.partitions", "it must be from 1 to 1024");
        }
        if written.replication_factor == Some(0) {
            self.faults.add("kafka.replication_factor", "it must be at least 1");
        }
        let properties = written.properties.iter().filter_map(|(name, source)| {
            let value = source.read(self.folder).and_then(|value| Kafka::check_property(name, &value).map(|()| value));
            Some((name.clone(), self.faults.check(&format!("kafka.properties.{name}"), value)?))
        });
        let properties = properties.collect();
        let instance = self.secret("kafka.instance", &written.instance);
        let instance = instance.map_or_else(|| default_instance(state_dir), |name| name.expose().to_owned());
        if check_topic(&instance).is_err() {
            self.faults.add("kafka.instance", "use 1 to 200 letters, digits, dots, dashes and underscores");
        }
        build!(Kafka {
            brokers,
            group: self.name("kafka.group", &written.group, "watchfire"),
            instance,
            partitions: written.partitions,
            replication_factor: written.replication_factor,
            properties,
        })
    }

    fn registry(&mut self, written: &layout::Registry) -> Option<RegistryConfig> {
        const EXAMPLE: &str = "http://registry.example.com:8081";
        let (access, first) =
            (self.access("registry", written.access(), None), self.url("registry", &written.url, EXAMPLE));
        let others = written.fallback_urls.0.iter();
        let others = others.filter_map(|url| self.checked_url("registry", "registry.fallback_urls", url, EXAMPLE));
        Some(RegistryConfig {
            urls: [first?].into_iter().chain(others).collect(),
            access,
            registers: written.register != Some(false),
        })
    }

    fn poll(&mut self, source: &layout::Source, at: &str, servers: &[Prometheus]) -> Option<Poll> {
        let key = |name: &str| format!("{at}.{name}");
        if source.format != InputFormat::Prometheus {
            let given = [source.prometheus.is_some(), !source.queries.0.is_empty(), source.history.is_some()];
            for (name, _) in
                ["prometheus", "queries", "history"].into_iter().zip(given).filter(|(_, is_given)| *is_given)
            {
                self.faults.add(&key(name), "it applies only to format = \"prometheus\"; see also `publish --history`");
            }
            return None;
        }
        let queries = collectors::queries(source, &[]);
        if queries.is_empty() {
            self.faults.add(&key("queries"), "give some queries, or a `preset`");
        }
        let history = source.history.map_or(0, |history| history.0);
        if history / source.step.map_or(60_000, |step| step.0.max(1)) > MAX_HISTORY_STEPS {
            self.faults.add(&key("history"), format!("it can be {MAX_HISTORY_STEPS} steps at most"));
        }
        let server = match (&source.prometheus, servers) {
            (None, [only]) => Ok(only),
            (None, []) => Err("add a [[prometheus]] with the server's url"),
            (name, _) => {
                servers.iter().find(|it| Some(&it.name) == name.as_ref()).ok_or("name one of the [[prometheus]]")
            }
        };
        Some(Poll { server: self.faults.check(&key("prometheus"), server)?.clone(), queries, history })
    }

    fn remote_write(&mut self) -> Option<RemoteWriteTarget> {
        let (at, layout) = ("output.remote_write", self.layout);
        let exporting = layout.rule.iter().position(|rule| rule.export == Some(true));
        let Some(written) = &layout.output.remote_write else {
            self.faults.add(&format!("rule[{}].export", exporting? + 1), "add [output.remote_write] with a url");
            return None;
        };
        let url = self.url(at, &written.url, "http://prometheus.example.com:9090/api/v1/write");
        let access = self.access(at, written.access(), url.as_ref().and_then(url::Url::host_str));
        Some(RemoteWriteTarget { timeout: self.timeout(at, written.timeout, 20_000), url: url?, access })
    }

    fn framing(&mut self, at: &str, format: Format, framing: Option<Framing>) -> Option<Framing> {
        if framing.is_some() && format != Format::Avro {
            self.faults.add(&format!("{at}.framing"), "it applies only to format = \"avro\"");
        } else if framing == Some(Framing::Confluent) && self.layout.registry.is_none() {
            self.faults.add(&format!("{at}.framing"), "Confluent framing needs a [registry]");
        }
        framing
    }

    fn format(&mut self, source: &layout::Source, at: &str, servers: &[Prometheus]) -> SourceFormat {
        let (key, is_protobuf) = (format!("{at}.schemas"), source.format == InputFormat::Protobuf);
        let format = if source.format == InputFormat::Avro { Format::Avro } else { Format::Json };
        if is_protobuf && self.layout.registry.is_none() {
            self.faults.add(&format!("{at}.format"), "Protobuf needs a [registry]");
        }
        if !source.schemas.0.is_empty() && format != Format::Avro {
            self.faults.add(&key, "it applies only to format = \"avro\"");
        }
        let schemas = source.schemas.0.iter().filter_map(|path| {
            let parse = |text: String| WriterSchema::parse(&text, &[]).map_err(|error| format!("{path}: {error}"));
            self.faults.check(&key, read_text(self.folder, Path::new(path)).and_then(parse)).map(Arc::new)
        });
        let schemas = schemas.collect();
        let max_record_bytes = self.layout.limits.max_record_bytes.unwrap_or(1 << 20);
        if !(1..=4 << 20).contains(&max_record_bytes) {
            self.faults.add("limits.max_record_bytes", "it must be from 1 to 4194304");
        }
        build!(SourceFormat {
            format: if is_protobuf { Format::Avro } else { format },
            framing: self.framing(at, format, source.framing).or(is_protobuf.then_some(Framing::Confluent)),
            is_protobuf,
            poll: self.poll(source, at, servers),
            collector: collectors::resolve(source, at, self.faults),
            schemas,
            max_record_bytes,
        })
    }

    fn outputs(&mut self) -> Outputs {
        let written = &self.layout.output;
        // A config from before there were incidents may have another use for that name.
        let outputs =
            [&written.anomalies, &written.reports, &written.filtered, &written.dead_letters, &written.statistics];
        let others = [&self.layout.feedback.topic, &self.layout.rollout.events, &self.layout.rollout.verdicts];
        let mut named = self.layout.source.iter().map(|source| &source.topic).chain(outputs).chain(others);
        let is_taken = named.any(|topic| topic.as_deref() == Some(INCIDENTS));
        build!(Outputs {
            format: written.format,
            framing: self.framing("output", written.format, written.framing),
            anomalies: self.name("output.anomalies", &written.anomalies, "anomalies"),
            reports: self.name("output.reports", &written.reports, "alert-reports"),
            incidents: (written.incidents.is_some() || !is_taken).then(|| self.name(
                "output.incidents",
                &written.incidents,
                INCIDENTS
            )),
            filtered: self.name("output.filtered", &written.filtered, "filtered-anomalies"),
            dead_letters: self.name("output.dead_letters", &written.dead_letters, "dead-letters"),
            statistics: written.statistics.as_ref().map(|_| self.name("output.statistics", &written.statistics, "")),
            remote_write: self.remote_write(),
        })
    }
}
