//! What looks broken in one step of one feature, as against drift.
//!
//! A *steady* feature's steps are alike, as a sample of customers is from day to day. A small change in it is a fault.
//! Any other *wanders*, as the weather does. It must do what it has never come near to.

use watchfire_types::{Evidence, words};

use super::baseline::FeatureBaseline;
use super::usual::Usual;
use crate::description::{FeatureDescription, Stat, Stats};
use crate::sums::share_error;

/// A baseline has this many steps or more.
pub(super) const LEAST_STEPS: usize = 5;
/// A change is by this many of the usual ones, which count as no less than the draw of requests makes them.
const SURPRISE: f64 = 6.0;
/// A steady feature's mean moves by less than this share of its deviation from step to step.
const STEADY: f64 = 0.2;
/// From this much of its variance on, the time explains a feature.
pub(super) const SHARED: f64 = 0.1;
const LEAST_COUNT: f64 = 15.0;

/// Something wrong with a feature in a step.
pub(super) struct Symptom {
    pub(super) statistic: &'static str,
    pub(super) evidence: Evidence,
    /// What its plot shows.
    pub(super) shown: Stat,
    pub(super) value: f64,
    pub(super) usual: f64,
    /// In how many steps in a row it must be seen.
    pub(super) steps: u32,
    /// What it does, after "It".
    pub(super) words: String,
    /// What it is confined to, such as `origin=LGA`.
    pub(super) segment: Option<String>,
}

/// `is 3, up from 2`, without the verb.
pub(super) fn change(value: f64, usual: f64, format: impl Fn(f64) -> String) -> String {
    format!("{}, {} from {}", format(value), if value > usual { "up" } else { "down" }, format(usual))
}

pub(super) fn amount(value: f64, usual: f64) -> String {
    change(value, usual, |x| words::number_beside(x, value - usual))
}

pub(super) fn percent(share: f64) -> String {
    let scale = if share < 0.095 { 1000.0 } else { 100.0 };
    words::percent((share * scale).round() / scale)
}

pub(super) fn missing(share: f64, usual: f64) -> String {
    let way = if share > usual { "up" } else { "down" };
    format!("is missing in {} of requests, {way} from {}", percent(share), percent(usual))
}

/// A step of a feature before its baseline.
pub(super) struct Case<'a> {
    pub(super) past: &'a FeatureBaseline,
    pub(super) described: &'a FeatureDescription,
    pub(super) now: Stats,
    /// Of the step before.
    pub(super) last: Option<&'a Stats>,
    pub(super) inferences: f64,
    /// Whether the baseline has seen days of this kind, weekend or not.
    pub(super) is_familiar: bool,
    /// It divides [`SURPRISE`].
    pub(super) sensitivity: f64,
}

