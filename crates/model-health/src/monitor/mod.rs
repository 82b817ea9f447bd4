//! Says whether a model is still good, and what is broken.
//!
//! A [`Monitor`] takes the [`Review`] of each step of raw inferences. It holds the [`features`] against their
//! [`baseline`]s, for [`symptoms`] in all requests or in some [`segments`]. It looks for a [`decline`] of performance, and
//! at the [`supply`] of labels. A new model starts with the baselines of a reference, or of a sibling.

mod baseline;
mod decline;
mod features;
mod segments;
mod supply;
mod symptoms;
mod usual;
mod view;

use watchfire_state::{Persist, v2};
use watchfire_types::{Chart, Evidence, FeatureChange};

use self::baseline::Standing;
use self::decline::{BLIND, Loss, Record};
pub(crate) use self::features::Baseline;
use self::features::Features;
pub use self::segments::SliceSearch;
use self::supply::Supply;
use self::symptoms::Case;
use crate::checks::Finding;
use crate::description::{Description, Segment, Stat};
use crate::measure::SCORE;
use crate::performance::{Curve, Metric, Performance};

const HOUR: i64 = 3_600_000;
const DAY: i64 = 24 * HOUR;
/// A model can inherit in so many of its first steps.
const YOUNG_STEPS: u32 = 14;
/// The keys of findings that are of no feature: a loss, an estimated loss, and trouble with labels.
const KEYS: [&str; 3] = ["\0performance", "\0estimate", "\0labels"];

/// One step of raw inferences and labels.
#[derive(Persist)]
#[persist(v2::Review)]
pub struct Review {
    /// The time of its first inference, and of its newest event.
    pub(crate) times: [i64; 2],
    pub(crate) inferences: f64,
    /// How many came, and how many of those found no inference.
    pub(crate) labels: [f64; 2],
    /// Of the steps whose labels are now in.
    pub(crate) settled: Vec<Performance>,
    pub(crate) estimate: Option<Performance>,
    pub(crate) description: Option<Description>,
}

impl Review {
    /// The time of its first inference.
    pub fn start(&self) -> i64 {
        self.times[0]
    }

    /// How many labels came, and how many of those found no inference.
    pub fn labels(&self) -> [f64; 2] {
        self.labels
    }

    /// The performance of the steps whose labels are now in, and its own estimate.
    pub fn performance(&self) -> impl Iterator<Item = &Performance> {
        self.settled.iter().chain(&self.estimate)
    }
}

/// What the rules say of one statistic.
#[derive(Default)]
#[non_exhaustive]
pub struct Watch {
    /// The steps that a fault must last; 0 if no rule says.
    pub steps: u32,
    pub min: Option<f64>,
    pub max: Option<f64>,
    /// The least change that counts: as it is, and as a share of the usual value.
    pub least: [f64; 2],
    /// The sign of the only changes that count, or 0.
    pub sign: f64,
    pub sensitivity: f64,
}

impl Watch {
    fn least(&self, usual: f64) -> f64 {
        self.least[0].max(self.least[1] * usual.abs())
    }

    fn heeds(&self, value: f64, usual: f64) -> bool {
        (value - usual) * self.sign >= 0.0 && (value - usual).abs() >= self.least(usual)
    }
}

/// What a monitor works with in one step.
pub struct Context<'a> {
    pub step_millis: i64,
    pub is_weekend: bool,
    /// For how many milliseconds an inference waits for its label.
    pub label_window: i64,
    pub sensitivity: f64,
    /// By metric; `None` for one that is not watched.
    pub watch: &'a mut dyn FnMut(&str) -> Option<Watch>,
    /// Whether the model has had a feature.
    pub knows: &'a dyn Fn(&str) -> bool,
    pub search: SliceSearch,
}

/// What a step does to a finding. There is one at most with each key.
pub enum Transition {
    Open(Box<Found>),
    /// With the old level and the new one, if it has not come back.
    Close {
        key: String,
        levels: Option<[f64; 2]>,
    },
    Gone {
        key: String,
    },
}

