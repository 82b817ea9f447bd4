//! Holds the topics that exist against what Watchfire needs of them. A platform team may have made them by hand.

use std::collections::BTreeMap;

use rdkafka::consumer::Consumer;
use watchfire_runtime::clients::{MAX_MESSAGE_BYTES, TIMEOUT};
use watchfire_runtime::{StreamError, admin};

use super::Topic;
use crate::Config;
use crate::check::{Check, Health};

/// Chunks of state and batches of samples have half of this, and a record of a source may be added to one.
const LEAST_MESSAGE_BYTES: i64 = 1 << 20;

/// What is wrong with the topics that exist.
pub(crate) fn audit(config: &Config) -> Result<Vec<Check>, StreamError> {
    let metadata = config.kafka.probe()?.fetch_metadata(None, TIMEOUT)?;
    let found = |topic: Topic| {
        let name = topic.name(config);
        Some((topic, metadata.topics().iter().find(|it| it.name() == name)?))
    };
    let existing = Vec::from_iter(Topic::needed(config).filter_map(found));
    let names = Vec::from_iter(existing.iter().map(|(_, found)| found.name().to_owned()));
    let (mut checks, [mut unseen, mut single, mut unsafe_writes]) = (Vec::new(), [const { Vec::new() }; 3]);
    for (((topic, found), name), settings) in existing.iter().zip(&names).zip(admin::settings(&config.kafka, &names)?) {
        let faults = faults(*topic, &settings).into_iter();
        checks.extend(faults.map(|(health, text)| Check::new(health, format!("topic {name}"), text)));
        let copies = found.partitions().iter().map(|partition| partition.replicas().len()).min().unwrap_or(0);
        let is_one_enough = settings.get("min.insync.replicas").is_some_and(|least| least == "1");
        unseen.extend(settings.is_empty().then_some(name));
        single.extend((copies == 1).then_some(name));
        unsafe_writes.extend((copies >= 3 && is_one_enough).then_some(name));
    }
    let common = [
        (unseen, "the settings cannot be read; grant DescribeConfigs to have them checked"),
        (
            single,
            "there is one replica, so all is lost with that broker's disk; use 3, and set kafka.replication_factor",
        ),
        (unsafe_writes, "min.insync.replicas is 1, so a write may be lost with its leader; set it to 2"),
    ];
    for (names, text) in common {
        let more = if names.len() > 1 { format!(" and {} more", names.len() - 1) } else { String::new() };
        checks.extend(names.first().map(|name| Check::new(Health::Doubtful, format!("topic {name}{more}"), text)));
    }
    Ok(checks)
}

/// At the start. A service that ran on such topics before must still do so, and so it only warns.
pub(crate) fn warn_of_settings(config: &Config) {
    match audit(config) {
        Ok(checks) => checks.iter().for_each(|check| tracing::warn!("{}: {}", check.subject, check.text)),
        Err(error) => tracing::warn!(%error, "cannot check the topics' settings"),
    }
}

fn faults(topic: Topic, settings: &BTreeMap<String, String>) -> Vec<(Health, String)> {
    let wanted = |name: &str| topic.settings().iter().find(|(own, _)| *own == name).map(|(_, value)| *value);
    let number = |name: &str| settings.get(name).and_then(|value| value.parse::<i64>().ok()).filter(|&it| it >= 0);
    let (Some(policy), Some(found)) = (wanted("cleanup.policy"), settings.get("cleanup.policy")) else {
        return Vec::new();
    };
    let (mut faults, cure) = (Vec::new(), format!("set cleanup.policy={policy}"));
    let expires = found.contains("delete") && number("retention.ms").or(number("retention.bytes")).is_some();
    if policy == "compact" && expires {
        let lost = match topic {
            Topic::Control => "silences, subscriptions and feedback",
            Topic::Monitors => "rollout monitors",
            _ => "state that has not changed of late",
        };
        faults.push((Health::Bad, format!("its cleanup.policy is {found}, so {lost} will be lost; {cure}")));
    } else if policy == "delete" && found.contains("compact") {
        let text =
            format!("its cleanup.policy is {found}, so records are refused or lost before they are read; {cure}");
        faults.push((Health::Bad, text));
    } else if policy.contains("compact") && !found.contains("compact") {
        faults.push((Health::Doubtful, format!("it is never compacted, and so gets slow to read; {cure}")));
    }
    if let Some(least) = wanted("retention.ms").filter(|_| expires) {
        if number("retention.ms").is_some_and(|own| least.parse().is_ok_and(|least: i64| own < least)) {
            faults.push((Health::Doubtful, format!("it keeps records for too short a time; set retention.ms={least}")));
        } else if number("retention.bytes").is_some() {
            faults.push((Health::Doubtful, "a backlog may be cut by size; set retention.bytes=-1".into()));
        }
    }
    if let Some(most) = number("max.message.bytes").filter(|&most| most < LEAST_MESSAGE_BYTES) {
        let text =
            format!("it takes {most} bytes at most, which can stop a stage; set max.message.bytes={MAX_MESSAGE_BYTES}");
        faults.push((Health::Bad, text));
    }
    faults
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setting_that_loses_data_is_bad_and_one_that_may_is_doubtful() {
        let cases = [
            (Topic::Control, "cleanup.policy=delete retention.ms=604800000", Some(Health::Bad)),
            (Topic::Control, "cleanup.policy=compact,delete retention.ms=604800000", Some(Health::Bad)),
            (Topic::Control, "cleanup.policy=delete retention.ms=-1", Some(Health::Doubtful)),
            (Topic::Control, "cleanup.policy=compact retention.ms=1 max.message.bytes=1048588", None),
            (Topic::Control, "cleanup.policy=compact max.message.bytes=262144", Some(Health::Bad)),
            (Topic::Samples, "cleanup.policy=compact", Some(Health::Bad)),
            (Topic::Samples, "cleanup.policy=delete retention.ms=3600000", Some(Health::Doubtful)),
            (Topic::Samples, "cleanup.policy=delete retention.ms=604800000 retention.bytes=-1", None),
            (Topic::Reports, "cleanup.policy=delete retention.ms=1", None),
        ];
        for (topic, text, wanted) in cases {
            let pairs = text.split(' ').filter_map(|pair| pair.split_once('='));
            let found = faults(topic, &pairs.map(|(name, value)| (name.into(), value.into())).collect());
            assert_eq!(Vec::from_iter(found.iter().map(|it| it.0)), Vec::from_iter(wanted), "{text}");
        }
    }
}