impl Case<'_> {
    pub(super) fn at(&self, which: Stat) -> f64 {
        self.now[which].into()
    }

    pub(super) fn usual(&self, which: Stat) -> Option<Usual> {
        self.past.usual(which).filter(|usual| usual.count >= LEAST_STEPS)
    }

    pub(super) fn surprise(&self) -> f64 {
        SURPRISE / self.sensitivity
    }

    /// Whether a statistic is outside of its baseline by `least`, and far from it for its usual changes and that `error`.
    fn has_left(&self, usual: &Usual, value: f64, error: f64, least: f64) -> bool {
        let noise = usual.scale.max(error).max(1e-6 * usual.median.abs());
        usual.beyond(value) > least && (value - usual.median).abs() > self.surprise() * usual.caution() * noise
    }

    fn symptom(&self, statistic: &'static str, shown: Stat, usual: f64, steps: u32, words: String) -> Symptom {
        let evidence = match shown {
            Stat::Missing | Stat::Mean => Evidence::Shift,
            Stat::Deviation => Evidence::Variance,
            _ => Evidence::Shape,
        };
        Symptom { statistic, evidence, shown, value: self.at(shown), usual, steps, words, segment: None }
    }

    pub(super) fn is_steady(&self) -> bool {
        let Some(means) = self.usual(Stat::Mean) else { return self.past.median(Stat::Sharing) < SHARED };
        let deviation = self.past.median(Stat::Deviation);
        // Training rows may have been shuffled, which makes anything look steady.
        let is_doubtful = self.past.is_borrowed()
            && self.at(Stat::Sharing) > SHARED
            && self.at(Stat::Sharing) > 3.0 * self.past.median(Stat::Sharing);
        let error = deviation / self.past.median(Stat::Count).sqrt();
        !is_doubtful && means.scale < (STEADY * deviation).max(2.0 * error)
    }

    /// The first of its symptoms that takes no other feature. The plainer ones come first.
    pub(super) fn own_symptom(&self) -> Option<Symptom> {
        let nulls = self.nulls();
        if nulls.is_some() || !self.is_familiar || self.at(Stat::Count) < LEAST_COUNT {
            return nulls;
        } else if self.past.is_text() {
            return self.new_category().or_else(|| self.mix());
        }
        let is_steady = self.is_steady();
        (self.edge(is_steady).or_else(|| self.pile(is_steady)).or_else(|| self.jump(is_steady)))
            .or_else(|| self.spread(is_steady))
            .or_else(|| self.staleness(is_steady))
    }

    fn nulls(&self) -> Option<Symptom> {
        let (usual, share) = (self.past.usual(Stat::Missing)?, self.at(Stat::Missing));
        let is_gross = share - usual.most >= 0.5;
        let is_known = (usual.count >= LEAST_STEPS && self.is_familiar) || (share == 1.0 && usual.count >= 3);
        let error = share_error(usual.median, self.inferences).max(share_error(share, self.inferences) / 2.0);
        let is_new = share > usual.median && self.has_left(&usual, share, error, 0.02 + usual.width() / 2.0);
        // A feature that has gaps now and then may have a longer one. Nulls all through a step are something else.
        let is_lasting =
            self.are_nulls_even(share) || (share >= 0.25 && usual.most < 0.01 && usual.count >= 2 * LEAST_STEPS);
        (is_known && ((is_new && is_lasting) || (is_gross && usual.most < 0.25))).then(|| Symptom {
            value: 1.0 - share,
            usual: 1.0 - usual.median,
            ..self.symptom("coverage", Stat::Missing, 0.0, if is_gross { 1 } else { 2 }, missing(share, usual.median))
        })
    }

    /// Whether its buckets differ in their nulls by little more than chance, or all have many.
    fn are_nulls_even(&self, share: f64) -> bool {
        let (buckets, rows) = (&self.described.buckets, self.at(Stat::Count) / (1.0 - share));
        let variance =
            buckets.iter().map(|[own, _]| (f64::from(*own) - share).powi(2)).sum::<f64>() / buckets.len() as f64;
        share == 1.0
            || variance < 3.0 * share * (1.0 - share) * buckets.len() as f64 / rows
            || variance < (share / 3.0).powi(2)
    }

    /// Whether requests are known to share this value for long, as they do a rainfall of 0.
    pub(super) fn is_resting_value(past: &FeatureBaseline, value: f32) -> bool {
        let is_its = |stats: &Stats| stats[Stat::PileValue] == value && stats[Stat::Pile] >= 0.4;
        past.baseline().any(is_its) && past.median(Stat::Sharing) >= SHARED
    }

    /// A value that many more requests have than any had, as when nulls are filled in. One that all have is stuck.
    fn pile(&self, is_steady: bool) -> Option<Symptom> {
        let (usual, share, value) = (self.usual(Stat::Pile)?, self.at(Stat::Pile), self.now[Stat::PileValue]);
        let is_its = |stats: &&Stats| stats[Stat::PileValue] == value;
        let is_old = 2 * self.past.baseline().filter(is_its).count() > usual.count;
        let least = if is_steady { 0.05 } else { 0.25 } + if is_old { 0.1 } else { 0.0 };
        let error = share_error(usual.median, self.at(Stat::Count));
        // All requests of one step may share a value of the day.
        let steps = if share < 1.0 || self.last.is_some_and(|last| is_its(&last)) { 2 } else { u32::MAX };
        let is_pile = share > usual.median && self.has_left(&usual, share, error, least);
        (is_pile && !Self::is_resting_value(self.past, value)).then(|| {
            let (value, [now, before]) = (words::number(value.into()), [share, usual.median].map(percent));
            let words = match is_old {
                _ if share == 1.0 => format!("is stuck at {value}, where its commonest value had {before} of requests"),
                true => format!("is {value} in {now} of requests, up from {before}"),
                false => format!("is exactly {value} in {now} of requests, where its commonest value had {before}"),
            };
            self.symptom("top_share", Stat::Pile, usual.median, steps, words)
        })
    }

    /// Many requests at one end of its range, and at the same new value as in the step before: a clipped tail, or a
    /// default such as -1.
    fn edge(&self, is_steady: bool) -> Option<Symptom> {
        [(Stat::Most, Stat::Top, 1.0), (Stat::Least, Stat::Bottom, -1.0)].into_iter().find_map(|(end, pile, sign)| {
            let (ends, piles, value, share) = (self.usual(end)?, self.usual(pile)?, self.at(end), self.at(pile));
            // The step in which it began still had the old end, but may have had the heap.
            let is_repeated = [self.last?[end], self.last?[Stat::PileValue]].contains(&self.now[end])
                && self.now[Stat::Deviation] > 0.0;
            let is_new = 5 * self.past.baseline().filter(|stats| stats[end] == self.now[end]).count() < ends.count;
            let is_cut = sign * (ends.median - value) > 0.25 * self.past.median(Stat::Deviation);
            let error = share_error(piles.median, self.at(Stat::Count));
            let is_heaped = share > piles.median && self.has_left(&piles, share, error / 2.0, 0.02);
            (is_repeated && is_new && is_heaped && (is_cut || (is_steady && ends.beyond(value) > 0.0))).then(|| {
                let ([now, before], share) = ([value, ends.median].map(words::number), percent(share));
                let words = match is_cut {
                    true => format!("is cut off at {now}, in {share} of requests, where it reached about {before}"),
                    false => format!("is exactly {now} in {share} of requests, which is beyond its old range"),
                };
                let statistic = if sign > 0.0 { "max" } else { "min" };
                self.symptom(statistic, end, ends.median, if is_steady { 1 } else { 2 }, words)
            })
        })
    }

    fn jump(&self, is_steady: bool) -> Option<Symptom> {
        let (means, mean, deviation) =
            (self.usual(Stat::Mean)?, self.at(Stat::Mean), self.past.median(Stat::Deviation));
        let [least, most] = [self.usual(Stat::Least)?.least, self.usual(Stat::Most)?.most];
        let outside = (least - self.at(Stat::Median)).max(self.at(Stat::Median) - most) / (most - least);
        // A value of the day, such as its month, has no range to go by.
        let is_outside = outside > if deviation > 0.0 { 0.25 / self.sensitivity } else { 10.0 } && most > least;
        // A few huge values move a mean, and leave the rest where they were.
        let is_broad = || {
            let moved = |which| (self.at(which) - self.past.median(which)) * (mean - means.median).signum();
            [Stat::Low, Stat::Median, Stat::High].into_iter().any(|which| moved(which) > 0.1 * deviation)
        };
        let error = deviation.max(self.at(Stat::Deviation).min(3.0 * deviation)) / self.at(Stat::Count).sqrt();
        let margin = if self.past.is_borrowed() { 0.3 } else { 0.2 } * deviation;
        let is_far = is_steady
            && deviation > 0.0
            && self.has_left(&means, mean, error, margin.max(means.width() / 2.0))
            && is_broad();
        let steps = if is_outside && outside > 1.0 { 1 } else { 2 };
        let words = format!("has a mean of {}", amount(mean, means.median));
        (is_outside || is_far).then(|| self.symptom("mean", Stat::Mean, means.median, steps, words))
    }

    fn spread(&self, is_steady: bool) -> Option<Symptom> {
        let logs = |of: fn(&Stats) -> f32| {
            let usual = Usual::of(self.past.baseline().map(|stats| f64::from(of(stats)).ln()))?;
            // One that is often constant has no usual spread.
            let is_known = usual.count >= LEAST_STEPS.max(self.past.baseline().count() * 4 / 5);
            Some((usual, f64::from(of(&self.now)).ln())).filter(|(_, now)| is_known && now.is_finite())
        };
        let (deviations, deviation) = logs(|stats| stats[Stat::Deviation])?;
        let (widths, width) = logs(|stats| stats[Stat::High] - stats[Stat::Low])?;
        let (error, least) = ((0.5 / self.at(Stat::Count)).sqrt(), if is_steady { 0.15 } else { 1.4 });
        let is_borne_out = (width - widths.median) * (deviation - deviations.median).signum() > least;
        (is_borne_out && self.has_left(&deviations, deviation, error, least)).then(|| {
            let usual = deviations.median.exp();
            let words = format!("has a standard deviation of {}", amount(deviation.exp(), usual));
            self.symptom("std", Stat::Deviation, usual, 2, words)
        })
    }

    /// A feature that wanders has the values of the step before again.
    fn staleness(&self, is_steady: bool) -> Option<Symptom> {
        let is_same = |a: &Stats, b: &Stats| [Stat::Least, Stat::Most].iter().all(|&end| a[end] == b[end]);
        let (last, pairs) = (self.last?, || self.past.baseline().zip(self.past.baseline().skip(1)));
        let moves = Usual::of(pairs().map(|(a, b)| f64::from(a[Stat::Mean] - b[Stat::Mean]).abs()))?;
        let is_rare = moves.count >= LEAST_STEPS && 10 * pairs().filter(|(a, b)| is_same(a, b)).count() <= moves.count;
        let (moved, deviation) = (f64::from(self.now[Stat::Mean] - last[Stat::Mean]).abs(), self.at(Stat::Deviation));
        let is_still =
            is_same(&self.now, last) && deviation > 0.0 && moved < moves.median * if is_steady { 0.02 } else { 0.5 };
        // Another model's values may well move more than this one's ever do.
        (is_rare && is_still && !self.past.is_borrowed() && self.at(Stat::Pile).max(self.at(Stat::Missing)) < 0.5)
            .then(|| {
                let [least, most] = [Stat::Least, Stat::Most].map(|end| words::number(self.at(end)));
                let words = format!("looks stale: each step has the same values again, from {least} to {most}");
                Symptom { evidence: Evidence::Flatline, ..self.symptom("movement", Stat::Mean, moves.median, 2, words) }
            })
            .map(|symptom| Symptom { value: moved, ..symptom })
    }

    fn new_category(&self) -> Option<Symptom> {
        let recent = self.past.baseline().rev().take(14).map(|stats| stats[Stat::Novelty].into());
        let (usual, share) = (Usual::of(recent).filter(|usual| usual.count >= LEAST_STEPS)?, self.at(Stat::Novelty));
        let is_of_the_day = self.past.median(Stat::Pile) == 1.0 && usual.most > 0.0;
        let error = share_error(usual.median, self.at(Stat::Count)) / 2.0;
        (share > usual.median && self.has_left(&usual, share, error, 0.01 + usual.most) && !is_of_the_day).then(|| {
            let new =
                self.described.categories.iter().filter(|it| self.past.share_of(it.0).is_none() && !it.2.is_empty());
            let names = Vec::from_iter(new.take(3).map(|(.., name)| format!("{name:?}")));
            let such = if names.is_empty() { String::new() } else { format!(", such as {}", names.join(", ")) };
            let words = format!("has new categories in {} of requests{such}", percent(share));
            self.symptom("new_share", Stat::Novelty, usual.median, if share >= 0.2 { 1 } else { 2 }, words)
        })
    }

    fn mix(&self) -> Option<Symptom> {
        let (usual, moved) = (self.usual(Stat::Mix)?, self.at(Stat::Mix));
        let error = 0.5 / self.at(Stat::Count).sqrt();
        let is_mixed = moved > usual.median && self.has_left(&usual, moved, error, 0.1 + usual.most / 2.0);
        let gain = |it: &&(u32, f32, String)| it.1 - self.past.share_of(it.0).unwrap_or(0.0);
        let named = self.described.categories.iter().filter(|it| !it.2.is_empty());
        let (hash, share, name) = named.max_by(|a, b| gain(a).total_cmp(&gain(b)))?;
        (is_mixed && self.is_steady() && *share < 1.0).then(|| {
            let before = percent(self.past.share_of(*hash).unwrap_or(0.0).into());
            let words = format!("is {name:?} in {} of requests, up from {before}", percent((*share).into()));
            self.symptom("mix", Stat::Mix, usual.median, 2, words)
        })
    }

    /// It no longer moves with the other features, as after a bad join; or the score no longer moves with it.
    pub(super) fn loosening(&self, tie: Stat) -> Option<Symptom> {
        let (usual, now) = (self.usual(tie)?, self.at(tie));
        let is_varied = self.at(Stat::Pile) < 0.8 && self.at(Stat::Missing) < 0.5 && self.is_familiar;
        // What chance leaves of a share that is nothing.
        let noise = 10.0 / self.at(Stat::Count);
        let low =
            Usual::of(self.past.baseline().map(|stats| f64::from(stats[tie])).filter(|&x| x < usual.median))?.median;
        let is_loose = low >= 0.1f64.max(3.0 * noise)
            && now < (low / 4.0).min(usual.least * 0.75) + noise / 4.0
            && now < usual.least;
        (is_varied && is_loose).then(|| {
            let shares = format!("{} of its variance, down from {}", percent(now), percent(usual.median));
            let (statistic, words) = match tie {
                Stat::Link => ("link", shares),
                _ => ("cohesion", format!("no longer moves with the other features: the closest explains {shares}")),
            };
            self.symptom(statistic, tie, usual.median, 2, words)
        })
    }

    /// It is now always below a feature that it was never below, as when two columns change places.
    pub(super) fn reversal(&self, other: &str) -> Symptom {
        let words = format!("is now below {other} in every request, which it never was; the two may be swapped");
        self.symptom("order", Stat::Mean, self.past.median(Stat::Mean), 2, words)
    }
}
