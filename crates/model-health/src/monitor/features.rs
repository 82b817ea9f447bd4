//! Holds each feature of a step against its baseline, and follows a symptom until it is a finding and until it is over.

use std::collections::{BTreeMap, VecDeque};

use watchfire_state::{Persist, v2};

use super::baseline::{Entry, FeatureBaseline, Standing};
use super::symptoms::{Case, Symptom};
use super::usual::Usual;
use super::{Context, DAY, Found, HOUR, Review, Transition};
use crate::checks::Finding;
use crate::description::{Description, FeatureDescription, MISS, Stat, Stats, hash};
use crate::measure::SCORE;

/// The calm steps that a baseline keeps: of a day or more, and shorter ones. Of those it keeps one an hour.
const ROOM: [usize; 2] = [56, 192];
/// A fault is over after this many calm steps. It is a new level after the second, and after the third in days.
const CLOSING_STEPS: u32 = 2;
const ACCEPTING: (u32, i64) = (14, 3);
/// A feature that has been away for this many steps is forgotten.
const ABSENT_STEPS: u32 = 30;

/// What a model's features are held against.
#[derive(Clone, Debug, Default, PartialEq, Persist)]
#[persist(v2::Baseline)]
pub(crate) struct Baseline {
    pub(super) features: BTreeMap<String, FeatureBaseline>,
    /// The milliseconds that it has seen of weekdays, and of weekends.
    pub(super) seen: [i64; 2],
}

#[derive(Default, Persist)]
#[persist(v2::FeatureWatch)]
pub(super) struct Features {
    pub(super) baseline: Baseline,
    /// Whose it was at first, in words.
    pub(super) lender: Option<String>,
    /// It was the reference's, and so what differs from it is never taken as a new level.
    pub(super) is_trained: bool,
    pub(super) states: BTreeMap<String, FeatureState>,
    /// The spans of its latest steps, and the times of the buckets of the last.
    spans: VecDeque<i64>,
    buckets: Vec<i64>,
    kept_at: i64,
}

/// One feature's latest step, and the fault that it may have.
#[derive(Default, Persist)]
#[persist(v2::FeatureState)]
pub(super) struct FeatureState {
    pub(super) last: Option<Stats>,
    buckets: Vec<[f32; 2]>,
    absent: u32,
    pub(super) fault: Option<Fault>,
}

#[derive(Persist)]
#[persist(v2::FeatureFault)]
pub(super) struct Fault {
    pub(super) start: i64,
    /// The steps with a symptom, and those since without.
    steps: u32,
    calm: u32,
    /// Stands for the segment of the latest.
    kind: u32,
    /// Its usual value and its latest, once it is a finding.
    pub(super) levels: Option<[f64; 2]>,
}

impl Baseline {
    /// Takes a step of a reference.
    pub(crate) fn add(&mut self, description: &Description) {
        for (name, described) in &description.features {
            let past = self.features.entry(name.clone()).or_default();
            past.push(Entry { time: 0, stats: past.measure(described), standing: Standing::Borrowed }, ROOM[0]);
            past.learn(described, description);
        }
        self.seen = [2 * DAY; 2];
    }

    pub(super) fn is_grown(&self) -> bool {
        self.features.values().any(|past| past.baseline().count() >= super::symptoms::LEAST_STEPS)
    }

    /// Whether a step is of a model like the one that it is of: most of their features are the same, and look so.
    pub(super) fn is_akin(&self, description: &Description, inferences: f64) -> bool {
        let own = || description.features.iter().filter(|(name, _)| ![SCORE, MISS].contains(&&name[..]));
        let is_sound = |(name, described): &(&String, &FeatureDescription)| {
            self.features.get(*name).is_some_and(|past| {
                let (now, sensitivity) = (past.measure(described), 1.0);
                Case { past, described, now, last: None, inferences, is_familiar: true, sensitivity }
                    .own_symptom()
                    .is_none()
            })
        };
        2 * own().filter(is_sound).count() >= own().count().max(1)
    }
}

