//! Detection's answers to the console.

use super::Detect;
use crate::answer::{Part, answer};
use crate::{Condition, Query, QueryResult, Scope};

impl Detect {
    /// With every silent entity as having no data. This visits each series of the query's scope.
    pub fn answer(&self, query: &Query) -> QueryResult {
        answer(query, self.parts(query, Condition::NoData).collect())
    }

    /// An answer to be merged with that of the alert stage, which knows the silent entities that are missed. Any other has
    /// retired, and a search leaves it out.
    pub fn answer_beside_alert(&self, query: &Query) -> QueryResult {
        let is_listed = |part: &Part<'_>| {
            part.silence != Some(Condition::Retired) || !matches!(query.scope, Scope::Search { .. } | Scope::Covered(_))
        };
        answer(query, self.parts(query, Condition::Retired).filter(is_listed).collect())
    }

    fn parts(&self, query: &Query, silent: Condition) -> impl Iterator<Item = Part<'_>> {
        let is_wanted = query.scope.filter();
        let all =
            self.substreams().flat_map(|substream| substream.entities.iter().map(move |entity| (substream, entity)));
        all.filter(move |(_, entity)| is_wanted(entity.names())).map(move |(substream, entity)| Part {
            substream: &substream.id,
            timing: Some(&substream.timing),
            names: entity.names(),
            labels: entity.labels.clone(),
            is_rollup: false,
            silence: entity.is_silent().then_some(silent).or(substream.last_heard().1.then_some(Condition::NoData)),
            now: substream.last_heard().0,
            judged_until: entity.closed_until,
            closed_steps: Some(entity.closed_steps),
            series: entity.judged().collect(),
            has_finding: None,
        })
    }
}
