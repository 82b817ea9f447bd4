//! Silences, feedback and subscriptions.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_engine_core as living;
use watchfire_events::{Anomaly, Names, Priority, Report, Time};
use watchfire_state::{Persist, v2};

use crate::{EntityView, Matcher, Settings, StageError};

mirror! {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Controls = living::Controls, [default] {
        weights: Weights => convert, silences: Vec<Silence> => convert,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Silence = living::Silence, [from, default] {
        id: String, matchers: Vec<Matcher>, start: Option<Time>, end: Time, comment: String,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Weights = living::Weights, [from, default] {
        base: f64, deviation: f64, priority: [f64; 4], granularity: f64,
        metrics: BTreeMap<String, BTreeMap<String, f64>>, feedback: usize,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Feedback = living::Feedback, [from, default] {
        valid: bool, features: Vec<Features> => convert,
    }

    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    #[serde(default, deny_unknown_fields)]
    struct Subscription = living::Subscription, [from, default] {
        group: String, entity: String, features: Vec<String>, statistics: Vec<String>,
        report_when: Option<Grouping> => convert, severity: Option<f64>, duration: Option<u32>,
        concurrency: Option<f64>, traffic_ratio: Option<f64>, recipients: Vec<String>,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Grouping = living::Grouping, [else Grouping::Any] {
        Any, All, #[serde(untagged)] AtLeast(value: u32),
    }

    #[derive(Default, Serialize)]
    struct Preview = living::Preview, [from] {
        entities: usize, matched: u64, series: usize, unknown: Vec<String>, start: Option<Time>, end: Option<Time>,
        mails: usize, reports: Vec<Report> => convert, held: u64, filtered: BTreeMap<&'static str, u64>,
    }
}

impl Controls {
    pub fn silence<'a>(
        &'a self,
        settings: &'a Settings,
        anomaly: &Anomaly,
        labels: &Names,
        time: Time,
    ) -> Option<&'a Silence> {
        settings.silences.iter().chain(&self.silences).find(|silence| silence.covers(anomaly, labels, time))
    }
}

impl Silence {
    pub fn new(matchers: Vec<Matcher>, start: Option<Time>, end: Time, comment: String) -> Result<Self, String> {
        Ok(living::Silence::new(matchers, start, end, comment)?.convert())
    }

    pub fn covers(&self, anomaly: &Anomaly, labels: &Names, time: Time) -> bool {
        self.living().covers(&anomaly.living(), labels, time)
    }
}

impl Default for Weights {
    fn default() -> Self {
        living::Weights::default().convert()
    }
}

impl Weights {
    pub fn rank(&self, anomaly: &Anomaly) -> f64 {
        self.living().rank(&anomaly.living())
    }

    pub fn learn<'a>(feedback: impl Iterator<Item = &'a Feedback>) -> Self {
        living::Weights::learn(Vec::from_iter(feedback.map(Mirror::living)).iter()).convert()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Features {
    pub group: String,
    pub entity: String,
    pub metric: String,
    pub start: Time,
    deviation: f64,
    priority: Priority,
    granularity: f64,
}

impl Features {
    pub fn of(report: &Report) -> Vec<Self> {
        living::Features::of(&report.living()).convert()
    }
}

/// The living type's private fields are reached through its record.
impl Convert<Features> for living::Features {
    fn convert(&self) -> Features {
        let v2::Features { group, entity, metric, start, deviation, priority, granularity, .. } = self.to_record();
        let priority = watchfire_types::Priority::from_record(priority).unwrap_or_default().convert();
        Features { group, entity, metric, start, deviation, priority, granularity }
    }
}

impl Convert<living::Features> for Features {
    fn convert(&self) -> living::Features {
        let Self { group, entity, metric, start, deviation, priority, granularity } = self.clone();
        let priority = priority.living().to_record();
        Persist::from_record(v2::Features {
            harm: None,
            group,
            entity,
            metric,
            start,
            deviation,
            priority,
            granularity,
        })
        .unwrap_or_default()
    }
}

impl Subscription {
    pub fn id(&self) -> String {
        self.living().id()
    }

    pub fn check(&self) -> Result<(), String> {
        self.living().check()
    }

    pub fn check_against(&self, entities: &[EntityView]) -> Result<(), String> {
        self.living().check_against(&Vec::from_iter(entities.iter().map(Mirror::living)))
    }

    pub fn preview(&self, settings: Settings, entities: &[EntityView]) -> Result<Preview, StageError> {
        Ok(self.living().preview(settings.living(), &Vec::from_iter(entities.iter().map(Mirror::living)))?.convert())
    }
}
