//! Every public item of `watchfire-events`.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io::Read;
use std::str::FromStr;
use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Serialize;
use serde::de::DeserializeOwned;
use watchfire_events::avro::{
    ANOMALY, AvroError, Encoder, FILTERED, Frame, Framing, INPUTS, MODEL_STATS, REPORT, SchemaId, VERDICT, WriterSchema,
};
use watchfire_events::collect::{Collected, Collector, Fields, Mapping, Protocol, Selection};
use watchfire_events::file::{CodePage, DEFAULT_GROUP, DateOrder, Dialect, FileError, FileReader, Incident};
use watchfire_events::metric::Bucket;
use watchfire_events::{
    Anomaly, AnomalyStatus, Channel, Chart, ChartPoint, Comparison, Content, Digest, Evidence, Example, FeatureChange,
    FeatureValue, Filter, Filtered, Form, HeldReport, Hold, Inference, Kind, ModelHealth, Names, Notice, Observation,
    Parcel, Pattern, Peer, Priority, Reason, Reject, Report, ReportStatus, ScoreMove, Secret, Statistic, Time, Values,
};

structs! {
    closed Fields {
        timestamp: Option<String>, metrics: Selection, named: Option<[String; 2]>, tags: Vec<String>,
        features: Selection, inference: Vec<(&'static str, String)>,
    }
    closed Mapping {
        group: Vec<String>, entity: Vec<String>, default_group: String, labels: Vec<String>, keep: Selection,
        drop: Selection, counters: Selection, gauges: Selection,
    }
    closed Collected {
        observations: Vec<Observation>, fault: Option<Reject>,
    }
    closed Dialect {
        zone: TimeZone, encoding: Option<CodePage>, dates: Option<DateOrder>, decimal: Option<char>,
        collector: Option<Arc<Collector>>,
    }
    closed Incident {
        start: Time, end: Time, entity: Option<String>,
    }
    closed ModelHealth {
        traffic: Option<f64>, score: Option<ScoreMove>, features: Vec<FeatureChange>,
    }
    closed ScoreMove {
        value: f64, expected: Option<f64>, moved: bool,
    }
    closed FeatureChange {
        feature: String, statistics: Vec<Comparison>, distribution: Vec<Comparison>, examples: Vec<Example>,
    }
    closed Comparison {
        name: String, before: Option<f64>, after: Option<f64>,
    }
    closed Example {
        value: String, request_id: Option<String>,
    }
    closed Inference {
        request_id: String, item_id: String, score: Option<f64>, label: Option<f64>, values: Vec<u8>,
    }
    closed Values<'static> {
        0: &'static [u8],
    }
    closed Bucket<'static> {
        family: &'static str, labels: &'static str, bound: f64, is_delta: bool,
    }
    closed Notice {
        report: Report, kind: Kind, charts: Vec<(String, Chart)>,
    }
    closed Chart {
        metric: String, step_millis: i64, points: Vec<ChartPoint>,
    }
    closed ChartPoint {
        time: Time, value: f64, band: Option<[f64; 3]>, is_flagged: bool,
    }
    closed Statistic {
        is_score: bool, importance: Option<f64>,
    }
    closed Observation {
        kind: Kind, form: Form, group: String, entity: String, time: Time, metrics: Names, values: Vec<f64>,
        statistics: Vec<Statistic>, traffic: Option<f64>, labels: Names, inference: Inference,
    }
    closed Anomaly {
        id: String, status: AnomalyStatus, group: String, entity: String, metric: String, start: Time,
        end: Option<Time>, pattern: Pattern, severity: f64, value: Option<f64>, expected: Option<f64>,
        lower: Option<f64>, upper: Option<f64>, detector: String, steps: i64, importance: Option<f64>,
        evidence: Evidence, priority: Priority, granularity: i64, feature: Option<String>, note: Option<String>,
    }
    closed Report {
        id: String, status: ReportStatus, revision: i64, group: String, entity: String,
        labels: BTreeMap<String, String>, start: Time, time: Time, summary: String, rank: f64,
        traffic_ratio: Option<f64>, concurrency: f64, anomalies: Vec<Anomaly>, priority: Priority,
        other_entities: i64, stands_for: Vec<Peer>, reasons: Vec<String>, model: Option<ModelHealth>,
    }
    closed Peer {
        entity: String, metric: String, anomaly: String, correlation: Option<f64>,
    }
    closed Filtered {
        reason: Filter, explanation: String, anomaly: Anomaly,
    }
    closed Parcel {
        route: String, recipients: Vec<String>, time: Time, content: Content,
    }
    closed Digest {
        id: String, reports: Vec<HeldReport>, more: u64,
    }
    closed HeldReport {
        id: String, group: String, entity: String, start: Time, summary: String, rank: f64, priority: Priority,
        reason: Hold, resolved: bool,
    }
    closed Reject {
        reason: Reason, detail: String,
    }
    closed Time {
        0: i64,
    }
}

