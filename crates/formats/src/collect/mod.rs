//! The records of metrics collectors, and of teams with a format of their own. One record can hold many observations.
//!
//! Each format's module finds the labelled readings in a record, and `gather` puts them together by a [`Mapping`].
//! [`Fields`] says where they are in a team's own record.

mod adapter;
mod exponential;
mod fields;
mod gather;
mod otlp;
mod pods;
mod protobuf;
mod remote_write;
mod telegraf;

use serde::de::DeserializeOwned;
use wildmatch::WildMatch;

pub use self::fields::Fields;
pub(crate) use self::protobuf::check as check_parts;
pub use self::remote_write::RemoteWrite;
use watchfire_types::{Observation, Reason, Reject, Time};

use self::gather::Gatherer;

/// The most JSON objects or protobuf messages in a record.
const MAX_PARTS: usize = 300_000;

/// A way in which collectors write metrics.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Protocol {
    /// InfluxDB's line protocol, which is Telegraf's default.
    Influx,
    TelegrafJson,
    /// That of prometheus-kafka-adapter.
    PrometheusJson,
    RemoteWrite,
    /// As protobuf or as JSON.
    Otlp,
}

impl Protocol {
    /// Whether the service takes it over HTTP.
    pub fn is_pushed(self) -> bool {
        matches!(self, Self::RemoteWrite | Self::Otlp)
    }
}

/// How labelled readings become series. `docs/reference/configuration.md` explains each setting.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Mapping {
    /// Labels to try in turn; with none, those that are usual for the protocol.
    pub group: Vec<String>,
    pub entity: Vec<String>,
    /// The group of a reading that has none of those labels.
    pub default_group: String,
    /// The labels that describe an entity, and so are no part of a metric's name.
    pub labels: Vec<String>,
    /// Further attributes of an OTLP resource that tell its series apart.
    pub tags: Vec<String>,
    /// Labels that are left out of a metric's name.
    pub drop_labels: Selection,
    /// The metrics of Kubernetes' pods. Their entity is the pod, and their group its workload.
    pub pods: Selection,
    pub keep: Selection,
    pub drop: Selection,
    /// For whole names, with their labels.
    pub drop_series: Selection,
    pub counters: Selection,
    pub gauges: Selection,
}

/// The names that match any of some patterns.
#[derive(Clone, Debug, Default)]
pub struct Selection(Vec<WildMatch>);

impl Selection {
    /// The patterns have `*` and `?` as wildcards.
    pub fn new(patterns: &[impl AsRef<str>]) -> Self {
        Self(patterns.iter().map(|pattern| WildMatch::new(pattern.as_ref())).collect())
    }

    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn has(&self, name: &str) -> bool {
        self.0.iter().any(|pattern| pattern.matches(name))
    }
}

/// Reads one source's records.
#[derive(Clone, Debug)]
pub struct Collector {
    layout: Layout,
    mapping: Mapping,
}

#[derive(Clone, Debug)]
enum Layout {
    Protocol(Protocol),
    Fields(Box<Fields>),
}

/// What one record held.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Collected {
    /// In order of time.
    pub observations: Vec<Observation>,
    /// Why a part of it could not be used.
    pub fault: Option<Reject>,
    /// Of remote write: its samples and its native histograms, kept or not.
    pub counts: [u64; 2],
}

impl Collector {
    /// For a collector's records.
    pub fn new(protocol: Protocol, mut mapping: Mapping) -> Self {
        let [group, entity]: [&[&str]; 2] = match protocol {
            Protocol::Influx | Protocol::TelegrafJson => {
                [&["service", "job", "app"], &["host", "hostname", "instance"]]
            }
            Protocol::PrometheusJson | Protocol::RemoteWrite => [&["job", "service"], &["instance", "host"]],
            Protocol::Otlp => [
                &["service.name"],
                &["service.instance.id", "k8s.pod.name", "container.name", "host.name", "k8s.node.name"],
            ],
        };
        for (labels, usual) in [(&mut mapping.group, group), (&mut mapping.entity, entity)] {
            if labels.is_empty() {
                labels.extend(usual.iter().map(|&label| label.into()));
            }
        }
        Self { layout: Layout::Protocol(protocol), mapping }
    }

    /// For a team's own records. The mapping's labels are paths in them.
    pub fn of_fields(fields: Fields, mapping: Mapping) -> Self {
        Self { layout: Layout::Fields(Box::new(fields)), mapping }
    }

    /// `None` for a team's own records.
    pub fn protocol(&self) -> Option<Protocol> {
        if let Layout::Protocol(protocol) = self.layout { Some(protocol) } else { None }
    }

    /// Reads a record. `sent` is the time of readings that have none, if that is known.
    pub fn decode(&self, bytes: &[u8], sent: Option<Time>) -> Result<Collected, Reject> {
        let mut into = Gatherer::new(&self.mapping, sent);
        match &self.layout {
            Layout::Protocol(Protocol::Influx) => telegraf::read_lines(text(bytes)?, &mut into),
            Layout::Protocol(Protocol::TelegrafJson) => telegraf::read_json(bytes, &mut into),
            Layout::Protocol(Protocol::PrometheusJson) => adapter::read(bytes, &mut into),
            Layout::Protocol(Protocol::RemoteWrite) => remote_write::read(bytes, &mut into),
            Layout::Protocol(Protocol::Otlp) => otlp::read(bytes, &mut into),
            Layout::Fields(fields) => fields.read_json(bytes, &mut into),
        }?;
        into.finish()
    }

    /// Reads a team's own record that has been decoded from Avro.
    pub fn decode_value(&self, record: &serde_json::Value, sent: Option<Time>) -> Result<Collected, Reject> {
        let mut into = Gatherer::new(&self.mapping, sent);
        if let Layout::Fields(fields) = &self.layout {
            fields.read(record, &mut into)?;
        }
        into.finish()
    }
}

fn too_many_parts() -> Reject {
    Reject::new(Reason::Oversized, format!("the record has more than {MAX_PARTS} objects or messages"))
}

fn text(bytes: &[u8]) -> Result<&str, Reject> {
    let text = std::str::from_utf8(bytes).map_err(|error| Reject::unreadable(format!("not UTF-8 text: {error}")))?;
    Ok(text.trim_start_matches('\u{feff}'))
}

/// The JSON values in a record, which has one or several in a row. `what` names the format.
fn json_values<T: DeserializeOwned>(bytes: &[u8], what: &str) -> Result<Vec<T>, Reject> {
    let parse = |text: &str| serde_json::Deserializer::from_str(text).into_iter().collect::<Result<Vec<T>, _>>();
    if memchr::memchr_iter(b'{', bytes).count() > MAX_PARTS {
        return Err(too_many_parts());
    }
    let text = text(bytes)?;
    match parse(text).or_else(|error| crate::json::without_bare_nans(text).map_or(Err(error), |text| parse(&text))) {
        Ok(values) if values.is_empty() => Err(Reject::unreadable(format!("not {what}: the record is empty"))),
        values => values.map_err(|error| crate::json::unreadable(what, &error)),
    }
}
