//! Every public item of `watchfire-stream`.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::Debug;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use watchfire_engine::{
    Answer, Choice, Depth, Feedback, Preview, Question, Settings, Silence, StageError, Subscription, Weights,
};
use watchfire_events::avro::{AvroError, Framing, WriterSchema};
use watchfire_events::collect::Collector;
use watchfire_events::{
    Anomaly, Channel, Filter, Filtered, Notice, Observation, Parcel, Priority, ReportStatus, Secret, Time,
};
use watchfire_rollout::{Curve, Rollout, Verdict};
use watchfire_stream::{
    Begun, Brief, Cluster, Config, Control, ControlError, Courier, Delivery, EmbeddedCluster, Finding, Findings,
    Format, Handover, Hooks, Judgement, Kafka, Letter, Outputs, Prometheus, Publisher, RegistryConfig, Relay,
    RolloutConfig, RolloutError, Rollouts, Service, SourceFormat, Status, StreamError, Survey, Tuned, TuningConfig,
};

structs! {
    closed Findings {
        anomalies: Vec<Finding>, notices: BTreeMap<String, Notice>,
    }
    closed Finding {
        anomaly: Anomaly, report: Option<String>, filter: Option<Filter>, explanation: Option<String>,
    }
    closed Survey {
        answer: Answer, silent_partitions: usize,
    }
    open Brief {
        id: String, status: ReportStatus, group: String, entity: String, summary: String, rank: f64,
        priority: Priority, start: Time, time: Time, metrics: Vec<String>, handovers: Vec<Handover>,
    }
    closed Handover {
        route: String, channel: Channel, time: Time, in_digest: bool,
    }
    closed Letter {
        time: Time, topic: String, partition: Option<i32>, offset: Option<i64>, reason: String, detail: String,
        bytes: usize, excerpt: String,
    }
    closed Config {
        kafka: Kafka, registry: Option<RegistryConfig>, engine: Settings, formats: Vec<SourceFormat>,
        outputs: Outputs, feedback_topic: String, rollout: RolloutConfig, tuning: TuningConfig, state_dir: PathBuf,
        snapshot_interval: i64, max_memory: Option<usize>,
    }
    closed Kafka {
        brokers: String, group: String, instance: String, partitions: Option<u32>, replication_factor: Option<u16>,
        properties: BTreeMap<String, Secret>,
    }
    closed RegistryConfig {
        url: reqwest::Url, login: Option<(String, Secret)>, ca: Option<Vec<u8>>,
    }
    closed SourceFormat {
        format: Format, framing: Option<Framing>, schemas: Vec<Arc<WriterSchema>>, max_record_bytes: usize,
        collector: Option<Arc<Collector>>,
    }
    closed Outputs {
        format: Format, framing: Option<Framing>, anomalies: String, reports: String, filtered: String,
        dead_letters: String, statistics: Option<String>,
    }
    closed Judgement {
        report: String, valid: bool, metric: Option<String>,
    }
    closed Tuned {
        id: String, reverted: bool, choice: Choice,
    }
    closed Begun {
        rollout: Rollout, begun: Time, retires_at: Time,
    }
    closed RolloutConfig {
        events: String, verdicts: String, max_monitors: usize, max_age: i64, sources: Vec<Prometheus>,
    }
    closed Prometheus {
        name: String, url: reqwest::Url, login: Option<(String, Secret)>, token: Option<Secret>, ca: Option<Vec<u8>>,
        host_label: String, rate_range: i64, timeout: Duration,
    }
    closed Hooks {
        couriers: Vec<(Channel, Box<dyn Courier>)>, on_filtered: Box<dyn Fn(Filtered) + Send + Sync>,
    }
    closed TuningConfig {
        cpu: f64, budget: Duration, trials: usize,
    }
}

enums! {
    Format {
        Json, Avro,
    }
    ControlError {
        Unknown(String), Invalid(String), Stream(StreamError),
    }
    StreamError {
        Setup(String), Kafka(String), Registry(String), Stage(StageError), Avro(AvroError), Json(serde_json::Error),
    }
    Delivery {
        Sent, Skipped, Failed(String), Deferred(String), Refused(String),
    }
    RolloutError {
        Invalid(String), Unknown(String), Taken(String), Full(usize), Unavailable(String), Stream(StreamError),
    }
}

bounds! {
    [Default]
        Findings, Status;
    [Clone + Serialize]
        Finding;
    [Sized]
        Survey, Cluster, Control<'static>, EmbeddedCluster, Publisher<'static>, Relay, Delivery, Rollouts, Hooks,
        Service;
    [Clone + Serialize + DeserializeOwned]
        Brief, Handover;
    [Serialize]
        Letter, Tuned;
    [Clone]
        Config, SourceFormat;
    [Clone + Debug]
        Kafka, RegistryConfig, Outputs, RolloutConfig, Prometheus;
    [Clone + Copy + Debug + Default + PartialEq + DeserializeOwned]
        Format;
    [Clone + Debug + DeserializeOwned]
        Judgement;
    [Debug + Error + From<StreamError>]
        ControlError, RolloutError;
    [Debug + Error + From<rdkafka::error::KafkaError> + From<StageError> + From<AvroError> + From<serde_json::Error>]
        StreamError;
    [Clone + Debug + PartialEq + Serialize + DeserializeOwned]
        Begun;
    [Clone + Copy + Debug]
        TuningConfig;
}