enums! {
    Framing {
        Bare, SingleObject, Confluent,
    }
    SchemaId {
        Number(u32), Guid(u128),
    }
    Frame {
        Bare, SingleObject([u8; 8]), Confluent(SchemaId),
    }
    Protocol {
        Influx, TelegrafJson, PrometheusJson, RemoteWrite, Otlp,
    }
    DateOrder {
        Day, Month, Year,
    }
    Form {
        Samples, Inference, Label,
    }
    FeatureValue<'static> {
        Missing, Number(f64), Text(&'static str), List(Values<'static>),
    }
    Kind {
        Server, Model,
    }
    AnomalyStatus {
        Open, Closed,
    }
    Pattern {
        Spike, LevelShift, NoData,
    }
    Evidence {
        Outlier, Shift, Drift, Shape, Variance, Flatline, NoData, Stuck, TypeChange,
    }
    Priority {
        P1, P2, P3, P4,
    }
    ReportStatus {
        Firing, Updated, Resolved,
    }
    Filter {
        Direction, MinDeviation, Duration, Severity, Concurrency, TrafficRatio, Grouping, Silence, Repeat, Diversity,
        Subscription,
    }
    Channel {
        Email, Webhook, Alertmanager,
    }
    Content {
        Notice(Box<Notice>), Digest(Digest), Reminder(Vec<Report>),
    }
    Hold {
        Budget, MinRank,
    }
    Reason {
        Unreadable, Oversized, Late, FarFuture, Undeliverable,
    }
}

bounds! {
    [Sized]
        Encoder, WriterSchema, FileReader;
    [Clone + Copy + Debug + PartialEq + Eq + DeserializeOwned]
        Framing;
    [Clone + Copy + Debug + PartialEq + Eq + Hash + Display]
        SchemaId;
    [Clone + Copy + Debug + PartialEq + Eq]
        Frame;
    [Debug + Error]
        AvroError, FileError;
    [Clone + Debug + Default]
        Fields, Mapping, Selection;
    [Clone + Copy + Debug + PartialEq]
        Protocol, DateOrder, FeatureValue<'static>;
    [Clone + Debug]
        Collector;
    [Debug + Default]
        Collected;
    [Clone + Debug + From<TimeZone>]
        Dialect;
    [Clone + Copy + Debug + FromStr]
        CodePage;
    [Clone + Debug + PartialEq]
        Incident;
    [Clone + Debug + Default + PartialEq + Serialize + DeserializeOwned]
        ModelHealth, FeatureChange, Inference, Chart, Observation;
    [Clone + Copy + Debug + PartialEq + Serialize + DeserializeOwned]
        ScoreMove, ChartPoint, Hold;
    [Clone + Debug + PartialEq + Serialize + DeserializeOwned]
        Comparison, Example, Notice, Anomaly, Report, Peer, Filtered, Parcel, Content, Digest, HeldReport;
    [Clone + Copy + Debug + Default + PartialEq + Serialize + DeserializeOwned]
        Form, Statistic;
    [Clone + Copy + Debug + PartialEq + Iterator]
        Values<'static>;
    [Debug + PartialEq]
        Bucket<'static>;
    [Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord + Hash + Serialize + DeserializeOwned]
        Kind;
    [Clone + Debug + Default + PartialEq + Eq + Serialize + DeserializeOwned + FromIterator<String>]
        Names;
    [Clone + Copy + Debug + PartialEq + Eq + Serialize + DeserializeOwned]
        AnomalyStatus, Pattern, Evidence, ReportStatus, Filter;
    [Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord + Serialize + DeserializeOwned]
        Priority;
    [Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Serialize + DeserializeOwned]
        Channel;
    [Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord]
        Reason;
    [Clone + Debug + PartialEq + Error]
        Reject;
    [Clone + PartialEq + Debug]
        Secret;
    [Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord + Display + Serialize + DeserializeOwned]
        Time;
}

const _: fn(&str) -> Result<Encoder, AvroError> = Encoder::bare;
const _: fn(&str) -> Result<Encoder, AvroError> = Encoder::single_object;
const _: fn(&str, u32) -> Result<Encoder, AvroError> = Encoder::confluent;
const _: fn(&Encoder, &Observation) -> Result<Vec<u8>, AvroError> = Encoder::observation;
const _: &str = ANOMALY;
const _: &str = REPORT;
const _: &str = FILTERED;
const _: &str = VERDICT;
const _: &str = MODEL_STATS;
const _: [&str; 3] = INPUTS;
const _: fn(&Observation) -> usize = watchfire_events::avro::input_of;
const _: fn(&str, &[String]) -> Result<WriterSchema, AvroError> = WriterSchema::parse;
const _: fn(&WriterSchema) -> [u8; 8] = WriterSchema::fingerprint;
const _: fn(&WriterSchema, &[u8], &mut Observation) -> Result<(), Reject> = WriterSchema::decode;
const _: fn(&WriterSchema, &[u8]) -> Result<serde_json::Value, Reject> = WriterSchema::decode_value;
const _: fn(&WriterSchema, &[u8], &mut Observation) -> Result<(), Reject> = WriterSchema::decode_bare;
const _: fn(Protocol, Mapping) -> Collector = Collector::new;
const _: fn(Fields, Mapping) -> Collector = Collector::of_fields;
const _: fn(&Collector) -> Option<Protocol> = Collector::protocol;
const _: fn(&Collector, &[u8], Option<Time>) -> Result<Collected, Reject> = Collector::decode;
const _: fn(&Collector, &serde_json::Value, Option<Time>) -> Result<Collected, Reject> = Collector::decode_value;
const _: fn(Box<dyn Read>, &Dialect) -> Result<(Vec<Incident>, Vec<String>), FileError> =
    watchfire_events::file::read_incidents;
