//! Orders the evidence by how likely each series is to be the cause.
//!
//! A group's own resources are ranked apart from what its callers feel. That is passed down the calls, to the last
//! callee that accounts for it. A change just before the onset, and a slice that several groups share, add to a score.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_types::{Cause, Change, Time};

use crate::{CallGraph, Class, Evidence};

/// The weight of a change of state within a service, and of traffic or a series with no role, beside what is felt.
const OWN: f64 = 2.0;
const SIDE: f64 = 0.5;
/// Beside a symptom: the weight of a series that is nothing like it, and of one that it does not depend on or that
/// measures something else.
const UNLIKE: f64 = 0.1;
const UNRELATED: f64 = 0.5;
/// A callee accounts for all of its caller's move from half of its size on, and from this likeness on.
const ALIKE: f64 = 0.7;
/// A caller loses this much of its score to a callee that accounts for all of it.
const PASSED: f64 = 0.7;
/// What is left of the score of a callee whose callers feel nothing.
const UNFELT: f64 = 0.3;
/// The gain of a change in the same group, and of a slice that the trouble of several groups is confined to.
const CHANGED: f64 = 1.25;
const SHARED: f64 = 1.5;
/// A member that has moved with its whole group is less of a cause than the group.
const ONE_OF_ALL: f64 = 0.7;
/// The cause that people have been told of keeps its place unless another leads by this much.
const TOLD: f64 = 1.15;
/// A change may explain what begins this long after it, or two steps.
const CHANGE_MILLIS: i64 = 30 * 60_000;

/// What is known besides the evidence.
#[derive(Clone, Copy)]
pub struct Circumstances<'a> {
    pub calls: &'a CallGraph,
    pub changes: &'a [Change],
    pub step_millis: i64,
    /// The index of the evidence that hurts.
    pub symptom: Option<usize>,
    /// The cause that has come first so far.
    pub told: Option<&'a Cause>,
    /// Whether groups with no evidence are known to be calm. If not, calls are followed through them.
    pub is_complete: bool,
}

/// The evidence in order.
pub struct Ranking<'a> {
    pub(crate) entries: Vec<Entry<'a>>,
    /// The labels that the trouble of several groups is confined to, and of how many.
    pub(crate) shared: Option<(BTreeMap<String, String>, usize)>,
    pub(crate) has_symptom: bool,
}

pub(crate) struct Entry<'a> {
    pub(crate) evidence: &'a Evidence,
    pub(crate) score: f64,
    pub(crate) change: Option<&'a Change>,
    /// How alike it is to the symptom.
    pub(crate) likeness: Option<f64>,
    /// The callee that accounts for it, and the caller that it accounts for.
    pub(crate) callee: Option<&'a str>,
    pub(crate) caller: Option<&'a str>,
}

/// One group's entries.
#[derive(Default)]
struct Group {
    entries: Vec<usize>,
    /// The strongest of those that callers feel, and the group's score by them.
    leading: Option<usize>,
    felt: f64,
}

/// The latest change that may explain what began in a group at `start`. One that was made to that very group comes
/// before one to all, and one that people have sent says more than one that was seen.
pub fn change_before<'a>(changes: &'a [Change], group: &str, start: Time, step_millis: i64) -> Option<&'a Change> {
    let window = start.0 - CHANGE_MILLIS.max(2 * step_millis)..=start.0 + step_millis;
    let near = changes.iter().filter(|change| change.touches(group) && window.contains(&change.time.0));
    near.max_by_key(|change| (change.group.is_some(), !change.is_observed, change.time, &change.id))
}

