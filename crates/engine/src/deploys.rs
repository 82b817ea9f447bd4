//! Sees a deploy in a group's members: a version that none of them had, or most of them replaced within a short time.

use std::collections::BTreeMap;

use watchfire_state::{Persist, v2};
use watchfire_types::{Change, Time, build};

/// Members that start within this many minutes, or three steps, may be of one deploy.
const ROLLING_MINUTES: i64 = 15;
/// A replacement is no news for this many such spans after a deploy.
const QUIET_SPANS: i64 = 4;

/// A member while it has one version. Times are steps.
#[derive(Clone, Copy)]
pub(crate) struct Life<'a> {
    /// `None` if it was there from the start.
    pub(crate) born: Option<i64>,
    pub(crate) last: i64,
    pub(crate) version: Option<&'a str>,
}

#[derive(Default, Persist)]
#[persist(v2::Deploys)]
pub(crate) struct Deploys {
    /// The step and the version of the latest.
    last: Option<(i64, Option<String>)>,
}

impl Deploys {
    /// Takes the members as of a step. Gives the step in which a deploy began, if one shows now, and what to call it.
    pub(crate) fn see<'a>(
        &mut self,
        lives: impl Iterator<Item = Life<'a>> + Clone,
        step: i64,
        step_millis: i64,
    ) -> Option<(i64, String)> {
        let span = (ROLLING_MINUTES * 60_000 / step_millis).max(3);
        let young = lives.clone().filter(|life| life.born.is_some_and(|born| step - born <= span) && life.last >= step);
        let first = young.clone().filter_map(|life| life.born).min()?;
        let is_known = |version: &str| {
            let older = |life: Life<'_>| life.born != Some(step) && step - life.last <= span;
            lives.clone().any(|life| older(life) && life.version == Some(version))
                || self.last.as_ref().is_some_and(|(_, last)| last.as_deref() == Some(version))
        };
        let mut arrived = young.clone().filter(|life| life.born == Some(step)).filter_map(|life| life.version);
        if let Some(version) = arrived.find(|version| !is_known(version)) {
            self.last = Some((step, Some(version.into())));
            let noun = if version.starts_with(|c: char| c.is_ascii_digit()) { "version " } else { "" };
            return Some((step, format!("the deploy of {noun}{version}")));
        }
        let (new, live) = (young.count(), lives.clone().filter(|life| life.last >= step).count());
        let gone = lives.filter(|life| (first - 1..step).contains(&life.last)).count();
        let is_quiet = self.last.as_ref().is_none_or(|(last, _)| step - last > QUIET_SPANS * span);
        (is_quiet && 2 * new >= live && 2 * gone >= live).then(|| {
            self.last = Some((step, self.last.take().and_then(|(_, version)| version)));
            (first, "the replacement of its members".into())
        })
    }
}

/// The change for what [`Deploys::see`] has given.
pub(crate) fn observed(group: &str, labels: BTreeMap<String, String>, time: Time, summary: &str) -> Option<Change> {
    Some(build!(Change { is_observed: true, ..Change::new(time, summary, Some(group), labels).ok()? }))
}

/// Changes are listed from an hour before a trouble's `start`, or three steps.
pub(crate) fn listed_since(start: Time, step_millis: i64) -> i64 {
    start.0 - (3 * step_millis).max(3_600_000)
}
