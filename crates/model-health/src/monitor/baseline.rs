//! One feature's statistics over the steps: the baseline that it is held against, and what has come since.

use std::collections::{BTreeMap, VecDeque};

use watchfire_state::{Persist, v2};
use watchfire_types::{Chart, ChartPoint, Comparison, FeatureChange, Time, build};

use super::segments::Contrast;
use super::usual::Usual;
use crate::description::{Description, FeatureDescription, Stat, Stats};

/// The steps that are kept of a fault, and the categories.
const MAX_ODD: usize = 28;
const MAX_CATEGORIES: usize = 512;
/// What a step adds to a running mean, once there have been enough.
pub(super) const WEIGHT: f32 = 1.0 / 28.0;

/// Whose a step is, and whether it counts in the baseline.
#[derive(Clone, Copy, Debug, PartialEq, Persist)]
#[persist(v2::Standing)]
pub(super) enum Standing {
    Calm,
    Odd,
    /// Of the reference, or of the model that it has inherited from.
    Borrowed,
}

#[derive(Clone, Debug, PartialEq, Persist)]
#[persist(v2::BaselineEntry)]
pub(super) struct Entry {
    pub(super) time: i64,
    pub(super) stats: Stats,
    pub(super) standing: Standing,
}

#[derive(Clone, Debug, Default, PartialEq, Persist)]
#[persist(v2::FeatureBaseline)]
pub(crate) struct FeatureBaseline {
    pub(super) entries: VecDeque<Entry>,
    /// How many steps the running means below are of.
    pub(super) learned: u32,
    /// By hash, each category's share.
    categories: BTreeMap<u32, f32>,
    /// The features that it has never been below.
    pub(super) above: Vec<u32>,
    /// By segment.
    pub(super) contrasts: BTreeMap<u32, Contrast>,
}

impl FeatureBaseline {
    pub(super) fn baseline(&self) -> impl DoubleEndedIterator<Item = &Stats> + Clone {
        self.entries.iter().filter(|entry| entry.standing != Standing::Odd).map(|entry| &entry.stats)
    }

    pub(super) fn usual(&self, which: Stat) -> Option<Usual> {
        Usual::of(self.baseline().map(|stats| stats[which].into()))
    }

    pub(super) fn median(&self, which: Stat) -> f64 {
        self.usual(which).map_or(f64::NAN, |usual| usual.median)
    }

    pub(super) fn mean(&self, which: Stat) -> Option<f64> {
        let known = self.baseline().map(|stats| f64::from(stats[which])).filter(|x| x.is_finite());
        let (sum, count) = known.fold((0.0, 0.0), |(sum, count), x| (sum + x, count + 1.0));
        (count > 0.0).then_some(sum / count)
    }

    /// Whether most of its baseline is not its own.
    pub(super) fn is_borrowed(&self) -> bool {
        2 * self.entries.iter().filter(|entry| entry.standing == Standing::Borrowed).count() > self.baseline().count()
    }

    pub(super) fn lent(&self) -> Self {
        let calm = self.entries.iter().filter(|entry| entry.standing != Standing::Odd);
        Self { entries: calm.map(|entry| Entry { standing: Standing::Borrowed, ..*entry }).collect(), ..self.clone() }
    }

    pub(super) fn is_text(&self) -> bool {
        !self.categories.is_empty()
    }

    pub(super) fn share_of(&self, category: u32) -> Option<f32> {
        self.categories.get(&category).copied()
    }

    /// A step's statistics, with those that take a baseline.
    pub(super) fn measure(&self, now: &FeatureDescription) -> Stats {
        let mut stats = now.stats;
        if self.is_text() && !now.categories.is_empty() {
            let known = now.categories.iter().filter_map(|(hash, share, _)| Some((*share, self.share_of(*hash)?)));
            stats[Stat::Novelty] = (1.0 - known.clone().map(|(share, _)| share).sum::<f32>()).max(0.0);
            stats[Stat::Mix] = (1.0 - known.map(|(share, usual)| share.min(usual)).sum::<f32>()).max(0.0);
        }
        stats
    }

    /// Keeps a step, and no more than `room` calm ones.
    pub(super) fn push(&mut self, entry: Entry, room: usize) {
        self.entries.push_back(entry);
        for (is_odd, room) in [(true, MAX_ODD), (false, room)] {
            let is_such = |entry: &Entry| (entry.standing == Standing::Odd) == is_odd;
            let mut excess = self.entries.iter().filter(|entry| is_such(entry)).count().saturating_sub(room);
            self.entries.retain(|entry| {
                let is_dropped = excess > 0 && is_such(entry);
                excess -= usize::from(is_dropped);
                !is_dropped
            });
        }
    }

    /// Takes a calm step into the running means.
    pub(super) fn learn(&mut self, now: &FeatureDescription, description: &Description) {
        if now.stats[Stat::Count] > 0.0 {
            self.learned = self.learned.saturating_add(1);
            let weight = (1.0 / self.learned as f32).max(WEIGHT);
            self.categories.values_mut().for_each(|share| *share *= 1.0 - weight);
            now.categories
                .iter()
                .for_each(|(hash, share, _)| *self.categories.entry(*hash).or_default() += weight * share);
            if self.learned == 1 {
                self.above.clone_from(&now.above);
            }
            self.above.retain(|other| now.above.contains(other));
        }
        if self.categories.len() > MAX_CATEGORIES {
            let mut all = Vec::from_iter(std::mem::take(&mut self.categories));
            all.sort_by(|a, b| b.1.total_cmp(&a.1));
            self.categories.extend(all.into_iter().take(MAX_CATEGORIES));
        }
        self.learn_segments(now, description);
    }

    /// Its own steps, with the range of the calm ones as the band. `value` gives what is shown of a step.
    pub(super) fn chart(&self, metric: String, step_millis: i64, value: impl Fn(&Stats) -> f64) -> Chart {
        let band = Usual::of(self.baseline().map(&value)).map(|usual| [usual.least, usual.median, usual.most]);
        let point = |entry: &Entry| {
            let is_flagged = entry.standing == Standing::Odd;
            build!(ChartPoint { time: Time(entry.time), value: value(&entry.stats), band, is_flagged })
        };
        let own = self.entries.iter().filter(|entry| entry.standing != Standing::Borrowed);
        build!(Chart { metric, step_millis, points: own.map(point).filter(|point| point.value.is_finite()).collect() })
    }

    /// Its baseline beside a step.
    pub(super) fn compare(&self, feature: &str, now: &Stats) -> FeatureChange {
        let rows = [
            ("coverage", Stat::Missing),
            ("mean", Stat::Mean),
            ("std", Stat::Deviation),
            ("p5", Stat::Low),
            ("p50", Stat::Median),
            ("p95", Stat::High),
        ];
        let row = |(name, which): (&str, Stat)| {
            let [before, after] = [self.median(which), now[which].into()]
                .map(|x| Some(if which == Stat::Missing { 1.0 - x } else { x }).filter(|x| x.is_finite()));
            before.or(after).map(|_| build!(Comparison { name: name.into(), before, after }))
        };
        build!(FeatureChange { feature: feature.into(), statistics: rows.into_iter().filter_map(row).collect() })
    }
}
