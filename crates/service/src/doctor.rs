//! Checks a config against the brokers and the registry. It creates nothing, and writes to no topic.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer;
use rdkafka::error::KafkaError;
use rdkafka::producer::Producer;
use rdkafka::{Message, TopicPartitionList};
use watchfire_runtime::clients::{MAX_MESSAGE_BYTES, Probe, TIMEOUT};
use watchfire_runtime::{StreamError, admin, scan};
use watchfire_types::{Kind, Observation, Time, words};

use crate::check::{Check, Health};
use crate::decoder::{Decoded, Decoder};
use crate::poll::Poller;
use crate::registry::Registry;
use crate::topics::{self, DEFAULT_PARTITIONS, Topic, partition_count};
use crate::{Config, Poll, SourceFormat};

/// A source's sample is about so many of its newest records.
const SAMPLE: i64 = 500;
const EXAMPLES: usize = 3;
const RIGHTS: &str = "docs/reference/kafka.md lists the rights that it needs";

impl Config {
    /// Shows `tell` each finding as it is made.
    pub fn examine(&self, tell: &mut dyn FnMut(Check)) {
        let registry = self.registry.as_ref().and_then(|config| {
            let registry = Registry::new(config, Arc::default()).map_err(|error| error.to_string());
            let registry = registry.and_then(|registry| registry.check().map(|()| registry));
            let outcome = registry.as_ref().map(|_| "it answers".into());
            tell(verdict("registry", outcome, "check its url, its login and its ca_file"));
            registry.ok()
        });
        self.outputs.remote_write.iter().for_each(|target| tell(target.examine()));
        let reached = self.kafka.probe().and_then(|probe| Ok((count_brokers(&probe)?, probe)));
        let outcome = reached.as_ref().map(|(count, _)| format!("{} reached", words::count(*count, "broker")));
        tell(verdict("brokers", outcome, "check kafka.brokers, and TLS and SASL in kafka.properties"));
        let Ok((_, probe)) = reached else { return };
        tell(verdict("groups", self.try_group(&probe), RIGHTS));
        tell(verdict("transactions", self.try_transactions(), RIGHTS));
        match self.examine_topics(&probe) {
            Ok(checks) => checks.into_iter().for_each(&mut *tell),
            Err(error) => tell(verdict("topics", Err(error), RIGHTS)),
        }
        for (source, format) in self.engine.sources.iter().zip(&self.formats) {
            let subject = format!("source {}", source.name);
            let found = match &format.poll {
                Some(poll) => Ok(sample_poll(poll, format, source.step(Kind::Server).millis())),
                None => sample(&probe, &source.name, format, registry.clone()),
            };
            tell(match found {
                Ok((health, text)) => Check::new(health, subject, text),
                Err(error) => verdict(&subject, Err(error), RIGHTS),
            });
        }
    }

    /// A command for each topic that the service would create.
    pub fn topic_commands(&self) -> Vec<String> {
        let of_stages = self.kafka.partitions.unwrap_or(DEFAULT_PARTITIONS);
        let copies = self.kafka.replication_factor.map(|it| format!(" --replication-factor {it}")).unwrap_or_default();
        let create = |topic: &str, partitions: u32, settings: &str| {
            format!(
                "kafka-topics.sh --bootstrap-server \"$BROKERS\" --create --if-not-exists --topic {topic} \
                 --partitions {partitions}{copies} --config max.message.bytes={MAX_MESSAGE_BYTES}{settings}"
            )
        };
        let command = |topic: Topic| {
            let settings =
                topic.settings().iter().filter(|(name, _)| ["cleanup.policy", "retention.ms"].contains(name));
            let settings = String::from_iter(settings.map(|(name, value)| format!(" --config {name}={value}")));
            create(&topic.name(self), topic.partitions(of_stages), &settings)
        };
        let polled = self.polled().map(|(topic, _)| create(topic, 1, ""));
        Topic::needed(self).map(command).chain(polled).collect()
    }

    /// The probe's group has the prefix of the others.
    fn try_group(&self, probe: &Probe) -> Result<String, StreamError> {
        let mut list = TopicPartitionList::new();
        list.add_partition(&Topic::Samples.name(self), 0);
        probe.committed_offsets(list, 3 * TIMEOUT)?;
        Ok(format!("those that start with {} can be seen", self.kafka.group))
    }

    fn try_transactions(&self) -> Result<String, StreamError> {
        let producer = self.kafka.producer(Some(&format!("{}-doctor", self.kafka.group)), "none")?;
        producer.0.init_transactions(4 * TIMEOUT)?;
        Ok(format!("ids that start with {} can be used", self.kafka.group))
    }