#[non_exhaustive]
pub struct Found {
    pub key: String,
    pub feature: String,
    /// What it is confined to, such as `origin=LGA`.
    pub segment: Option<String>,
    pub finding: Finding,
    pub chart: Option<Chart>,
    /// The feature in its baseline and now; and whether that baseline is another's.
    pub change: Option<FeatureChange>,
    pub is_borrowed: bool,
}

/// What a model's training or test rows were like.
#[derive(Clone, Debug, PartialEq, Persist)]
#[persist(v2::Reference)]
pub struct Reference {
    pub(crate) baseline: Baseline,
    /// What was measured, and what would have been estimated.
    pub(crate) records: [Record; 2],
    pub(crate) calibration: Curve,
}

/// One model.
#[derive(Default, Persist)]
#[persist(v2::Monitor)]
pub struct Monitor {
    steps: u32,
    born: i64,
    features: Features,
    /// What is measured and what is estimated, each with its loss.
    records: [Record; 2],
    losses: [Option<Loss>; 2],
    supply: Supply,
    lacks_labels: bool,
    /// Of the latest step: each segment, with its mean score and its mean error.
    segments: Vec<(Segment, [f32; 2])>,
}

impl Monitor {
    /// Starts from a reference, unless it has done so.
    pub fn follow(&mut self, reference: &Reference) {
        if !self.features.is_trained && self.features.states.values().all(|state| state.fault.is_none()) {
            self.features.baseline = reference.baseline.clone();
            (self.features.lender, self.features.is_trained) = (Some("the reference".into()), true);
            self.records.iter_mut().zip(&reference.records).for_each(|(own, other)| own.borrow(other));
        }
    }

    /// Whether it may still take a sibling's baselines.
    pub fn can_inherit(&self) -> bool {
        self.features.lender.is_none()
            && self.steps < YOUNG_STEPS
            && self.features.states.values().all(|it| it.fault.is_none())
    }

    /// Whether it has baselines to give.
    pub fn can_bequeath(&self) -> bool {
        self.features.baseline.is_grown()
    }

    /// The time of its first step.
    pub fn born(&self) -> i64 {
        self.born
    }

    /// Takes the baselines of the sibling with that name, if this step is like that one's. True if it has.
    pub fn inherit(&mut self, name: &str, sibling: &Self, review: &Review) -> bool {
        let theirs = &sibling.features.baseline;
        let Some(description) = review.description.as_ref().filter(|it| theirs.is_akin(it, review.inferences)) else {
            return false;
        };
        // Two models that began together may well have different jobs, and so different scores.
        let is_successor = self.steps == 0;
        let wanted = theirs
            .features
            .iter()
            .filter(|(name, _)| description.features.contains_key(*name) && (is_successor || *name != SCORE));
        self.features.baseline.features.extend(wanted.map(|(name, past)| (name.clone(), past.lent())));
        (self.features.baseline.seen, self.features.lender) = (theirs.seen, Some(name.into()));
        self.records[0].borrow(&sibling.records[0]);
        true
    }

    /// Takes a step, and gives what it does to the findings.
    pub fn take(&mut self, review: &Review, context: &mut Context<'_>) -> Vec<Transition> {
        let mut transitions = Vec::new();
        self.born = if self.steps == 0 { review.times[0] } else { self.born };
        self.steps = self.steps.saturating_add(1);
        for (side, news) in [&review.settled[..], review.estimate.as_slice()].into_iter().enumerate() {
            news.iter().for_each(|performance| transitions.extend(self.judge(side, performance, context)));
        }
        let has_lost = transitions.iter().any(|transition| matches!(transition, Transition::Open(_)));
        if let Some(description) = &review.description {
            self.features.take(review, description, has_lost, context, &mut transitions);
            self.segments = view::segments(description);
        }
        let is_early = review.times[1] - self.born < context.label_window;
        let lack = self.supply.take(review, context.step_millis, is_early);
        match lack.filter(|_| self.lacks_labels || (context.watch)("score.accuracy").is_some()) {
            Some(finding) if !std::mem::replace(&mut self.lacks_labels, true) => {
                transitions.push(of_score(KEYS[2], finding, None))
            }
            None if review.labels[0] > 0.0 && std::mem::take(&mut self.lacks_labels) => {
                transitions.push(Transition::Close { key: KEYS[2].into(), levels: None });
            }
            _ => {}
        }
        transitions
    }

