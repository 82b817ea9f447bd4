//! The whole cluster as any one instance can see it, for the console. All of it goes through Kafka.
//!
//! What detection holds now is asked for on the [`exchange`]. What it held and found before is in the [`archive`], by
//! entity. The [`journal`](crate::journal) lists reports, and dead [`dead_letters`] are read from their topic.

pub(crate) mod archive;
mod dead_letters;
pub(crate) mod exchange;
mod incidents;

use std::sync::{Arc, Mutex};

use watchfire_engine_core::{Depth, EntityView, Patterns, Preview, Query, Scope, Settings, Subscription};
use watchfire_types::{ReportStatus, build};

pub use self::archive::{Finding, Findings};
pub use self::dead_letters::{DeadLetterView, DeadLetters};
use self::exchange::QueryExchange;
pub use self::exchange::QueryResponse;
pub use self::incidents::Explained;
use crate::journal::Journal;
pub use crate::journal::{Enqueued, ReportSummary};
use watchfire_runtime::StreamError;

use crate::live::LiveSettings;
use crate::{Config, ControlError};

const PREVIEWED_ENTITIES: usize = 20;
const PREVIEWED_SERIES: usize = 2000;

/// Its calls block.
pub struct Cluster {
    config: Config,
    pub(crate) live: LiveSettings,
    pub(crate) exchange: QueryExchange,
    journal: Mutex<Journal>,
}

impl Cluster {
    pub(crate) fn new(config: Config) -> Self {
        Self {
            live: LiveSettings::new(config.engine.clone()),
            exchange: QueryExchange::new(),
            journal: Mutex::default(),
            config,
        }
    }

    /// The config as it was at the start.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The settings in force.
    pub fn settings(&self) -> Arc<Settings> {
        self.live.settings()
    }

    /// Asks detection and alerting, on whichever instances they run.
    pub fn query(&self, query: &Query) -> Result<QueryResponse, ControlError> {
        if !self.live.is_whole() {
            return Err(
                StreamError::Kafka("the service is still starting; /readyz says what it waits for".into()).into()
            );
        }
        Ok(self.exchange.ask(query, &self.settings(), &self.config)?)
    }

    /// An entity as detection has it, and what has been found on it. The series that have points get their stored ones
    /// too.
    pub fn entity(&self, group: &str, entity: &str, depth: Depth) -> Result<(QueryResponse, Findings), ControlError> {
        let (scope, has_points) =
            (Scope::One { group: group.into(), entity: entity.into() }, matches!(depth, Depth::Points(_)));
        let mut response = self.query(&Query { scope, depth, limit: 1 })?;
        let views = if has_points { &mut response.answer.entities[..] } else { &mut [] };
        let mut findings = archive::read(&self.config, &[[group, entity]], views)?;
        response.answer.entities.iter().for_each(|view| findings.follow(view));
        Ok((response, findings))
    }

    /// Shows `visit` the reports of the last 30 days, in no order.
    pub fn reports<T>(
        &self,
        visit: impl FnOnce(&mut dyn Iterator<Item = &ReportSummary>) -> T,
    ) -> Result<T, ControlError> {
        self.journal(|journal| visit(&mut journal.summaries.values()))
    }

    /// One report, and all that has been found on its entity.
    pub fn report(&self, id: &str) -> Result<(ReportSummary, Findings), ControlError> {
        let unknown = || ControlError::Unknown(format!("no report of the last 30 days has the id {id:?}"));
        let summary =
            self.reports(|all| all.filter(|summary| summary.id == id).last().cloned())?.ok_or_else(unknown)?;
        let mut findings = archive::read(&self.config, &[[&summary.group, &summary.entity]], &mut [])?;
        if summary.status != ReportStatus::Resolved {
            let scope = Scope::One { group: summary.group.clone(), entity: summary.entity.clone() };
            // What is stored must be shown even while detection cannot answer.
            let now = self.query(&Query { scope, depth: Depth::Points(None), limit: 1 });
            now.iter().flat_map(|response| &response.answer.entities).for_each(|view| findings.follow(view));
        }
        if findings.notices.contains_key(id) { Ok((summary, findings)) } else { Err(unknown()) }
    }

    /// The latest dead letters, the newest first.
    pub fn dead_letters(&self) -> Result<Vec<DeadLetterView>, ControlError> {
        Ok(dead_letters::latest(&self.config)?)
    }

    /// The `most` newest of those that `is_wanted` by their topic and reason, and the counts of all.
    pub fn dead_letters_of(
        &self,
        is_wanted: &dyn Fn(&str, &str) -> bool,
        most: usize,
    ) -> Result<DeadLetters, ControlError> {
        Ok(dead_letters::read(&self.config, is_wanted, [most; 2])?)
    }

    /// Holds a subscription against its entities, unless they are too many to look at or cannot all be asked.
    pub fn check(&self, subscription: &Subscription) -> Result<(), ControlError> {
        self.review(subscription).map(drop)
    }

    /// The same, and says what may be a slip.
    pub fn review(&self, subscription: &Subscription) -> Result<Vec<String>, ControlError> {
        subscription.check().map_err(ControlError::Invalid)?;
        let QueryResponse { answer, silent_partitions } = self.query(&Self::about(subscription, Depth::Series))?;
        if silent_partitions > 0 {
            return Ok(vec!["Its names could not be checked, since a part of detection did not answer.".into()]);
        } else if answer.total().entities == answer.entities.len() as u64 {
            subscription.check_against(&answer.entities).map_err(ControlError::Invalid)?;
        }
        Ok(subscription.warnings(&answer.entities))
    }

    fn about(subscription: &Subscription, depth: Depth) -> Query {
        let [group, entity] =
            [&subscription.group, &subscription.entity].map(|pattern| Patterns(vec![pattern.clone()]));
        Query { scope: Scope::Matching { group, entity }, depth, limit: PREVIEWED_ENTITIES }
    }

    /// What a subscription would have sent, for the least healthy of its entities if it has many.
    pub fn preview(&self, subscription: &Subscription) -> Result<Preview, ControlError> {
        subscription.check().map_err(ControlError::Invalid)?;
        let query = Self::about(subscription, Depth::Points(None));
        let QueryResponse { answer, silent_partitions: 0 } = self.query(&query)? else {
            return Err(StreamError::Kafka("some partitions of detection did not answer; try again".into()).into());
        };
        let (matched, mut series) = (answer.total().entities, 0);
        let fits = |view: &EntityView| {
            series += view.series.len();
            series <= PREVIEWED_SERIES
        };
        let mut views: Vec<EntityView> = answer.entities.into_iter().take_while(fits).collect();
        let findings = archive::read_all(&self.config, &mut views)?;
        let mut preview = subscription.preview(self.live.with(subscription), &views).map_err(StreamError::from)?;
        let mut reported = Vec::from_iter(findings.notices.into_values().filter(|it| !it.is_minor).map(|it| it.report));
        // A list should say what was wrong, and not that it is over.
        self.journal(|journal| {
            for report in &mut reported {
                journal.summaries.get(&report.id).into_iter().for_each(|it| report.summary.clone_from(&it.summary));
            }
        })?;
        subscription.add_findings(&mut preview, reported.iter());
        Ok(build!(Preview { matched, ..preview }))
    }
}
