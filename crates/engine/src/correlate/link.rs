//! Whether two troubles share a cause. They must have begun at about the same time, and that alone is never enough.

use watchfire_causes::{CallGraph, Class, Evidence, change_before};
use watchfire_types::{Anomaly, Change};

use crate::Settings;
use crate::config::labels;
use crate::config::settings::together;
use crate::messages::update::Trouble;

/// Two series are alike from this correlation on.
const ALIKE: f64 = 0.75;
/// Onsets this many steps apart are as good as one.
const CLOSE_STEPS: i64 = 2;

/// What a scope knows in a step.
pub(super) struct Known<'a> {
    pub(super) settings: &'a Settings,
    pub(super) graph: &'a CallGraph,
    pub(super) changes: &'a [Change],
    /// The end of the step.
    pub(super) time: i64,
}

impl Known<'_> {
    pub(super) fn depends(&self, caller: &str, callee: &str) -> bool {
        self.graph.reached_from(caller).contains(callee)
    }

    /// Whether one depends on the other, or both on a third.
    pub(super) fn are_related(&self, a: &str, b: &str) -> bool {
        let [from_a, from_b] = [a, b].map(|group| self.graph.reached_from(group));
        a == b || from_a.contains(b) || from_b.contains(a) || !from_a.is_disjoint(&from_b)
    }

    pub(super) fn change(&self, trouble: &Trouble) -> Option<&Change> {
        change_before(self.changes, &trouble.group, trouble.start, trouble.step.millis())
    }
}

/// What links two troubles.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Link {
    /// The first depends on the second, and nothing else links them.
    Callee,
    Other,
}

pub(super) fn is_near(a: &Trouble, b: &Trouble) -> bool {
    let reach =
        if a.step == b.step { together(a.step) } else { a.step.max(b.step).millis().max(together(a.step.min(b.step))) };
    (a.start.0 - b.start.0).abs() <= reach
}

/// False if a label such as `env` tells them apart.
pub(super) fn share_environment(a: &Trouble, b: &Trouble) -> bool {
    let differs = |(name, own): (&String, &String)| b.labels.get(name).is_some_and(|other| other != own);
    !a.labels.iter().filter(|(name, _)| labels::is_environment(name)).any(differs)
}

pub(super) fn are_linked(a: &Trouble, b: &Trouble, known: &Known<'_>) -> Option<Link> {
    let label = |name: &String| b.labels.get(name);
    if !share_environment(a, b) || !is_near(a, b) || [a, b].iter().any(|trouble| trouble.group == Anomaly::EVERY) {
        return None;
    }
    let step = a.step.max(b.step).millis();
    let is_close = (a.start.0 - b.start.0).abs() <= CLOSE_STEPS * step;
    let any_pair =
        |test: &dyn Fn(&Evidence, &Evidence) -> bool| a.evidence.iter().any(|x| b.evidence.iter().any(|y| test(x, y)));
    let is_alike = || any_pair(&|x, y| are_alike(x, y, step));
    let shares =
        |is_telling: fn(&str) -> bool| a.labels.iter().any(|(name, own)| is_telling(name) && label(name) == Some(own));
    let [change, other_change] = [a, b].map(|trouble| known.change(trouble));

    let is_in_one_slice = |x: &Evidence, y: &Evidence| {
        let mut shared = x.slice.iter().filter(|(name, value)| y.slice.get(*name) == Some(value));
        (is_close || x.is_of_a_kind(y) || x.members.0.min(y.members.0) > 1)
            && shared.any(|(name, _)| !labels::is_broad(name))
    };
    let is_of_one_group = a.group == b.group
        && (a.entity == b.entity
            || a.kind != b.kind
            || is_alike()
            || [a, b].iter().any(|it| it.entity == Anomaly::ALL) && (is_close || any_pair(&Evidence::is_of_a_kind)));
    // A model's statistics are nothing like a host's metrics, so labels are all that there is to go by.
    let names = |a: &Trouble, b: &Trouble| a.labels.values().any(|value| *value == b.group || *value == b.entity);
    let is_labelled = if a.kind == b.kind {
        is_close && a.group != b.group && shares(labels::is_place)
    } else {
        shares(|name| !labels::is_broad(name)) || names(a, b) || names(b, a)
    };
    if is_of_one_group || is_labelled || any_pair(&is_in_one_slice) || (change.is_some() && change == other_change) {
        return Some(Link::Other);
    } else if a.group == b.group {
        return None;
    } else if known.graph.knows(&a.group) && known.graph.knows(&b.group) {
        return by_calls(a, b, known)
            .or_else(|| (known.are_related(&a.group, &b.group) && is_alike()).then_some(Link::Other));
    }
    // Each has a change of its own to account for it.
    let are_explained = [change, other_change].iter().all(|change| change.is_some_and(|it| it.group.is_some()));
    (!are_explained && is_alike()).then_some(Link::Other)
}

/// A caller feels its callee's trouble. A callee sees its caller's as less or more traffic.
fn by_calls(a: &Trouble, b: &Trouble, known: &Known<'_>) -> Option<Link> {
    let has = |trouble: &Trouble, test: fn(Class) -> bool| trouble.evidence.iter().any(|it| test(it.class));
    let passes = |caller: &Trouble, callee: &Trouble| {
        let feels = caller.kind != callee.kind || has(caller, Class::is_felt);
        (feels || has(callee, |class| class == Class::Traffic)) && known.depends(&caller.group, &callee.group)
    };
    if passes(b, a) { Some(Link::Other) } else { passes(a, b).then_some(Link::Callee) }
}

fn are_alike(x: &Evidence, y: &Evidence, step_millis: i64) -> bool {
    let is_close = (x.start.0 - y.start.0).abs() <= CLOSE_STEPS * step_millis;
    let fails = |it: &Evidence| matches!(it.class, Class::Errors | Class::Availability);
    // A service that is gone as a whole makes its callers fail.
    let is_outage = |x: &Evidence, y: &Evidence| x.class == Class::Silence && x.entity == Anomaly::ALL && fails(y);
    let [rises, other_rises] = [x, y].map(|it| it.deviation.level > it.deviation.normal);
    if is_outage(x, y) || is_outage(y, x) {
        return is_close;
    }
    x.is_of_a_kind(y)
        && (rises == other_rises || x.class != y.class)
        && x.course.likeness(&y.course).map_or(is_close, |likeness| likeness >= ALIKE)
}