    /// `side` is 0 for what is measured, and 1 for an estimate.
    fn judge(&mut self, side: usize, performance: &Performance, context: &mut Context<'_>) -> Option<Transition> {
        // Labels that are in say more than an estimate does.
        let is_measured = self.records[0].newest() >= Some(performance.times[0] - context.step_millis);
        let is_outdone = side == 1 && (is_measured || self.losses[0].is_some());
        let (record, open) = (&mut self.records[side], &mut self.losses[side]);
        record.push(performance.clone(), if open.is_some() { Standing::Odd } else { Standing::Calm });
        if open.is_some() {
            return open
                .take_if(|loss| record.has_recovered(loss))
                .map(|_| Transition::Close { key: KEYS[side].into(), levels: None });
        } else if !self.features.is_trained {
            record.disown_strangers();
        }
        let loss = open.insert((!is_outdone).then(|| record.find_loss(context)).flatten()?);
        let (metric, mut note) = (Metric::named(&loss.statistic)?, loss.words());
        let lender = self.features.lender.as_ref().filter(|_| record.is_borrowed() && !loss.is_limit);
        note.extend(lender.map(|lender| format!(" It is held against {lender}.")));
        let finding = Finding {
            evidence: Evidence::Shift,
            statistic: metric.name,
            start: loss.start,
            steps: loss.periods as u32,
            value: loss.now.value,
            expected: Some(loss.usual),
            note,
        };
        Some(of_score(KEYS[side], finding, Some(record.chart(metric, context.step_millis))))
    }

    /// Whether a feature has a finding.
    pub fn is_broken(&self, feature: &str) -> bool {
        self.features.states.get(feature).and_then(|state| state.fault.as_ref()?.levels).is_some()
    }

    /// The share of the score's variance that a feature explains, if that is known.
    pub fn bearing(&self, feature: &str) -> Option<f64> {
        Some((self.features.baseline.features.get(feature)?.mean(Stat::Bearing)? * 1000.0).round() / 1000.0)
    }

    /// How much a feature usually varies between requests, if it does.
    pub fn deviation(&self, feature: &str) -> Option<f64> {
        self.features.baseline.features.get(feature)?.mean(Stat::Deviation).filter(|&deviation| deviation > 0.0)
    }

    /// Whether all requests having one value is nothing new for a feature, since they share it as they do the weather.
    pub fn is_resting(&self, feature: &str) -> bool {
        let last = self.features.states.get(feature).and_then(|state| state.last.as_ref());
        let both = self.features.baseline.features.get(feature).zip(last);
        both.is_some_and(|(past, last)| Case::is_resting_value(past, last[Stat::PileValue]))
    }

    /// What the model has lost since then, in a sentence.
    pub fn cost(&self, start: i64) -> Option<String> {
        match [0, 1].map(|side| self.records[side].since(start)) {
            [Some((words, true)), _] => Some(format!("Its {words}.")),
            _ if let Some(loss) = &self.losses[0] => Some(format!("{}.", loss.headline())),
            [Some((words, false)), _] => Some(format!("No clear loss so far: its {words}.")),
            [None, Some((words, true))] => Some(format!("Its {words}. {BLIND}")),
            [None, Some((words, false))] => Some(format!("No clear loss is estimated: its {words}. {BLIND}")),
            [None, None] if self.records[0].is_empty() => Some("Not known, as it has had no labels.".into()),
            [None, None] => None,
        }
    }
}

fn of_score(key: &str, finding: Finding, chart: Option<Chart>) -> Transition {
    let (key, feature) = (key.into(), SCORE.into());
    Transition::Open(Box::new(Found { key, feature, segment: None, finding, chart, change: None, is_borrowed: false }))
}

impl Record {
    /// Takes a step of a reference.
    pub(crate) fn add(&mut self, performance: Performance) {
        self.push(performance, Standing::Borrowed);
    }
}
