//! Asks the brokers for topics and their settings, and creates them.

use std::collections::BTreeMap;
use std::sync::Arc;

use backon::BlockingRetryable;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode;

use crate::clients::{Logs, MAX_MESSAGE_BYTES, Probe, TIMEOUT};
use crate::{Kafka, StreamError, retry};

/// How many partitions the topic has; `None` if it does not exist.
pub fn partition_count(probe: &Probe, topic: &str) -> Result<Option<u32>, StreamError> {
    let metadata = probe.fetch_metadata(Some(topic), TIMEOUT);
    // Serves the client's errors, which say why the brokers cannot be reached.
    while probe.poll(std::time::Duration::ZERO).is_some() {}
    let metadata = metadata?;
    let Some(found) = metadata.topics().first() else { return Ok(None) };
    match found.error().map(RDKafkaErrorCode::from) {
        None => Ok(Some(found.partitions().len() as u32)),
        Some(RDKafkaErrorCode::UnknownTopicOrPartition) => Ok(None),
        Some(code) => Err(StreamError::Kafka(format!("topic {topic}: {code}"))),
    }
}

/// A topic's name and its settings.
pub type Wanted<'a> = (String, &'a [(&'a str, &'a str)]);

/// The settings to ask for, in turn. A managed broker refuses those that only make a topic faster, and perhaps the size.
const ESSENTIAL: [Option<&[&str]>; 3] =
    [None, Some(&["cleanup.policy", "retention.ms", "max.message.bytes"]), Some(&["cleanup.policy", "retention.ms"])];

fn options() -> AdminOptions {
    AdminOptions::new().request_timeout(Some(4 * TIMEOUT)).operation_timeout(Some(3 * TIMEOUT))
}

impl Kafka {
    fn admin(&self) -> Result<Arc<AdminClient<Logs>>, StreamError> {
        self.connect(&self.client(&[]), Logs::default())
    }
}

/// Creates topics, and waits until the brokers know of them.
pub fn create(kafka: &Kafka, probe: &Probe, topics: &[Wanted<'_>], partitions: u32) -> Result<(), StreamError> {
    if let Some(refusal) = request(kafka, topics, partitions, false)?.into_values().next() {
        return Err(StreamError::Kafka(refusal));
    }
    for (name, _) in topics {
        let known = || partition_count(probe, name).ok().flatten().ok_or(());
        _ = known.retry(retry::every(TIMEOUT / 50, TIMEOUT)).call();
    }
    Ok(())
}

/// Asks for topics, or with `is_trial` only whether they could be created. Gives the refusals, by topic.
pub fn request(
    kafka: &Kafka,
    topics: &[Wanted<'_>],
    partitions: u32,
    is_trial: bool,
) -> Result<BTreeMap<String, String>, StreamError> {
    let (mut open, mut refusals, size) = (Vec::from_iter(topics), BTreeMap::new(), MAX_MESSAGE_BYTES.to_string());
    let replication = kafka.replication_factor.map_or(-1, i32::from);
    for essential in ESSENTIAL {
        if open.is_empty() {
            break;
        }
        let requests = Vec::from_iter(open.drain(..).map(|(name, settings)| {
            let all = settings.iter().copied().chain([("max.message.bytes", &size[..])]);
            let topic = NewTopic::new(name, partitions as i32, TopicReplication::Fixed(replication));
            all.filter(|(name, _)| essential.is_none_or(|names| names.contains(name)))
                .fold(topic, |topic, (name, value)| topic.set(name, value))
        }));
        let (admin, options) = (kafka.admin()?, options().validate_only(is_trial));
        for result in futures_executor::block_on(admin.create_topics(&requests, &options))? {
            let (name, code) = result.map_or_else(|(name, code)| (name, Some(code)), |name| (name, None));
            let sent = requests.iter().filter(|it| it.name == name).flat_map(|it| &it.config);
            let settings = Vec::from_iter(sent.map(|(name, value)| format!("{name}={value}"))).join(" ");
            refusals.remove(&name);
            match code {
                None if !is_trial => tracing::info!(topic = name, partitions, settings, "created a topic"),
                None | Some(RDKafkaErrorCode::TopicAlreadyExists) => {}
                Some(code) => {
                    let is_of_settings =
                        [RDKafkaErrorCode::PolicyViolation, RDKafkaErrorCode::InvalidConfig].contains(&code);
                    open.extend(topics.iter().find(|(own, _)| is_of_settings && *own == name));
                    let refusal =
                        format!("cannot create the topic {name} with {partitions} partitions and {settings}: {code}");
                    refusals.insert(name, refusal);
                }
            }
        }
    }
    Ok(refusals)
}

/// Each topic's settings, in the order of the names. There are none for a topic that may not be described.
pub fn settings(kafka: &Kafka, topics: &[String]) -> Result<Vec<BTreeMap<String, String>>, StreamError> {
    if topics.is_empty() {
        return Ok(Vec::new());
    }
    let (admin, wanted) = (kafka.admin()?, Vec::from_iter(topics.iter().map(|name| ResourceSpecifier::Topic(name))));
    let described = futures_executor::block_on(admin.describe_configs(&wanted, &options()))?;
    let entries = described.into_iter().map(|topic| topic.into_iter().flat_map(|topic| topic.entries));
    Ok(entries.map(|all| all.filter_map(|entry| Some((entry.name, entry.value?))).collect()).collect())
}