const _: fn(Box<dyn Read>, &str, &Dialect) -> Result<FileReader, FileError> = FileReader::open;
const _: fn(&FileReader) -> bool = FileReader::has_labels;
const _: fn(&FileReader) -> Result<bool, FileError> = FileReader::is_labelled;
const _: fn(&mut FileReader) -> &[String] = FileReader::notes;
const _: fn(&mut FileReader, &mut Observation) -> Result<Option<u64>, FileError> = FileReader::read;
const _: &str = DEFAULT_GROUP;
const _: fn(Box<dyn Read>, usize) -> Result<(String, Vec<String>), FileError> = watchfire_events::file::read_text;
const _: fn(&str, &TimeZone) -> Option<Time> = watchfire_events::file::parse_time;
const _: fn(&[u8], &mut Observation) -> Result<(), Reject> = watchfire_events::json::decode;
const _: fn(&Observation) -> Vec<u8> = watchfire_events::json::encode;
const _: fn(&str) -> &str = watchfire_events::metric::base;
const _: fn(&str) -> bool = watchfire_events::metric::is_counter;
const _: [Kind; 2] = Kind::ALL;
const _: fn(&[u8]) -> Names = Names::from_bytes;
const _: fn(&[(String, String)]) -> Names = Names::from_pairs;
const _: fn(&Names) -> &[u8] = Names::as_bytes;
const _: &str = Anomaly::EVERY;
const _: fn(Evidence) -> &'static str = Evidence::name;
const _: fn(Priority) -> &'static str = Priority::name;
const _: fn(ReportStatus) -> &'static str = ReportStatus::name;
const _: [Filter; 11] = Filter::ALL;
const _: fn(Filter) -> &'static str = Filter::name;
const _: [Channel; 3] = Channel::ALL;
const _: fn(Channel) -> &'static str = Channel::name;
const _: fn(&Parcel) -> String = Parcel::id;
const _: fn(Hold) -> &'static str = Hold::name;
const _: [Reason; 5] = Reason::ALL;
const _: fn(Reason) -> &'static str = Reason::name;
const _: fn(&Secret) -> &str = Secret::expose;
const _: fn(&Secret, &str) -> bool = Secret::matches;
const _: Time = Time::MAX;
const _: fn() -> Time = Time::now;
const _: fn(Time) -> Timestamp = Time::timestamp;
const _: fn(&str) -> Result<i64, String> = watchfire_events::parse_duration;
const _: fn(f64) -> String = watchfire_events::words::number;
const _: fn(f64, f64) -> String = watchfire_events::words::number_beside;
const _: fn(f64) -> String = watchfire_events::words::percent;
const _: fn(i64) -> String = watchfire_events::words::duration;
const _: fn(&str) -> String = watchfire_events::words::one_line;

fn encoder_event(this: &Encoder, event: &impl Serialize) -> Result<Vec<u8>, AvroError> {
    Encoder::event(this, event)
}

fn frame_split<'a>(
    bytes: &'a [u8],
    header: Option<&[u8]>,
    framing: Option<Framing>,
) -> Result<(Frame, &'a [u8]), Reject> {
    Frame::split(bytes, header, framing)
}

fn selection_new(patterns: &[impl AsRef<str>]) -> Selection {
    Selection::new(patterns)
}

fn bucket_of<'a>(metric: &'a str) -> Option<Bucket<'a>> {
    Bucket::of(metric)
}

fn names_iter(this: &Names) -> impl Iterator<Item = &str> + Clone {
    Names::iter(this)
}

fn names_iter_bytes(this: &Names) -> impl Iterator<Item = &[u8]> + Clone {
    Names::iter_bytes(this)
}

fn names_pairs(this: &Names) -> impl Iterator<Item = (&str, &str)> {
    Names::pairs(this)
}

fn reject_new(reason: Reason, detail: impl Into<String>) -> Reject {
    Reject::new(reason, detail)
}

fn secret_new(text: impl Into<String>) -> Secret {
    Secret::new(text)
}

fn count(count: impl TryInto<u64>, noun: &str) -> String {
    watchfire_events::words::count(count, noun)
}
