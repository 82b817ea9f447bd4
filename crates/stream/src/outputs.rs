//! The engine's output as Kafka records, counted on the way.

use serde::Serialize;
use watchfire_engine::{DeadLetter, Output};
use watchfire_events::avro::{self, Encoder};
use watchfire_events::{AnomalyStatus, ReportStatus, json};

use crate::cluster::{archive, journal};
use crate::control::ledger;
use crate::record::{Record, pack};
use crate::registry::{Registry, encoder};
use crate::service::Context;
use crate::topics::Topic;
use crate::{Config, Format, StreamError};

/// If the output is Avro: encoders for anomalies, reports, filtered anomalies and verdicts; and for statistics, if they are wanted.
pub(crate) struct Encoders(Option<[Encoder; 4]>, Option<Encoder>);

impl Encoders {
    pub(crate) fn new(config: &Config, registry: Option<&Registry>) -> Result<Self, StreamError> {
        let outputs = &config.outputs;
        if outputs.format == Format::Json {
            return Ok(Self(None, None));
        }
        let statistics =
            outputs.statistics.as_ref().map(|topic| encoder(registry, outputs.framing, topic, avro::MODEL_STATS));
        let events = [
            encoder(registry, outputs.framing, &outputs.anomalies, avro::ANOMALY)?,
            encoder(registry, outputs.framing, &outputs.reports, avro::REPORT)?,
            encoder(registry, outputs.framing, &outputs.filtered, avro::FILTERED)?,
            encoder(registry, outputs.framing, &config.rollout.verdicts, avro::VERDICT)?,
        ];
        Ok(Self(Some(events), statistics.transpose()?))
    }

    pub(crate) fn record(&self, topic: Topic, key: &str, event: &impl Serialize) -> Result<Record, StreamError> {
        let value = match (&self.0, topic) {
            (None, _) => serde_json::to_vec(event)?,
            (Some([anomalies, ..]), Topic::Anomalies) => anomalies.event(event)?,
            (Some([_, reports, ..]), Topic::Reports) => reports.event(event)?,
            (Some([.., verdicts]), Topic::Verdicts) => verdicts.event(event)?,
            (Some([_, _, filtered, _]), _) => filtered.event(event)?,
        };
        Ok(Record::keyed(topic, key, value))
    }
}

/// Empties `output` into `records`. Messages for the next stage go to the topic `next`.
pub(crate) fn drain(
    output: &mut Output,
    next: Topic,
    context: &Context,
    records: &mut Vec<Record>,
) -> Result<(), StreamError> {
    let Context { metrics, encoders, .. } = context;
    let mut output = std::mem::take(output);
    archive::write(&mut output, context.history_partitions, records)?;
    journal::write(&output, records)?;
    metrics.samples.inc_by(output.samples);
    metrics.refused_samples.inc_by(output.refused_samples);
    for series in output.panicked {
        metrics.panics.inc();
        tracing::error!(series.group, series.entity, series.metric, "a detector panicked; the series warms up anew");
    }
    for (partition, message) in output.forward {
        let partition = Some(partition as i32);
        records.push(Record { topic: next, partition, key: None, value: Some(message), headers: Vec::new() });
    }
    if let Some(DeadLetter { source, partition, offset, reject, .. }) = output.dead_letters.first() {
        let (count, reason) = (output.dead_letters.len(), reject.reason.name());
        tracing::warn!(count, topic = source, partition, offset, reason, detail = reject.detail, "dead letters");
    }
    for letter in output.dead_letters {
        metrics.dead_letters.with_label_values(&[&letter.source, letter.reject.reason.name()]).inc();
        records.push(dead_letter(letter));
    }
    // Detection may have computed them before the config changed.
    for event in output.statistics.iter().filter(|_| context.config.outputs.statistics.is_some()) {
        let value =
            encoders.1.as_ref().map_or_else(|| Ok(json::encode(event)), |encoder| encoder.observation(event))?;
        records.push(Record::keyed(Topic::Statistics, &event.entity, value));
    }
    for anomaly in output.anomalies {
        metrics
            .anomalies
            .with_label_values(&[if anomaly.status == AnomalyStatus::Open { "open" } else { "closed" }])
            .inc();
        records.push(encoders.record(Topic::Anomalies, &anomaly.entity, &anomaly)?);
    }
    for filtered in output.filtered {
        metrics.filtered.with_label_values(&[filtered.reason.name()]).inc();
        records.push(encoders.record(Topic::Filtered, &filtered.anomaly.entity, &filtered)?);
        (context.on_filtered)(filtered);
    }
    for report in output.reports {
        metrics.reports.with_label_values(&[report.status.name()]).inc();
        tracing::info!(id = report.id, status = report.status.name(), summary = report.summary, "report");
        records.push(encoders.record(Topic::Reports, &report.entity, &report)?);
        if report.status != ReportStatus::Resolved {
            records.push(ledger::record(&report, context.settings.partitions)?);
        }
    }
    output.held.iter().for_each(|reason| metrics.held.with_label_values(&[reason.name()]).inc());
    for (channel, parcel) in output.parcels {
        // The config's routes go by number, so that few share a partition and wait for each other. Subscriptions come and go.
        let number = match parcel.recipients[..] {
            [] => context.cluster.settings().routes.named(&parcel.route).0,
            _ => xxhash_rust::xxh3::xxh3_64(parcel.route.as_bytes()) as usize,
        };
        let partition = number % context.settings.partitions as usize;
        let record = Record::keyed(Topic::OUTBOXES[channel as usize], &parcel.route, pack(&parcel)?);
        records.push(Record { partition: Some(partition as i32), ..record });
    }
    Ok(())
}

fn dead_letter(letter: DeadLetter) -> Record {
    let mut headers = vec![
        ("topic", letter.source),
        ("partition", letter.partition.to_string()),
        ("offset", letter.offset.to_string()),
        ("reason", letter.reject.reason.name().into()),
        ("detail", letter.reject.detail),
    ];
    if letter.rewritten {
        headers.push(("rewritten", "json".into()));
    }
    Record { topic: Topic::DeadLetters, partition: None, key: letter.key, value: Some(letter.bytes), headers }
}