/// Ranks all of the evidence. Of several for one series, the strongest stays.
pub fn rank<'a>(evidence: &'a [Evidence], known: Circumstances<'a>) -> Ranking<'a> {
    let symptom = known.symptom.map(|at| &evidence[at]);
    let reached = symptom.filter(|it| known.calls.knows(&it.group)).map(|it| known.calls.reached_from(&it.group));
    let mut entries = Vec::from_iter(evidence.iter().map(|evidence| weigh(evidence, symptom, reached.as_ref())));
    let mut groups = BTreeMap::<&str, Group>::new();
    for (at, entry) in entries.iter().enumerate() {
        groups.entry(&entry.evidence.group).or_default().entries.push(at);
    }
    groups.values_mut().for_each(|group| group.find_felt(&entries));
    follow_calls(&groups, &mut entries, &known);

    let shared = shared_slice(evidence);
    let moved_whole = BTreeSet::from_iter(
        evidence.iter().filter(|it| it.entity == watchfire_types::Anomaly::ALL).map(|it| (&it.group, &it.metric)),
    );
    for entry in &mut entries {
        let it = entry.evidence;
        let change = change_before(known.changes, &it.group, it.start, known.step_millis);
        entry.change = change.filter(|_| it.deviation.is_clear);
        let is_shared = shared.as_ref().is_some_and(|(labels, _)| has_all(&it.slice, labels));
        let is_part = it.entity != watchfire_types::Anomaly::ALL && moved_whole.contains(&(&it.group, &it.metric));
        let factors = [
            (entry.change.is_some_and(|change| change.group.is_some()), CHANGED),
            (is_shared, SHARED),
            (is_part, ONE_OF_ALL),
            (known.told.is_some_and(|told| told.group == it.group), TOLD),
        ];
        entry.score *= factors.iter().filter(|(applies, _)| *applies).map(|(_, factor)| factor).product::<f64>();
    }
    let name = |entry: &Entry<'a>| (&entry.evidence.group, &entry.evidence.entity, &entry.evidence.metric);
    entries.sort_by(|a, b| b.score.total_cmp(&a.score).then_with(|| name(a).cmp(&name(b))));
    let mut seen = BTreeSet::new();
    entries.retain(|entry| seen.insert(name(entry)));
    Ranking { entries, shared, has_symptom: symptom.is_some() }
}

pub(crate) fn has_all(slice: &BTreeMap<String, String>, labels: &BTreeMap<String, String>) -> bool {
    labels.iter().all(|(name, value)| slice.get(name) == Some(value))
}

fn weigh<'a>(evidence: &'a Evidence, symptom: Option<&Evidence>, reached: Option<&BTreeSet<&str>>) -> Entry<'a> {
    let is_own = matches!(evidence.class, Class::Resource | Class::Silence);
    let mut score = evidence.deviation.strength
        * match () {
            () if is_own => OWN,
            () if evidence.class.is_felt() => 1.0,
            () => SIDE,
        };
    let likeness = symptom.and_then(|symptom| evidence.course.likeness(&symptom.course));
    if let Some(symptom) = symptom {
        let is_reached = evidence.group == symptom.group || reached.is_none_or(|all| all.contains(&evidence.group[..]));
        let is_kin = is_own || evidence.is_of_a_kind(symptom) || symptom.class == Class::Other;
        score *= (UNLIKE + likeness.unwrap_or(1.0).max(0.0).powi(3)) / (1.0 + UNLIKE);
        score *=
            [is_reached, is_kin].map(|is_related| if is_related { 1.0 } else { UNRELATED }).iter().product::<f64>();
    }
    Entry { evidence, score, change: None, likeness, callee: None, caller: None }
}

impl Group {
    /// One percentile alone is often noise, so the others of its entity must bear it out.
    fn find_felt(&mut self, entries: &[Entry<'_>]) {
        let felt = self.entries.iter().copied().filter(|&at| entries[at].evidence.class.is_felt());
        self.leading = felt.clone().reduce(|best, at| if entries[at].score > entries[best].score { at } else { best });
        let Some(Entry { evidence: leading, score, .. }) = self.leading.map(|at| &entries[at]) else { return };
        let kin = felt.map(|at| &entries[at]);
        let kin = kin.filter(|it| (it.evidence.class, &it.evidence.entity) == (leading.class, &leading.entity));
        self.felt = (score + kin.clone().map(|it| it.score).sum::<f64>() / kin.count() as f64) / 2.0;
    }

    /// How much of a caller's move it accounts for, from 0 to 1.
    fn accounts_for(&self, caller: &Evidence, entries: &[Entry<'_>]) -> f64 {
        let own = self.entries.iter().map(|&at| &entries[at]);
        let kinship =
            |entry: &Entry<'_>| (entry.evidence.metric == caller.metric, entry.evidence.class == caller.class);
        let kin = own.clone().filter(|entry| entry.evidence.is_of_a_kind(caller));
        let kin = kin.max_by(|a, b| kinship(a).cmp(&kinship(b)).then(a.score.total_cmp(&b.score)));
        // A callee that is slow or gone makes its callers fail, in other units than its own.
        let is_upsetting = |entry: &&Entry<'_>| match entry.evidence.class {
            Class::Silence => true,
            Class::Latency => caller.class == Class::Errors && entry.evidence.deviation.is_clear,
            _ => false,
        };
        let share = |Entry { evidence, score, .. }: &Entry<'_>| {
            let is_comparable = evidence.class == caller.class && caller.class != Class::Errors;
            let size = if is_comparable { 2.0 * evidence.deviation.size / caller.deviation.size } else { 1.0 };
            let likeness = evidence.course.likeness(&caller.course).map_or(1.0, |it| (it / ALIKE).clamp(0.0, 1.0));
            let is_heard = is_comparable || evidence.deviation.is_clear;
            size.min(1.0) * likeness.powi(2) * score.min(1.0) * f64::from(is_heard)
        };
        kin.into_iter().chain(own.filter(is_upsetting)).map(share).fold(0.0, f64::max)
    }
}

