//! `watchfire publish`: files to source topics.

use std::collections::btree_map::{BTreeMap, Entry};
use std::io::Write;

use anyhow::{Context, Result};
use watchfire_events::words;
use watchfire_stream::Publisher;

use crate::args::PublishArgs;
use crate::config::{ConfigFile, check_topic};
use crate::input::{Inputs, nearest_source};
use crate::logging::{self, LogFormat};

pub(crate) fn run(args: &PublishArgs) -> Result<()> {
    let config = ConfigFile::read(&args.config)?.service()?.stream;
    if let Some(topic) = &args.topic {
        check_topic(topic).map_err(|cause| anyhow::anyhow!("--topic: {cause}"))?;
    }
    logging::start(LogFormat::Text, "warn");
    let mut inputs = Inputs::open(&args.files, &args.dialect.in_zone(config.engine.zone()))?;
    let sources = &config.engine.sources;
    let topics = inputs
        .map_kinds(|kind, step| args.topic.as_ref().unwrap_or(&sources[nearest_source(sources, kind, step)].name));
    let mut publishers = BTreeMap::new();
    let failed = |topic: &str| format!("cannot publish to {topic} at {}", config.kafka.brokers);
    while let Some((file, _, event)) = inputs.next()? {
        let topic = topics[file][event.kind as usize].as_str();
        let (publisher, count) = match publishers.entry(topic) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                new.insert((Publisher::connect(&config, topic).with_context(|| failed(topic))?, 0u64))
            }
        };
        publisher.send(event).with_context(|| failed(topic))?;
        *count += 1;
    }
    drop(inputs);
    for (topic, (publisher, count)) in publishers {
        publisher.finish().with_context(|| failed(topic))?;
        writeln!(std::io::stdout(), "published {} to {topic}", words::count(count, "event"))?;
    }
    Ok(())
}