impl Features {
    /// Whether a step covers so much less time than usual that it says nothing of a whole one.
    fn is_partial(&mut self, description: &Description, step_millis: i64) -> bool {
        let usual = Usual::of(self.spans.iter().map(|&span| span as f64)).map(|usual| usual.median);
        self.spans.push_back(description.span());
        self.spans.drain(..self.spans.len().saturating_sub(9));
        let whole = usual.unwrap_or(if self.lender.is_some() { step_millis as f64 / 2.0 } else { 0.0 });
        whole > step_millis as f64 / 4.0 && (description.span() as f64) < whole / 2.0
    }

    /// With `has_lost`, performance has just fallen. That bears out a symptom which would else need a second step.
    pub(super) fn take(
        &mut self,
        review: &Review,
        description: &Description,
        has_lost: bool,
        context: &mut Context<'_>,
        transitions: &mut Vec<Transition>,
    ) {
        let (step_millis, kind) = (context.step_millis, usize::from(context.is_weekend));
        let is_partial = self.is_partial(description, step_millis);
        // A feature of the training data that never comes is missing.
        let mut missing = FeatureDescription::default();
        (missing.stats[Stat::Missing], missing.stats[Stat::Count]) = (1.0, 0.0);
        let unsent =
            self.baseline.features.keys().filter(|name| self.is_trained && *name != MISS && !(context.knows)(name));
        let unsent = Vec::from_iter(unsent.cloned());
        let all = Vec::from_iter(description.features.iter().chain(unsent.iter().map(|name| (name, &missing))));
        for (name, described) in &all {
            let past = self.baseline.features.entry(String::clone(name)).or_default();
            if described.stats[Stat::Count] > 0.0
                && past.learned > 0
                && past.is_text() == described.categories.is_empty()
            {
                *past = FeatureBaseline::default();
            }
        }
        let mut symptoms = self.symptoms(
            &all,
            description,
            review.inferences,
            !is_partial && self.baseline.seen[kind] >= 2 * DAY,
            context,
        );
        let is_kept = review.times[0].div_euclid(HOUR) != self.kept_at.div_euclid(HOUR);
        let (room, mut has_kept) = (ROOM[usize::from(step_millis < DAY)], false);
        for (name, described) in all {
            let (symptom, state) = (symptoms.remove(&name[..]), self.states.entry(name.clone()).or_default());
            let Some(past) = self.baseline.features.get_mut(name).filter(|_| !is_partial || symptom.is_some()) else {
                continue;
            };
            let (stats, time) = (past.measure(described), review.times[0]);
            if let Some(symptom) = &symptom {
                let before = self.buckets.iter().zip(&state.buckets);
                let buckets = before.chain(description.buckets.iter().zip(&described.buckets));
                let start = || onset(symptom, Vec::from_iter(buckets)).unwrap_or(time);
                let fault = state.fault.get_or_insert_with(|| Fault {
                    start: start(),
                    steps: 0,
                    calm: 0,
                    kind: 0,
                    levels: None,
                });
                // Two chance symptoms in a row, each in another segment, are no fault that lasts.
                let kind = hash(symptom.segment.as_deref().unwrap_or_default());
                let is_same = std::mem::replace(&mut fault.kind, kind) == kind || fault.levels.is_some();
                (fault.steps, fault.calm) = (fault.steps + u32::from(is_same || fault.steps == 0), 0);
                fault.levels.iter_mut().for_each(|levels| levels[1] = symptom.value);
            } else if let Some(fault) = &mut state.fault {
                fault.calm += 1;
            }
            if let Some(fault) =
                state.fault.take_if(|it| it.calm >= if it.levels.is_some() { CLOSING_STEPS } else { 1 })
            {
                match fault.levels {
                    Some(_) => transitions.push(Transition::Close { key: name.clone(), levels: None }),
                    // It was a passing thing, and so is part of what the feature does.
                    None => past
                        .entries
                        .iter_mut()
                        .rev()
                        .take_while(|it| it.time + step_millis > fault.start && it.standing == Standing::Odd)
                        .for_each(|it| it.standing = Standing::Calm),
                }
            }
            let is_skew = self.is_trained && past.is_borrowed();
            let is_old = |it: &mut Fault| it.steps >= ACCEPTING.0 && time - it.start >= ACCEPTING.1 * DAY && !is_skew;
            if let Some(Fault { levels, .. }) = state.fault.take_if(is_old) {
                transitions.extend(levels.map(|_| Transition::Close { key: name.clone(), levels }));
                past.start_anew();
            }
            let standing = if state.fault.is_some() { Standing::Odd } else { Standing::Calm };
            if is_kept || standing == Standing::Odd {
                past.push(Entry { time, stats, standing }, room);
                has_kept |= is_kept;
            }
            if is_kept && standing == Standing::Calm {
                past.learn(described, description);
            }
            if let Some((fault, symptom)) = state.fault.as_mut().filter(|it| it.levels.is_none()).zip(symptom) {
                // Chance gives the others for one step too often.
                let is_plain =
                    symptom.segment.is_none() && ["coverage", "mean", "std", "top_share"].contains(&symptom.statistic);
                let symptom = Symptom { steps: symptom.steps - u32::from(has_lost && is_plain), ..symptom };
                let lender = self.lender.as_deref().filter(|_| past.is_borrowed());
                transitions.extend(fault.open(name, symptom, (past, &stats), lender, context));
            }
            (state.last, state.buckets, state.absent) = (Some(stats), described.buckets.clone(), 0);
        }
        self.buckets.clone_from(&description.buckets);
        if !is_partial {
            self.kept_at = if has_kept { review.times[0] } else { self.kept_at };
            self.baseline.seen[kind] = self.baseline.seen[kind].saturating_add(step_millis);
            self.forget(transitions);
        }
    }

