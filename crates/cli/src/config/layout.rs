//! The keys of the config file. `docs/reference/configuration.md` is their reference.
//!
//! Every key is optional here, so that one fault does not hide the next. Resolving says which are required.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;
use watchfire_detectors_core::space::Chosen;
use watchfire_detectors_core::{DetectorKind, Direction};
use watchfire_engine_core::Aggregate;
use watchfire_formats::avro::Framing;
use watchfire_server_core::Role;
use watchfire_service::Format;
use watchfire_types::Priority;

use super::collectors::InputFormat;
use super::tuning::Tune;
use super::values::{Budget, Dates, List, Memory, Millis, Moment, ReportWhen, SecretSource};
use crate::logging::LogFormat;

/// Declares tables that refuse unknown keys.
macro_rules! tables {
    ($($name:ident { $($field:ident: $type:ty,)* })*) => {$(
        #[derive(Default, Deserialize)]
        #[serde(default, deny_unknown_fields, expecting = "a table")]
        pub(super) struct $name { $(pub(super) $field: $type,)* }
    )*};
}

/// The keys that say how to log in to an HTTP peer.
#[derive(Clone, Copy)]
pub(super) struct Access<'a> {
    pub(super) basic: [&'a Option<SecretSource>; 2],
    pub(super) token: &'a Option<SecretSource>,
    pub(super) oauth: &'a Option<OAuth>,
    pub(super) aws_signature: bool,
    pub(super) headers: &'a BTreeMap<String, SecretSource>,
    pub(super) files: [&'a Option<PathBuf>; 3],
}

/// Declares tables that have those keys beside their own.
macro_rules! peers {
    ($($name:ident { $($field:ident: $type:ty,)* })*) => {$(
        tables! {
            $name {
                $($field: $type,)*
                username: Option<SecretSource>,
                password: Option<SecretSource>,
                token: Option<SecretSource>,
                oauth: Option<OAuth>,
                aws_signature: bool,
                headers: BTreeMap<String, SecretSource>,
                ca_file: Option<PathBuf>,
                cert_file: Option<PathBuf>,
                key_file: Option<PathBuf>,
            }
        }

        impl $name {
            pub(super) fn access(&self) -> Access<'_> {
                let Self { username, password, token, oauth, headers, ca_file, cert_file, key_file, .. } = self;
                let (basic, files) = ([username, password], [ca_file, cert_file, key_file]);
                Access { basic, token, oauth, aws_signature: self.aws_signature, headers, files }
            }
        }
    )*};
}

peers! {
    Registry {
        url: Option<SecretSource>,
        fallback_urls: List,
        register: Option<bool>,
    }
    Webhook {
        url: Option<SecretSource>,
        send_resolved: Option<bool>,
        template: Option<String>,
        timeout: Option<Millis>,
    }
    Alertmanager {
        urls: List,
        timeout: Option<Millis>,
    }
    Prometheus {
        name: Option<String>,
        url: Option<SecretSource>,
        host_label: Option<String>,
        rate_range: Option<Millis>,
        timeout: Option<Millis>,
    }
    RemoteWrite {
        url: Option<SecretSource>,
        timeout: Option<Millis>,
    }
}

