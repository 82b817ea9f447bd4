//! The whole cluster as any one instance can see it, for the console. All of it goes through Kafka.
//!
//! What detection holds now is asked for on the [`exchange`]. What it held and found before is in the [`archive`], by
//! entity. The [`journal`] lists reports, and dead [`letters`] are read from their topic.

pub(crate) mod archive;
pub(crate) mod exchange;
pub(crate) mod journal;
mod letters;

use std::sync::{Arc, Mutex, PoisonError};

use watchfire_engine::{Depth, EntityView, Patterns, Preview, Question, Scope, Settings, Subscription};

pub use self::archive::{Finding, Findings};
use self::exchange::Exchange;
pub use self::exchange::Survey;
use self::journal::Journal;
pub use self::journal::{Brief, Handover};
pub use self::letters::Letter;
use crate::live::Live;
use crate::{Config, ControlError, StreamError};

const PREVIEWED_ENTITIES: usize = 20;
const PREVIEWED_SERIES: usize = 2000;

/// Its calls block.
pub struct Cluster {
    config: Config,
    pub(crate) live: Live,
    pub(crate) exchange: Exchange,
    journal: Mutex<Journal>,
}

impl Cluster {
    pub(crate) fn new(config: Config) -> Self {
        Self { live: Live::new(config.engine.clone()), exchange: Exchange::new(), journal: Mutex::default(), config }
    }

    /// The config as it was at the start.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The settings in force.
    pub fn settings(&self) -> Arc<Settings> {
        self.live.settings()
    }

    /// Asks detection, on whichever instances it runs.
    pub fn survey(&self, question: &Question) -> Result<Survey, ControlError> {
        if !self.live.is_whole() {
            return Err(
                StreamError::Kafka("the service is still starting; /readyz says what it waits for".into()).into()
            );
        }
        Ok(self.exchange.ask(question, &self.settings(), &self.config)?)
    }

    /// An entity as detection has it, and what has been found on it. The series that have points get their stored ones too.
    pub fn entity(&self, group: &str, entity: &str, depth: Depth) -> Result<(Survey, Findings), ControlError> {
        let (scope, has_points) =
            (Scope::One { group: group.into(), entity: entity.into() }, matches!(depth, Depth::Points(_)));
        let mut survey = self.survey(&Question { scope, depth, limit: 1 })?;
        let views = if has_points { &mut survey.answer.entities[..] } else { &mut [] };
        let findings = archive::read(&self.config, &[[group, entity]], views)?;
        Ok((survey, findings))
    }

    /// Shows `visit` the reports of the last 30 days, in no order.
    pub fn reports<T>(&self, visit: impl FnOnce(&mut dyn Iterator<Item = &Brief>) -> T) -> Result<T, ControlError> {
        let mut journal = self.journal.lock().unwrap_or_else(PoisonError::into_inner);
        journal.catch_up(&self.config)?;
        Ok(visit(&mut journal.briefs.values()))
    }

    /// One report, and all that has been found on its entity.
    pub fn report(&self, id: &str) -> Result<(Brief, Findings), ControlError> {
        let unknown = || ControlError::Unknown(format!("no report of the last 30 days has the id {id:?}"));
        let brief = self.reports(|all| all.filter(|brief| brief.id == id).last().cloned())?.ok_or_else(unknown)?;
        let findings = archive::read(&self.config, &[[&brief.group, &brief.entity]], &mut [])?;
        if findings.notices.contains_key(id) { Ok((brief, findings)) } else { Err(unknown()) }
    }

    /// The latest dead letters, the newest first.
    pub fn dead_letters(&self) -> Result<Vec<Letter>, ControlError> {
        Ok(letters::latest(&self.config)?)
    }

    /// Holds a subscription against its entities, unless they are too many to look at or cannot all be asked.
    pub fn check(&self, subscription: &Subscription) -> Result<(), ControlError> {
        subscription.check().map_err(ControlError::Invalid)?;
        let Survey { answer, silent_partitions } = self.survey(&Self::about(subscription, Depth::Series))?;
        let is_whole = silent_partitions == 0 && answer.total().entities == answer.entities.len() as u64;
        subscription.check_against(if is_whole { &answer.entities } else { &[] }).map_err(ControlError::Invalid)
    }

    fn about(subscription: &Subscription, depth: Depth) -> Question {
        let [group, entity] =
            [&subscription.group, &subscription.entity].map(|pattern| Patterns(vec![pattern.clone()]));
        Question { scope: Scope::Matching { group, entity }, depth, limit: PREVIEWED_ENTITIES }
    }

    /// What a subscription would have sent, for the least healthy of its entities if it has many.
    pub fn preview(&self, subscription: &Subscription) -> Result<Preview, ControlError> {
        subscription.check().map_err(ControlError::Invalid)?;
        let question = Self::about(subscription, Depth::Points(None));
        let Survey { answer, silent_partitions: 0 } = self.survey(&question)? else {
            return Err(StreamError::Kafka("some partitions of detection did not answer; try again".into()).into());
        };
        let (matched, mut series) = (answer.total().entities, 0);
        let fits = |view: &EntityView| {
            series += view.series.len();
            series <= PREVIEWED_SERIES
        };
        let mut views: Vec<EntityView> = answer.entities.into_iter().take_while(fits).collect();
        let names: Vec<_> = views.iter().map(|view| [view.group.clone(), view.entity.clone()]).collect();
        archive::read(
            &self.config,
            &Vec::from_iter(names.iter().map(|[group, entity]| [&group[..], entity])),
            &mut views,
        )?;
        let preview = subscription.preview(self.live.with(subscription), &views).map_err(StreamError::from)?;
        Ok(Preview { matched, ..preview })
    }
}
