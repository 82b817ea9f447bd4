//! What is found, and what channels deliver.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Mirror, mirror, names};
use watchfire_types::{self as living, Time};

use crate::Kind;

mirror! {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Anomaly = living::Anomaly, [from, default] {
        id: String, status: AnomalyStatus => convert, group: String, entity: String, metric: String, start: Time,
        end: Option<Time>, pattern: Pattern => convert, severity: f64, value: Option<f64>, expected: Option<f64>,
        lower: Option<f64>, upper: Option<f64>, detector: String, steps: i64, importance: Option<f64>,
        evidence: Evidence => convert, priority: Priority => convert, granularity: i64, feature: Option<String>,
        note: Option<String>,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    enum AnomalyStatus = living::AnomalyStatus, [else AnomalyStatus::Open] {
        Open, Closed,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    enum Pattern = living::Pattern, [else Pattern::LevelShift] {
        Spike, LevelShift, NoData,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    enum Evidence = living::Evidence, [else Evidence::Shape] {
        Outlier, Shift, Drift, Shape, Variance, Flatline, NoData, Stuck, TypeChange,
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    enum Priority = living::Priority, [else Priority::P4] {
        #[serde(alias = "p1")] P1, #[serde(alias = "p2")] P2, #[default] #[serde(alias = "p3")] P3,
        #[serde(alias = "p4")] P4,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(rename = "AlertReport")]
    struct Report = living::Report, [from, default] {
        id: String, status: ReportStatus => convert, revision: i64, group: String, entity: String,
        labels: BTreeMap<String, String>, start: Time, time: Time, summary: String, rank: f64,
        traffic_ratio: Option<f64>, concurrency: f64, anomalies: Vec<Anomaly> => convert,
        priority: Priority => convert, other_entities: i64, stands_for: Vec<Peer> => convert, reasons: Vec<String>,
        model: Option<ModelHealth> => convert,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Peer = living::Peer, [from, default] {
        entity: String, metric: String, anomaly: String, correlation: Option<f64>,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    enum ReportStatus = living::ReportStatus, [else ReportStatus::Updated] {
        Firing, Updated, Resolved,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(rename = "FilteredAnomaly")]
    struct Filtered = living::Filtered, [from, default] {
        reason: Filter => convert, explanation: String, anomaly: Anomaly => convert,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    enum Filter = living::Filter, [else Filter::Severity] {
        Direction, MinDeviation, Duration, Severity, Concurrency, TrafficRatio, Grouping, Silence, Repeat, Diversity,
        Subscription,
    }

    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct ModelHealth = living::ModelHealth, [from, default] {
        traffic: Option<f64>, score: Option<ScoreMove> => convert, features: Vec<FeatureChange> => convert,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
    struct ScoreMove = living::ScoreMove, [from, default] {
        value: f64, expected: Option<f64>, moved: bool,
    }

    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct FeatureChange = living::FeatureChange, [from, default] {
        feature: String, statistics: Vec<Comparison> => convert, distribution: Vec<Comparison> => convert,
        examples: Vec<Example> => convert,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Comparison = living::Comparison, [from, default] {
        name: String, before: Option<f64>, after: Option<f64>,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Example = living::Example, [from, default] {
        value: String, request_id: Option<String>,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Notice = living::Notice, [from, default] {
        report: Report => convert, kind: Kind => convert, charts: Vec<(String, Chart)> => convert,
    }

    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Chart = living::Chart, [from, default] {
        metric: String, step_millis: i64, points: Vec<ChartPoint> => convert,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
    struct ChartPoint = living::ChartPoint, [from, default] {
        time: Time, value: f64, band: Option<[f64; 3]>, is_flagged: bool,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Channel = living::Channel, [else Channel::Webhook] {
        Email, Webhook, Alertmanager,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Parcel = living::OutboxMessage, [from, default] {
        route: String, recipients: Vec<String>, time: Time, content: Content => convert,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    enum Content = living::Content, [else Content::Reminder(Vec::new())] {
        Notice(value: Box<Notice>), Digest(value: Digest), Reminder(value: Vec<Report>),
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Digest = living::Digest, [from, default] {
        id: String, reports: Vec<HeldReport> => convert, more: u64,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct HeldReport = living::HeldReport, [from, default] {
        id: String, group: String, entity: String, start: Time, summary: String, rank: f64,
        priority: Priority => convert, reason: Hold => convert, resolved: bool,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    enum Hold = living::Hold, [else Hold::Budget] {
        Budget, MinRank,
    }
}

names!(Evidence, Priority, ReportStatus, Filter, Channel, Hold);

impl Filter {
    pub const ALL: [Self; 11] = [
        Self::Direction,
        Self::MinDeviation,
        Self::Duration,
        Self::Severity,
        Self::Concurrency,
        Self::TrafficRatio,
        Self::Grouping,
        Self::Silence,
        Self::Repeat,
        Self::Diversity,
        Self::Subscription,
    ];
}

impl Channel {
    pub const ALL: [Self; 3] = [Self::Email, Self::Webhook, Self::Alertmanager];
}

impl Anomaly {
    pub const EVERY: &str = living::Anomaly::EVERY;
}

impl Parcel {
    pub fn id(&self) -> String {
        self.living().id()
    }
}