    fn examine_topics(&self, probe: &Probe) -> Result<Vec<Check>, StreamError> {
        let (mut checks, mut missing, mut partitions, mut count) = (Vec::new(), Vec::new(), self.kafka.partitions, 0);
        for topic in Topic::needed(self) {
            let name = topic.name(self);
            match partition_count(probe, &name) {
                Err(error) => checks.push(verdict(&format!("topic {name}"), Err(error), RIGHTS)),
                Ok(None) => missing.push((name, topic.settings())),
                Ok(Some(found)) if topic.is_partitioned_alike() && *partitions.get_or_insert(found) != found => {
                    let text = format!("it has {found} partitions, and must have {}", partitions.unwrap_or(found));
                    checks.push(Check::new(Health::Bad, format!("topic {name}"), text));
                }
                Ok(Some(_)) => count += 1,
            }
        }
        let refusals = admin::request(&self.kafka, &missing, partitions.unwrap_or(DEFAULT_PARTITIONS), true)?;
        let creatable = missing.len() - refusals.len();
        checks
            .insert(0, Check::new(Health::Good, "topics", format!("{count} exist, and `run` can create {creatable}")));
        if let Some(refusal) = refusals.values().next() {
            let cure = "grant Create, or have them made by the commands of `doctor --print-topics`";
            checks.push(verdict(&words::count(refusals.len(), "missing topic"), Err(refusal), cure));
        }
        checks.extend(topics::audit(self)?);
        Ok(checks)
    }
}

fn verdict(subject: &str, outcome: Result<String, impl ToString>, cure: &str) -> Check {
    match outcome {
        Ok(text) => Check::new(Health::Good, subject, text),
        Err(error) => Check::new(Health::Bad, subject, format!("{}; {cure}", error.to_string())),
    }
}

fn count_brokers(probe: &Probe) -> Result<usize, StreamError> {
    probe.fetch_metadata(None, 2 * TIMEOUT).map(|metadata| metadata.brokers().len()).map_err(|error| {
        // The client's own errors say why.
        let first = std::iter::from_fn(|| probe.poll(Duration::from_millis(50))).take(100).find_map(Result::err);
        first.filter(|it| !matches!(it, KafkaError::PartitionEOF(_))).unwrap_or(error).into()
    })
}

/// Reads a source's newest records, and says what they would give.
fn sample(
    probe: &Probe,
    topic: &str,
    format: &SourceFormat,
    registry: Option<Arc<Registry>>,
) -> Result<(Health, String), StreamError> {
    let Some(partitions) = partition_count(probe, topic)? else {
        return Ok(match format.is_own() {
            true => (Health::Doubtful, "it does not exist yet; the first request over HTTP creates it".into()),
            false => (Health::Bad, "it does not exist; check its name, or create it".into()),
        });
    };
    let (decoder, mut event) = (Decoder::new(topic, format.clone(), registry)?, Observation::default());
    let (mut records, mut faults, mut series, deadline) =
        (0, Vec::new(), BTreeSet::new(), Instant::now() + 3 * TIMEOUT);
    scan::newest(probe, topic, partitions, (SAMPLE / i64::from(partitions)).max(10), |record| {
        let mut add = |event: &Observation| series.extend(names(event));
        let fault = loop {
            match decoder.decode(record, &mut event) {
                Ok(Decoded::Waiting) if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(50)),
                Ok(Decoded::Waiting) => break Some("the registry does not give its schema".into()),
                Ok(Decoded::One) => break Some(&event).map(&mut add).and(None),
                Ok(Decoded::Many(collected)) => {
                    collected.observations.iter().for_each(&mut add);
                    break collected.fault.map(|fault| fault.to_string());
                }
                Err(reject) => break Some(reject.to_string()),
            }
        };
        records += 1;
        faults.extend(
            fault.map(|fault| format!("partition {}, offset {}: {fault}", record.partition(), record.offset())),
        );
    })?;
    let given = format!("its newest {} give {} series", words::count(records, "record"), series.len());
    Ok(match faults.first() {
        _ if records == 0 => (Health::Doubtful, "it is empty; check that something writes to it".into()),
        Some(first) => {
            let health = if 2 * faults.len() > records { Health::Bad } else { Health::Doubtful };
            (health, format!("{given}, and {} would be dead letters; check its `format`. At {first}", faults.len()))
        }
        None if series.is_empty() => (Health::Bad, format!("{given}; check its `keep` and `drop`")),
        None => (Health::Good, format!("{given}, such as {}", examples(&series))),
    })
}

/// Asks for one step, and says what that would give.
fn sample_poll(poll: &Poll, format: &SourceFormat, step: i64) -> (Health, String) {
    let now = Time::now().0 - 15_000;
    let page = Poller::new(poll, step).map_err(|error| error.to_string()).and_then(|mut it| it.page(now - step, now));
    let page = match page {
        Ok(page) if page.refusals.is_empty() => page,
        Ok(page) => return (Health::Bad, format!("{}; mend it in `queries`", page.refusals.join("; "))),
        Err(cause) => return (Health::Bad, format!("{cause}; check its [[prometheus]]")),
    };
    let read = page.records.iter().filter_map(|bytes| format.collector.as_ref()?.decode(bytes, None).ok());
    let series = BTreeSet::from_iter(read.flat_map(|it| it.observations).flat_map(|it| Vec::from_iter(names(&it))));
    match series.len() {
        0 => (Health::Bad, "its queries give no series; try them in Prometheus' own console".into()),
        count => (Health::Good, format!("its queries give {count} series, such as {}", examples(&series))),
    }
}

fn names(event: &Observation) -> impl Iterator<Item = String> {
    event.metrics.iter().map(|metric| format!("{}/{}/{metric}", event.group, event.entity))
}

fn examples(series: &BTreeSet<String>) -> String {
    Vec::from_iter(series.iter().take(EXAMPLES).map(String::as_str)).join(", ")
}
