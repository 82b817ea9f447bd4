//! Writes output events as JSON or Avro.

use serde::Serialize;
use watchfire_formats::avro::Encoder;
use watchfire_formats::{avro, json};
use watchfire_runtime::{Record, StreamError};
use watchfire_types::Observation;

use crate::registry::{Registry, encoder, unwritable};
use crate::topics::Topic;
use crate::{Config, Format};

/// If the output is Avro: encoders for anomalies, reports, filtered anomalies, incidents and verdicts; and for statistics, if they
/// are wanted.
pub(crate) struct Encoders(Option<[Encoder; 5]>, Option<Encoder>);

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
            encoder(registry, outputs.framing, &Topic::Incidents.name(config), avro::INCIDENT)?,
            encoder(registry, outputs.framing, &config.rollout.verdicts, avro::VERDICT)?,
        ];
        Ok(Self(Some(events), statistics.transpose()?))
    }

    pub(crate) fn statistics(&self, event: &Observation) -> Result<Record, StreamError> {
        let value = self.1.as_ref().map_or_else(|| Ok(json::encode(event)), |encoder| encoder.observation(event));
        Ok(Record::keyed(Topic::Statistics, &event.entity, value.map_err(unwritable)?))
    }

    pub(crate) fn record(&self, topic: Topic, key: &str, event: &impl Serialize) -> Result<Record, StreamError> {
        let value = match (&self.0, topic) {
            (None, _) => return Ok(Record::keyed(topic, key, serde_json::to_vec(event)?)),
            (Some([anomalies, ..]), Topic::Anomalies) => anomalies.event(event),
            (Some([_, reports, ..]), Topic::Reports) => reports.event(event),
            (Some([.., verdicts]), Topic::Verdicts) => verdicts.event(event),
            (Some([.., incidents, _]), Topic::Incidents) => incidents.event(event),
            (Some([_, _, filtered, ..]), _) => filtered.event(event),
        };
        Ok(Record::keyed(topic, key, value.map_err(unwritable)?))
    }
}