    fn forget(&mut self, transitions: &mut Vec<Transition>) {
        self.states.values_mut().for_each(|state| state.absent += 1);
        for (name, state) in self.states.extract_if(.., |_, state| state.absent > ABSENT_STEPS) {
            self.baseline.features.remove(&name);
            transitions.extend(state.fault.and_then(|fault| fault.levels).map(|_| Transition::Gone { key: name }));
        }
    }

    /// By feature. A broken feature loosens its ties to the others, so those count only while none is broken.
    fn symptoms<'a>(
        &self,
        all: &[(&'a String, &FeatureDescription)],
        description: &Description,
        inferences: f64,
        is_familiar: bool,
        context: &mut Context<'_>,
    ) -> BTreeMap<&'a str, Symptom> {
        let case = |&(name, described): &(&'a String, _)| {
            let (past, last) =
                (self.baseline.features.get(name)?, self.states.get(name).and_then(|it| it.last.as_ref()));
            let (now, sensitivity) = (past.measure(described), context.sensitivity);
            Some((&name[..], Case { past, described, now, last, inferences, is_familiar, sensitivity }))
        };
        let (cases, mut found) = (Vec::from_iter(all.iter().filter_map(case)), BTreeMap::new());
        let is_flat = |case: &Case<'_>| case.at(Stat::Pile) == 1.0 && case.past.median(Stat::Pile) < 0.8;
        for (name, case) in &cases {
            // The check for stuck features says that better, but knows of no reference.
            let is_stuck = |own: &Symptom| is_flat(case) && !self.is_trained && own.statistic != "coverage";
            let own = case.own_symptom().filter(|own| *name != MISS && !is_stuck(own));
            // A change of the whole may be a large one in a few requests.
            let is_open = own.as_ref().is_none_or(|own| match own.statistic {
                "std" => own.value > own.usual,
                other => ["coverage", "mean", "top_share"].contains(&other),
            });
            let confined =
                is_open.then(|| case.segment_symptom(name, description, context.search, *name == MISS)).flatten();
            found.extend(confined.or(own).map(|symptom| (*name, symptom)));
        }
        let is_broken =
            |name: &str, found: &BTreeMap<&str, Symptom>| ![SCORE, MISS].contains(&name) && found.contains_key(name);
        let inputs = || cases.iter().filter(|(name, _)| ![SCORE, MISS].contains(name));
        for (name, case) in inputs().filter(|(_, case)| case.is_familiar && case.past.learned >= 7) {
            let is_reversed = |(other, theirs): &&(&str, Case<'_>)| {
                case.past.above.contains(&hash(other)) && theirs.described.above.contains(&hash(name))
            };
            let other = inputs().filter(|_| !case.past.above.is_empty()).find(is_reversed).map(|(other, _)| *other);
            if let Some(other) = other.filter(|other| !is_broken(other, &found) && !is_broken(name, &found)) {
                found.insert(name, case.reversal(other));
            }
        }
        if !inputs().any(|(name, case)| is_broken(name, &found) || is_flat(case)) {
            found.extend(inputs().filter_map(|(name, case)| Some((*name, case.loosening(Stat::Cohesion)?))));
        }
        if !inputs().any(|(name, case)| is_broken(name, &found) || is_flat(case)) && !found.contains_key(SCORE) {
            let loose = inputs().filter_map(|(name, case)| Some((name, case.loosening(Stat::Link)?)));
            if let Some((name, symptom)) = loose.max_by(|a, b| a.1.usual.total_cmp(&b.1.usual)) {
                let words = format!("no longer follows {name}, which explains {}", symptom.words);
                found.insert(SCORE, Symptom { words, shown: Stat::Deviation, ..symptom });
            }
        }
        found
    }
}

