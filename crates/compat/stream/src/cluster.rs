//! What the console sees.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_engine::{Answer, Depth, Preview, Question, Settings, Subscription};
use watchfire_events::{Anomaly, Channel, Filter, Notice, Priority, ReportStatus, Time};
use watchfire_service as living;

use crate::{Config, ControlError};

mirror! {
    #[derive(Default)]
    struct Findings = living::Findings, [from] {
        anomalies: Vec<Finding> => convert, notices: BTreeMap<String, Notice> => convert,
    }

    #[derive(Clone, Serialize)]
    struct Finding = living::Finding, [from] {
        anomaly: Anomaly => convert, report: Option<String>, filter: Option<Filter> => convert,
        explanation: Option<String>,
    }

    struct Survey = living::QueryResponse, [from] {
        answer: Answer => convert, silent_partitions: usize,
    }

    #[derive(Clone, Serialize, Deserialize)]
    struct Brief = living::ReportSummary, [from] {
        id: String, status: ReportStatus => convert, group: String, entity: String, summary: String, rank: f64,
        priority: Priority => convert, start: Time, time: Time, metrics: Vec<String>,
        handovers: Vec<Handover> => convert,
    }

    #[derive(Clone, Serialize, Deserialize)]
    struct Handover = living::Enqueued, [from] {
        route: String, channel: Channel => convert, time: Time, in_digest: bool,
    }

    #[derive(Serialize)]
    struct Letter = living::DeadLetterView, [from] {
        time: Time, topic: String, partition: Option<i32>, offset: Option<i64>, reason: String, detail: String,
        bytes: usize, excerpt: String,
    }
}

pub struct Cluster {
    #[doc(hidden)]
    pub living: Arc<living::Cluster>,
    pub(crate) config: Config,
}

impl Cluster {
    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.living.settings().convert()
    }

    pub fn survey(&self, question: &Question) -> Result<Survey, ControlError> {
        Ok(self.living.query(&question.living())?.convert())
    }

    pub fn entity(&self, group: &str, entity: &str, depth: Depth) -> Result<(Survey, Findings), ControlError> {
        Ok(self.living.entity(group, entity, depth.living())?.convert())
    }

    pub fn reports<T>(&self, visit: impl FnOnce(&mut dyn Iterator<Item = &Brief>) -> T) -> Result<T, ControlError> {
        let all: Vec<Brief> = self.living.reports(|all| all.map(Convert::convert).collect())?;
        Ok(visit(&mut all.iter()))
    }

    pub fn report(&self, id: &str) -> Result<(Brief, Findings), ControlError> {
        Ok(self.living.report(id)?.convert())
    }

    pub fn dead_letters(&self) -> Result<Vec<Letter>, ControlError> {
        Ok(self.living.dead_letters()?.convert())
    }

    pub fn check(&self, subscription: &Subscription) -> Result<(), ControlError> {
        Ok(self.living.check(&subscription.living())?)
    }

    pub fn preview(&self, subscription: &Subscription) -> Result<Preview, ControlError> {
        Ok(self.living.preview(&subscription.living())?.convert())
    }
}