tables! {
    Preset {
        keep: List,
        drop: List,
        counters: List,
        pods: List,
        queries: List,
        rule: Vec<Rule>,
        derived: Vec<Derived>,
    }
    Layout {
        time_zone: Option<String>,
        holidays: Dates,
        kafka: Kafka,
        registry: Option<Registry>,
        state: State,
        http: Http,
        console: Console,
        log: Log,
        limits: Limits,
        source: Vec<Source>,
        output: Output,
        rule: Vec<Rule>,
        derived: Vec<Derived>,
        email: Option<Email>,
        webhook: Option<Webhook>,
        alertmanager: Option<Alertmanager>,
        pagerduty: PagerDuty,
        slack: Chat,
        teams: Chat,
        incidents: Incidents,
        delivery: Delivery,
        route: Vec<Route>,
        silence: Vec<Silence>,
        feedback: Feedback,
        rollout: Rollout,
        tuning: Tuning,
        prometheus: Vec<Prometheus>,
    }
    Kafka {
        brokers: List,
        group: Option<String>,
        instance: Option<SecretSource>,
        partitions: Option<u32>,
        replication_factor: Option<u16>,
        properties: BTreeMap<String, SecretSource>,
    }
    OAuth {
        token_url: Option<SecretSource>,
        client_id: Option<SecretSource>,
        client_secret: Option<SecretSource>,
        scope: Option<String>,
        refresh_token: Option<SecretSource>,
        ca_file: Option<PathBuf>,
    }
    State {
        dir: Option<PathBuf>,
        snapshot_interval: Option<Millis>,
    }
    Http {
        listen: Option<SocketAddr>,
        url: Option<String>,
        token: Option<SecretSource>,
        read_token: Option<SecretSource>,
        allow_anonymous: Option<Role>,
        tls_certificate: Option<PathBuf>,
        tls_key: Option<PathBuf>,
        user_header: Option<String>,
    }
    Console {
        history_steps: Option<usize>,
    }
    Log {
        format: LogFormat,
        level: Option<String>,
    }
    Limits {
        max_series: Option<usize>,
        max_memory: Option<Memory<100>>,
        max_record_bytes: Option<usize>,
    }
    Source {
        topic: Option<String>,
        format: InputFormat,
        preset: List,
        prometheus: Option<String>,
        queries: List,
        history: Option<Millis>,
        group: List,
        entity: List,
        labels: List,
        tags: List,
        drop_labels: List,
        keep: List,
        drop: List,
        counters: List,
        gauges: List,
        fields: Option<Fields>,
        framing: Option<Framing>,
        schemas: List,
        step: Option<Millis>,
        grace: Option<Millis>,
        no_data_after: Option<Millis>,
        forget_after: Option<Millis>,
        max_future: Option<Millis>,
        idle_after: Option<Millis>,
        label_window: Option<Millis>,
    }
    Fields {
        timestamp: Option<String>,
        metrics: List,
        name: Option<String>,
        value: Option<String>,
        tags: List,
        features: List,
        score: Option<String>,
        label: Option<String>,
        request_id: Option<String>,
        item_id: Option<String>,
    }
    Output {
        format: Format,
        framing: Option<Framing>,
        anomalies: Option<String>,
        reports: Option<String>,
        incidents: Option<String>,
        filtered: Option<String>,
        dead_letters: Option<String>,
        statistics: Option<String>,
        remote_write: Option<RemoteWrite>,
    }
    Rule {
        group: List,
        entity: List,
        metric: List,
        ignore: Option<bool>,
        counter: Option<bool>,
        detector: Option<DetectorKind>,
        settings: Option<Chosen>,
        threshold: Option<f64>,
        tune: Option<Tune>,
        context: Option<List>,
        direction: Option<Direction>,
        min_deviation: Option<f64>,
        min_relative_deviation: Option<f64>,
        duration: Option<u32>,
        severity: Option<f64>,
        instant_severity: Option<f64>,
        close_after: Option<u32>,
        concurrency: Option<f64>,
        traffic_ratio: Option<f64>,
        report_when: Option<ReportWhen>,
        no_data: Option<bool>,
        in_a_row: Option<u32>,
        priority: Option<Priority>,
        repeat_after: Option<Millis>,
        diversity: Option<bool>,
        roll_up: Option<List>,
        aggregate: Option<Aggregate>,
        statistics: Option<List>,
        importance: BTreeMap<String, f64>,
        profile: Option<PathBuf>,
        reference: Option<PathBuf>,
        task: Option<watchfire_model_health::Task>,
        score_threshold: Option<f64>,
        examples: Option<bool>,
        network: Option<PathBuf>,
        role: Option<watchfire_engine_core::Role>,
        min: Option<f64>,
        max: Option<f64>,
        sensitivity: Option<f64>,
        export: Option<bool>,
        r#match: List,
        runbook: Option<String>,
        notes: Option<String>,
    }
    Derived {
        name: Option<String>,
        expression: Option<String>,
        by: List,
        group: List,
        entity: List,
    }
    Email {
        smtp: Option<SecretSource>,
        tls: Option<String>,
        hello: Option<String>,
        oauth: Option<OAuth>,
        username: Option<SecretSource>,
        password: Option<SecretSource>,
        ca_file: Option<PathBuf>,
        from: Option<String>,
        to: List,
        send_resolved: bool,
        timeout: Option<Millis>,
    }
    PagerDuty {
        routing_key: Option<SecretSource>,
        url: Option<SecretSource>,
        timeout: Option<Millis>,
    }
    Chat {
        url: Option<SecretSource>,
        send_resolved: Option<bool>,
        timeout: Option<Millis>,
    }
    Incidents {
        scope: Option<String>,
        calls: BTreeMap<String, List>,
    }
    Delivery {
        budget: Option<Budget>,
        min_rank: Option<f64>,
        gather: Option<Millis>,
        digest_after: Option<Millis>,
        max_age: Option<Millis>,
        escalate_to: Option<String>,
        escalate_after: Option<Millis>,
    }
    Route {
        name: Option<String>,
        group: List,
        entity: List,
        to: Option<List>,
        webhook: Option<SecretSource>,
        alertmanager: Option<bool>,
        pagerduty: Option<SecretSource>,
        slack: Option<SecretSource>,
        teams: Option<SecretSource>,
        r#match: List,
        escalate_to: Option<String>,
        escalate_after: Option<Millis>,
        budget: Option<Budget>,
        min_rank: Option<f64>,
        gather: Option<Millis>,
        digest_after: Option<Millis>,
    }
    Silence {
        matchers: List,
        start: Option<Moment>,
        end: Option<Moment>,
        comment: Option<String>,
        every: Option<String>,
    }
    Rollout {
        events: Option<String>,
        verdicts: Option<String>,
        max_monitors: Option<usize>,
        max_read: Option<Memory<1>>,
        max_age: Option<Millis>,
    }
    Tuning {
        cpu: Option<f64>,
        budget: Option<Millis>,
        trials: Option<usize>,
    }
    Feedback {
        topic: Option<String>,
    }
}