impl FeatureBaseline {
    /// Takes its odd steps as its baseline.
    fn start_anew(&mut self) {
        let odd = self.entries.iter().rev().take_while(|entry| entry.standing == Standing::Odd);
        let mut entries = VecDeque::from_iter(odd.map(|entry| Entry { standing: Standing::Calm, ..*entry }));
        entries.make_contiguous().reverse();
        for which in [Stat::Novelty, Stat::Mix] {
            entries.iter_mut().for_each(|entry| entry.stats[which] = f32::NAN);
        }
        *self = Self::default();
        self.entries = entries;
    }
}

impl Fault {
    /// Makes a finding of it, if it has lasted and no rule is against that.
    fn open(
        &mut self,
        key: &str,
        symptom: Symptom,
        (past, stats): (&FeatureBaseline, &Stats),
        lender: Option<&str>,
        context: &mut Context<'_>,
    ) -> Option<Transition> {
        let Symptom { statistic, evidence, shown, value, usual, steps, words, segment } = symptom;
        let (feature, statistic) = if key == MISS { (SCORE, "error") } else { (key, statistic) };
        let watched = if key == MISS {
            "mae"
        } else if statistic == "coverage" {
            statistic
        } else {
            "mean"
        };
        let watch = (context.watch)(&format!("{feature}.{watched}"))?;
        let is_heeded = statistic != watched || watch.heeds(value, usual);
        if self.steps < steps.max(watch.steps) || !is_heeded {
            return None;
        }
        self.levels = Some([usual, value]);
        let mut note = if key == MISS { format!("Its error {words}.") } else { format!("It {words}.") };
        note.extend(lender.map(|lender| format!(" That is against {lender}.")));
        let finding =
            Finding { evidence, statistic, start: self.start, steps: self.steps, value, expected: Some(usual), note };
        let name = match shown {
            Stat::Missing => "coverage",
            Stat::Mean if key != MISS => "mean",
            Stat::Deviation => "std",
            _ => statistic,
        };
        let value = |stats: &Stats| {
            if shown == Stat::Missing { 1.0 - f64::from(stats[shown]) } else { stats[shown].into() }
        };
        Some(Transition::Open(Box::new(Found {
            key: key.into(),
            feature: feature.into(),
            segment,
            finding,
            chart: Some(past.chart(format!("{feature}.{name}"), context.step_millis, value)),
            change: (key != MISS).then(|| past.compare(feature, stats)),
            is_borrowed: lender.is_some(),
        })))
    }
}

/// The time of the bucket from which on a feature has been nearer to its latest values than to its usual one.
fn onset(symptom: &Symptom, buckets: Vec<(&i64, &[f32; 2])>) -> Option<i64> {
    let (side, usual) = match symptom.statistic {
        _ if symptom.segment.is_some() => return None,
        "coverage" => (0, 1.0 - symptom.usual),
        "mean" => (1, symptom.usual),
        _ => return None,
    };
    let values =
        || buckets.iter().rev().map(|(time, bucket)| (**time, f64::from(bucket[side]))).filter(|it| it.1.is_finite());
    let level = Usual::of(values().take(5).map(|(_, x)| x))?.median;
    let (mut sum, mut best) = (0.0, (0.0, None));
    for (time, x) in values() {
        sum += (x - usual).abs() - (x - level).abs();
        best = if sum > best.0 { (sum, Some(time)) } else { best };
    }
    // A fault that was over by the end of its step has nothing to go by.
    best.1.filter(|_| (level - usual).abs() > (symptom.value - symptom.usual).abs() / 2.0)
}
