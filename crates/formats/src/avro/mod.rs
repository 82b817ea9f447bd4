//! Events as Avro: bare, single-object, or framed for a Confluent schema registry.
//!
//! [`Frame::split`] says which schema wrote a record. The caller finds that schema, as a [`WriterSchema`],
//! which reads the datum. An [`Encoder`] goes the other way.

mod encoder;
mod framing;
mod plain;
mod reader;

pub use encoder::Encoder;
pub(crate) use framing::framing_name;
pub use framing::{Frame, Framing, SchemaId};
pub use reader::WriterSchema;

use watchfire_types::{Form, Kind, Observation};

/// The schema of [`Anomaly`](watchfire_types::Anomaly).
pub const ANOMALY: &str = include_str!("../../../../schemas/anomaly.avsc");
/// The schema of [`Report`](watchfire_types::Report).
pub const REPORT: &str = include_str!("../../../../schemas/alert-report.avsc");
/// The schema of [`Filtered`](watchfire_types::Filtered).
pub const FILTERED: &str = include_str!("../../../../schemas/filtered-anomaly.avsc");
/// The schema of [`Incident`](watchfire_types::Incident).
pub const INCIDENT: &str = include_str!("../../../../schemas/incident.avsc");
/// The schema of a rollout's verdict.
pub const VERDICT: &str = include_str!("../../../../schemas/rollout-verdict.avsc");

/// The schema of a model's statistics, which are input and can be output too.
pub const MODEL_STATS: &str = include_str!("../../../../schemas/model-stats.avsc");
/// The schemas of the input events.
pub const INPUTS: [&str; 3] = [
    include_str!("../../../../schemas/server-metrics.avsc"),
    MODEL_STATS,
    include_str!("../../../../schemas/inference.avsc"),
];

/// Which of the [`INPUTS`] an event has.
pub fn input_of(event: &Observation) -> usize {
    match (event.kind, event.form) {
        (Kind::Model, Form::Samples) => 1,
        (Kind::Model, _) => 2,
        _ => 0,
    }
}

/// A schema cannot be parsed, or a value does not fit its schema.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct AvroError(String);

impl AvroError {
    pub fn new(cause: String) -> Self {
        Self(cause)
    }
}

impl From<apache_avro::Error> for AvroError {
    fn from(error: apache_avro::Error) -> Self {
        Self(error.to_string())
    }
}

/// Parses a schema and the named schemas that it refers to.
fn parse(text: &str, references: &[String]) -> Result<(apache_avro::Schema, Vec<apache_avro::Schema>), AvroError> {
    // Both limits are fixed for the process at first use, and the defaults let a few bytes claim 512 MiB.
    apache_avro::util::max_allocation_bytes(16 << 20);
    apache_avro::util::max_decode_recursion_depth(32);
    Ok(apache_avro::Schema::parse_str_with_list(text, references)?)
}

/// The fingerprint that single-object encoding names a schema by.
fn fingerprint(schema: &apache_avro::Schema) -> [u8; 8] {
    // apache-avro's canonical form keeps a logical type as `{"type":"long"}`, where the specification and
    // other languages have `"long"`. Parsing that form again makes it so.
    let plain = apache_avro::Schema::parse_str(&schema.canonical_form());
    plain.as_ref().unwrap_or(schema).fingerprint::<apache_avro::rabin::Rabin>().bytes.try_into().unwrap_or_default()
}
