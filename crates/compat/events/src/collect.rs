//! Collectors' formats.

use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_formats::collect as living;
pub use watchfire_formats::collect::Selection;

use crate::{Observation, Reject, Time};

mirror! {
    #[derive(Clone, Copy, Debug, PartialEq)]
    enum Protocol = living::Protocol, [else Protocol::Otlp] {
        Influx, TelegrafJson, PrometheusJson, RemoteWrite, Otlp,
    }

    #[derive(Clone, Debug, Default)]
    struct Mapping = living::Mapping, [default] {
        group: Vec<String>, entity: Vec<String>, default_group: String, labels: Vec<String>, keep: Selection,
        drop: Selection, counters: Selection, gauges: Selection,
    }

    #[derive(Clone, Debug, Default)]
    struct Fields = living::Fields, [default] {
        timestamp: Option<String>, metrics: Selection, named: Option<[String; 2]>, tags: Vec<String>,
        features: Selection, inference: Vec<(&'static str, String)>,
    }

    #[derive(Debug, Default)]
    struct Collected = living::Collected, [from] {
        observations: Vec<Observation> => convert, fault: Option<Reject> => convert,
    }
}

#[derive(Clone, Debug)]
pub struct Collector(living::Collector);

impl Convert<living::Collector> for Collector {
    fn convert(&self) -> living::Collector {
        self.0.clone()
    }
}

impl Collector {
    pub fn new(protocol: Protocol, mapping: Mapping) -> Self {
        Self(living::Collector::new(protocol.living(), mapping.living()))
    }

    pub fn of_fields(fields: Fields, mapping: Mapping) -> Self {
        Self(living::Collector::of_fields(fields.living(), mapping.living()))
    }

    pub fn protocol(&self) -> Option<Protocol> {
        self.0.protocol().convert()
    }

    pub fn decode(&self, bytes: &[u8], sent: Option<Time>) -> Result<Collected, Reject> {
        self.0.decode(bytes, sent).map(|all| all.convert()).map_err(|reject| reject.convert())
    }

    pub fn decode_value(&self, record: &serde_json::Value, sent: Option<Time>) -> Result<Collected, Reject> {
        self.0.decode_value(record, sent).map(|all| all.convert()).map_err(|reject| reject.convert())
    }
}