/// Passes what callers feel on to the callees that account for it.
fn follow_calls<'a>(groups: &BTreeMap<&'a str, Group>, entries: &mut [Entry<'a>], known: &Circumstances<'_>) {
    let (names, all) = (Vec::from_iter(groups.keys().copied()), Vec::from_iter(groups.values()));
    // Each call's caller, callee and share; and for each group that is called, how much its callers feel it.
    let (mut calls, mut echoes) = (Vec::new(), vec![None::<f64>; all.len()]);
    for (from, (name, group)) in groups.iter().enumerate() {
        let callees = known.calls.walk(name, |other| !known.is_complete && !groups.contains_key(other));
        for to in callees.into_iter().filter_map(|callee| names.binary_search(&callee).ok()) {
            let [caller, callee] = [group, all[to]].map(|group| group.leading.map(|at| entries[at].evidence));
            let likeness = caller.zip(callee).map(|(a, b)| a.course.likeness(&b.course).unwrap_or(1.0).max(0.0));
            echoes[to] = Some(echoes[to].unwrap_or(0.0).max(group.felt * likeness.unwrap_or(0.0)));
            calls.extend(caller.map(|caller| (from, to, all[to].accounts_for(caller, entries))));
        }
    }
    let mut masses = Vec::from_iter(all.iter().map(|group| group.felt));
    for _ in 0..all.len().min(8) {
        for &(from, to, share) in &calls {
            masses[to] = masses[to].max(all[to].felt + (masses[from] - all[to].felt) * share);
        }
    }
    let (mut passed, mut taken) = (vec![(0.0, None); all.len()], vec![(0.0, None); all.len()]);
    for &(from, to, share) in &calls {
        for (best, other) in [(&mut passed[from], to), (&mut taken[to], from)] {
            *best = if share > best.0 { (share, Some(names[other])) } else { *best };
        }
    }
    let has_calls = names.iter().any(|name| known.calls.knows(name));
    for (at, group) in all.iter().enumerate() {
        let Some(highest) = group.leading.map(|leading| entries[leading].score).filter(|&it| it > 0.0) else {
            continue;
        };
        let is_outside = has_calls && !known.calls.knows(names[at]);
        let echo = echoes[at].or(is_outside.then_some(0.0)).filter(|_| known.is_complete && known.symptom.is_none());
        let heard = echo.map_or(1.0, |echo| UNFELT + (1.0 - UNFELT) * echo.min(1.0));
        let factor = masses[at] / highest * (1.0 - PASSED * passed[at].0) * heard;
        let [callee, caller] = [passed[at], taken[at]].map(|(share, name)| name.filter(|_| share >= 0.5));
        for &own in &group.entries {
            let entry = &mut entries[own];
            if entry.evidence.class.is_felt() {
                (entry.score, entry.callee, entry.caller) = (entry.score * factor, callee, caller);
            }
        }
    }
}

/// The labels that most groups' moves are confined to, if that is several groups and at least a third of those that
/// have moved.
fn shared_slice(evidence: &[Evidence]) -> Option<(BTreeMap<String, String>, usize)> {
    let clear = || evidence.iter().filter(|it| it.deviation.is_clear);
    let mut groups = BTreeMap::<(&String, &String), BTreeSet<&str>>::new();
    for it in clear() {
        it.slice.iter().for_each(|label| _ = groups.entry(label).or_default().insert(&it.group));
    }
    let most = groups.values().max_by_key(|groups| groups.len())?;
    let labels = groups.iter().filter(|(_, own)| *own == most).map(|(&(name, value), _)| (name.clone(), value.clone()));
    let moved = BTreeSet::from_iter(clear().map(|it| &it.group)).len();
    (most.len() >= 2 && 3 * most.len() >= moved).then(|| (labels.collect(), most.len()))
}