const _: fn(&Cluster) -> &Config = Cluster::config;
const _: fn(&Cluster) -> Arc<Settings> = Cluster::settings;
const _: fn(&Cluster, &Question) -> Result<Survey, ControlError> = Cluster::survey;
const _: fn(&Cluster, &str, &str, Depth) -> Result<(Survey, Findings), ControlError> = Cluster::entity;
const _: fn(&Cluster, &str) -> Result<(Brief, Findings), ControlError> = Cluster::report;
const _: fn(&Cluster) -> Result<Vec<Letter>, ControlError> = Cluster::dead_letters;
const _: fn(&Cluster, &Subscription) -> Result<(), ControlError> = Cluster::check;
const _: fn(&Cluster, &Subscription) -> Result<Preview, ControlError> = Cluster::preview;
const _: fn(&str, &Secret) -> Result<(), String> = Kafka::check_property;
const _: fn(&Tuned) -> [String; 4] = Tuned::in_words;
const _: fn() -> Result<EmbeddedCluster, StreamError> = EmbeddedCluster::start;
const _: fn(&EmbeddedCluster) -> String = EmbeddedCluster::brokers;
const _: fn(&EmbeddedCluster, &Config) -> Result<(), StreamError> = EmbeddedCluster::create_topics;
const _: fn(Config) -> Relay = Relay::new;
const _: fn(&Relay, Option<&str>, &[u8]) -> Result<(), ControlError> = Relay::write;
const _: fn(Config) -> Rollouts = Rollouts::new;
const _: fn(&Rollouts) -> Result<Vec<Begun>, RolloutError> = Rollouts::list;
const _: fn(&Rollouts, Rollout) -> Result<Begun, RolloutError> = Rollouts::begin;
const _: fn(&Rollouts, Rollout) -> Result<Verdict, RolloutError> = Rollouts::poll;
const _: fn(&Rollouts, &str) -> Result<(), RolloutError> = Rollouts::retire;
const _: fn(&Rollouts, &str, Option<Time>) -> Result<Verdict, RolloutError> = Rollouts::status;
const _: fn(&Rollouts, &str, Option<Time>) -> Result<(Verdict, Vec<Curve>), RolloutError> = Rollouts::evidence;
const _: fn(&Rollouts, Rollout, Option<Time>) -> Result<Verdict, RolloutError> = Rollouts::check;
const _: fn(&Status) -> Vec<String> = Status::obstacles;
const _: fn(&Status) = Status::stop;
const _: fn(&Status) -> bool = Status::is_stopping;
const _: fn(Config, Hooks, &prometheus::Registry) -> Result<Service, StreamError> = Service::start;
const _: fn(&Service) -> Arc<Cluster> = Service::cluster;
const _: fn(&Service) -> Arc<Status> = Service::status;
const _: fn(Service, Duration) -> Result<(), StreamError> = Service::stop;
const _: fn(&Config) -> Vec<String> = Config::written_topics;

fn cluster_reports<T>(
    this: &Cluster,
    visit: impl FnOnce(&mut dyn Iterator<Item = &Brief>) -> T,
) -> Result<T, ControlError> {
    Cluster::reports(this, visit)
}

fn control_connect<'a>(config: &'a Config) -> Result<Control<'a>, ControlError> {
    Control::connect(config)
}

fn control_weights<'a>(this: &Control<'a>) -> Result<Weights, ControlError> {
    Control::weights(this)
}

fn control_feedback<'a>(this: &Control<'a>) -> Result<Vec<Feedback>, ControlError> {
    Control::feedback(this)
}

fn control_silences<'a>(this: &Control<'a>) -> Result<Vec<Silence>, ControlError> {
    Control::silences(this)
}

fn control_standing<'a>(this: &Control<'a>, report: &str) -> Result<(Option<bool>, Vec<Silence>), ControlError> {
    Control::standing(this, report)
}

fn control_judge<'a>(this: &Control<'a>, judgement: &Judgement) -> Result<(), ControlError> {
    Control::judge(this, judgement)
}

fn control_silence<'a>(this: &Control<'a>, silence: &Silence) -> Result<(), ControlError> {
    Control::silence(this, silence)
}

fn control_unsilence<'a>(this: &Control<'a>, id: &str) -> Result<(), ControlError> {
    Control::unsilence(this, id)
}

fn control_subscriptions<'a>(this: &Control<'a>) -> Result<BTreeMap<String, Subscription>, ControlError> {
    Control::subscriptions(this)
}

fn control_subscribe<'a>(
    this: &Control<'a>,
    subscription: &Subscription,
    replaced: Option<&str>,
) -> Result<(), ControlError> {
    Control::subscribe(this, subscription, replaced)
}

fn control_unsubscribe<'a>(this: &Control<'a>, id: &str) -> Result<(), ControlError> {
    Control::unsubscribe(this, id)
}

fn control_tuned<'a>(this: &Control<'a>) -> Result<Vec<Tuned>, ControlError> {
    Control::tuned(this)
}

fn control_revert<'a>(this: &Control<'a>, id: &str) -> Result<(), ControlError> {
    Control::revert(this, id)
}

fn control_retune<'a>(this: &Control<'a>, id: &str) -> Result<(), ControlError> {
    Control::retune(this, id)
}

fn publisher_connect<'a>(config: &'a Config, topic: &'a str) -> Result<Publisher<'a>, StreamError> {
    Publisher::connect(config, topic)
}

fn publisher_send<'a>(this: &mut Publisher<'a>, event: &Observation) -> Result<(), StreamError> {
    Publisher::send(this, event)
}

fn publisher_finish<'a>(this: Publisher<'a>) -> Result<(), StreamError> {
    Publisher::finish(this)
}

/// A program's own.
struct OwnCourier;

impl Courier for OwnCourier {
    fn deliver(&mut self, _: &Parcel, _: &Status) -> Delivery {
        unreachable!()
    }
}

fn service_reload(this: &Service, new: Settings, before: impl FnOnce()) -> Result<(), StreamError> {
    Service::reload(this, new, before)
}
