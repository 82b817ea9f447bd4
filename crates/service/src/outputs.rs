//! The engine's output as Kafka records, to be counted once they are committed.

use watchfire_engine_core::{DeadLetter, Output};
use watchfire_runtime::{Prepared, Record, StreamError};
use watchfire_state::encode;
use watchfire_types::{AnomalyStatus, ReportStatus};

use crate::cluster::archive;
use crate::context::Context;
use crate::control::{ledger, removal};
use crate::journal;
use crate::topics::{self, Topic};

/// Empties `output` into `records`. Messages for the next stage go to the topic `next`.
pub(crate) fn drain(
    output: &mut Output,
    next: Topic,
    context: &Context,
    records: &mut Prepared,
) -> Result<(), StreamError> {
    let Context { metrics, encoders, .. } = context;
    let mut output = std::mem::take(output);
    archive::write(&mut output, context.history_partitions, records)?;
    journal::write(&output, records)?;
    if context.config.outputs.remote_write.is_some() {
        crate::bands::write(output.exported, context.settings.partitions, records);
    }
    records.count(&metrics.samples, output.samples);
    records.count(&metrics.refused_samples, output.refused_samples);
    if output.refused_samples > 0 && context.is_time_to_warn() {
        tracing::warn!("samples of new series are refused; see limits.max_series and limits.max_memory");
    }
    records.extend(output.forgotten_choices.iter().flat_map(|id| [removal("choice", id), removal("reverted", id)]));
    for series in output.panicked {
        records.count(&metrics.panics, 1);
        tracing::error!(series.group, series.entity, series.metric, "a detector panicked; the series warms up anew");
    }
    records.extend(output.forward.into_iter().map(|message| topics::forwarded(next, message)));
    if let Some(DeadLetter { source, partition, offset, reject, .. }) = output.dead_letters.first() {
        let (count, reason) = (output.dead_letters.len(), reject.reason.name());
        tracing::warn!(count, topic = source, partition, offset, reason, detail = reject.detail, "dead letters");
    }
    for letter in output.dead_letters {
        records.count(&metrics.dead_letters.with_label_values(&[&letter.source, letter.reject.reason.name()]), 1);
        records.push(dead_letter(letter));
    }
    // Detection may have computed them before the config changed.
    for event in output.statistics.iter().filter(|_| context.config.outputs.statistics.is_some()) {
        records.push(encoders.statistics(event)?);
    }
    for anomaly in output.anomalies {
        let status = if anomaly.status == AnomalyStatus::Open { "open" } else { "closed" };
        records.count(&metrics.anomalies.with_label_values(&[status]), 1);
        records.push(encoders.record(Topic::Anomalies, &anomaly.entity, &anomaly)?);
    }
    for filtered in output.filtered {
        records.count(&metrics.filtered.with_label_values(&[filtered.reason.name()]), 1);
        records.push(encoders.record(Topic::Filtered, &filtered.anomaly.entity, &filtered)?);
        (context.on_filtered)(filtered);
    }
    for report in output.reports {
        records.count(&metrics.reports.with_label_values(&[report.status.name()]), 1);
        tracing::info!(id = report.id, status = report.status.name(), summary = report.summary, "report");
        records.push(encoders.record(Topic::Reports, &report.entity, &report)?);
        if report.status != ReportStatus::Resolved {
            records.push(ledger::record(&report, context.settings.partitions)?);
        }
    }
    for incident in output.incidents {
        records.count(&metrics.incidents.with_label_values(&[incident.status.name()]), 1);
        tracing::info!(id = incident.id, status = incident.status.name(), summary = incident.summary, "incident");
        records.push(encoders.record(Topic::Incidents, &incident.id, &incident)?);
    }
    output.held.iter().for_each(|reason| records.count(&metrics.held.with_label_values(&[reason.name()]), 1));
    for (channel, message) in output.outbox {
        // The config's routes go by number, so that few share a partition and wait for each other. Subscriptions come and go.
        let number = match message.recipients[..] {
            [] => context.cluster.settings().routes.named(&message.route).0,
            _ => xxhash_rust::xxh3::xxh3_64(message.route.as_bytes()) as usize,
        };
        let partition = number % context.settings.partitions as usize;
        let record = Record::keyed(Topic::OUTBOXES[channel as usize], &message.route, encode(&message)?);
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
    Record { topic: Topic::DeadLetters.into(), partition: None, key: letter.key, value: Some(letter.bytes), headers }
}
