//! What a fleet has seen that bears on causes: its deploys, the calls in its metrics, and where a move is.

use std::collections::BTreeSet;

use watchfire_causes::{Location, locate};
use watchfire_types::{Kind, Time};

use super::member::{Column, Member};
use super::{Context, Fleet};
use crate::config::labels;
use crate::deploys::{Life, observed};
use crate::messages::update::Content;
use crate::series::Series;

/// The calls are told again after this many steps, so that those that have ceased can be forgotten.
const CALL_STEPS: u64 = 32;
const MAX_CALLS: usize = 2000;

impl Fleet {
    /// What the next stage must know of a step that has been heard, whatever its scope.
    pub(in crate::alert) fn news(&mut self, context: &Context<'_>) -> impl Iterator<Item = Content> + use<> {
        let (step, is_told) = (context.slot.index, self.clock.ticks % CALL_STEPS == 2);
        let lives = self.members.iter().map(|it| Life { born: it.born, last: it.last, version: it.version() });
        let is_watched = self.substream.kind == Kind::Server && !self.churn.is_of_jobs(step);
        let has_births = is_watched && self.members.iter().any(|member| member.born.is_some());
        let seen = has_births.then(|| self.deploys.see(lives, step, self.substream.step.millis())).flatten();
        let change = seen.and_then(|(began, summary)| {
            let common = self.common_labels();
            let scope = common.pairs().filter(|(name, _)| context.settings.scope_label.as_deref() == Some(name));
            let labels = scope.map(|(name, value)| (name.into(), value.into())).collect();
            observed(&self.group, labels, Time(context.timing.grid.start(began)), &summary)
        });
        let calls = Some(if is_told { self.calls() } else { Vec::new() }).filter(|calls| !calls.is_empty());
        change.map(Content::Change).into_iter().chain(calls.map(Content::Calls))
    }

    fn calls(&self) -> Vec<(String, String)> {
        if !self.metrics.iter().any(|it| labels::is_of_calls(&it.name)) {
            return Vec::new();
        }
        let mut calls = BTreeSet::new();
        for member in &self.members {
            let own = Vec::from_iter(member.labels.pairs());
            let names = member.columns.0.iter().map(|column| &self.metrics[column.metric as usize].name);
            calls.extend(names.filter_map(|name| labels::call(name, own.iter().copied())));
        }
        calls.into_iter().take(MAX_CALLS).collect()
    }

    /// A column's values by step, the oldest first.
    fn course<'a>(&'a self, column: &'a Column) -> impl Iterator<Item = (i64, f64)> + 'a {
        let clock = &self.clock;
        (0..clock.known()).rev().map(move |back| (clock.step(back), column.recent[clock.place(back)].into()))
    }

    fn named<'a>(&'a self, entity: &'a str) -> impl Iterator<Item = &'a Member> {
        let first = self.by_name.get(entity).map_or(self.members.len(), |&first| first as usize);
        self.members[first..].iter().take_while(move |member| member.name == entity)
    }

    /// The latest values of a member's metric, with their steps.
    pub(in crate::alert) fn recent(&self, entity: &str, metric: &str) -> Vec<(i64, f64)> {
        let column = self.position(metric).and_then(|at| self.named(entity).find_map(|member| member.column(at)));
        column.into_iter().flat_map(|column| self.course(column)).collect()
    }

    /// The metrics of a member that have a role, where the group has no series of its own for them.
    pub(in crate::alert) fn unshared<'a>(&'a self, entity: &'a str) -> impl Iterator<Item = &'a str> {
        let columns = self.named(entity).flat_map(|member| &member.columns.0);
        let with_role = columns.filter(|column| column.policy.role() != crate::Role::Other && !column.policy.ignore);
        with_role.map(|column| &self.metrics[column.metric as usize].name[..]).filter(|name| !self.has_total(name))
    }

    pub(in crate::alert) fn has_total(&self, metric: &str) -> bool {
        self.total(metric).is_some()
    }

    /// The series of `(all)`.
    pub(in crate::alert) fn totals_of_all(&self) -> impl Iterator<Item = &Series> {
        self.series().filter(|series| series.id.entity == watchfire_types::Anomaly::ALL)
    }

    /// The members that a metric's move from the step `onset` on is confined to.
    pub(in crate::alert) fn locate(&self, metric: &str, onset: i64, sign: f64) -> Option<Location> {
        let at = self.position(metric).filter(|_| self.members.len() > 1)?;
        let with_values = Vec::from_iter(self.members.iter().filter_map(|member| {
            Some((member, Vec::from_iter(self.course(member.column(at)?).map(|(_, value)| value))))
        }));
        let split = (0..self.clock.known()).filter(|&back| self.clock.step(back) < onset).count();
        let members = with_values.iter().map(|(member, values)| watchfire_causes::Member {
            name: &member.name,
            labels: member.labels.pairs().collect(),
            before: &values[..split],
            after: &values[split..],
        });
        locate(&Vec::from_iter(members), sign)
    }
}
