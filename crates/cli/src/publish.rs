//! `watchfire publish`: files to source topics.

use std::collections::btree_map::{BTreeMap, Entry};
use std::io::Write;
use std::time::Duration;

use anyhow::{Context, Result};
use watchfire_formats::file::Dialect;
use watchfire_service::Publisher;
use watchfire_types::{Step, Time, words};

use crate::args::PublishArgs;
use crate::config::{ConfigFile, Reading, check_topic};
use crate::input::{Inputs, nearest_source};
use crate::logging::LogFormat;
use crate::{control, logging};

/// The instances have taken a change of the controls within this time.
const FOLLOWING: Duration = Duration::from_secs(1);

pub(crate) fn run(args: &PublishArgs) -> Result<()> {
    let mut file = ConfigFile::read(&args.config)?;
    let Reading { mapping, queries, step, .. } = args.live.reading(&mut file, args.topic.as_deref());
    let config = file.service()?.stream;
    if let Some(topic) = &args.topic {
        check_topic(topic).map_err(|cause| anyhow::anyhow!("--topic: {cause}"))?;
    }
    logging::start(LogFormat::Text, "warn");
    let dialect =
        Dialect { mapping, predictions: args.predictions.hints(), ..args.dialect.in_zone(config.engine.zone()) };
    let (files, _answers) = args.live.besides(&args.files, &queries, (Time::now(), 14 * Step::DAY.millis()), step)?;
    let mut inputs = Inputs::open(&files, &dialect)?;
    let sources = &config.engine.sources;
    let topics = inputs
        .map_kinds(|kind, step| args.topic.as_ref().unwrap_or(&sources[nearest_source(sources, kind, step)].name));
    let mut publishers = BTreeMap::new();
    let failed = |topic: &str| format!("cannot publish to {topic} at {}", config.kafka.brokers);
    // Where the history ends is known only after it has been sent, so until then all of the past counts as history.
    let (began, mut newest) = (Time::now(), None);
    if args.history {
        newest = control::call(&config, |control| {
            control.history().and_then(|until| control.set_history(began).map(|()| until))
        })?;
        std::thread::sleep(FOLLOWING);
    }
    while let Some((file, _, event)) = inputs.next()? {
        newest = newest.max(Some(event.time));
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
    if args.history {
        control::call(&config, |control| control.set_history(newest.unwrap_or_default().min(began)))?;
    }
    Ok(())
}
