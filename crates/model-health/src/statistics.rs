//! A feature's statistics for one step, from its tally (AlerTiger 3.1). `docs/reference/inferences.md` defines each.

use std::collections::BTreeSet;

use crate::distribution::{Distribution, Drift};
use crate::history::FeatureHistory;
use crate::measure::{Measure, NORM};
use crate::sums::{Moments, share_error};
use crate::tally::feature::FeatureTally;

const QUANTILES: [(&str, f64); 7] =
    [("p1", 0.01), ("p5", 0.05), ("p25", 0.25), ("p50", 0.5), ("p75", 0.75), ("p95", 0.95), ("p99", 0.99)];
/// A category gets a series once it has this share of the values and is [`is_frequent`], while there is room.
const WATCHED_SHARE: f64 = 0.01;
const MAX_WATCHED: usize = 32;
/// It keeps its series until it has been absent for this many steps.
const ABSENT_STEPS: u32 = 30;
/// New categories are told from this many reference steps on, and stay new for this many steps after their first.
const KNOWN_AFTER: [usize; 2] = [7, 3];

/// Rarer categories are not named anywhere, since one may be a person's.
pub(crate) fn is_frequent(count: u64) -> bool {
    count >= 5
}

#[derive(Default)]
pub(crate) struct Measures(pub(crate) Vec<Measure>);

impl Measures {
    pub(crate) fn push(&mut self, part: &str, name: &str, value: f64, error: f64) {
        self.0.push(Measure { part: part.into(), name: name.into(), value, error });
    }

    fn share(&mut self, part: &str, name: &str, count: u64, of: u64) {
        let share = count as f64 / of as f64;
        self.push(part, name, share, share_error(share, of as f64));
    }

    /// `usual` is the deviation of the step before, for a step whose few values happen to be alike.
    fn moments(&mut self, part: &str, moments: &Moments, usual: Option<f64>) {
        let deviation = moments.deviation();
        self.push(part, "mean", moments.mean(), deviation.max(usual.unwrap_or(0.0)) / (moments.count as f64).sqrt());
        self.push(part, "std", deviation, 0.0);
    }

    fn drift(&mut self, part: &str, drift: Option<Drift>) {
        drift.into_iter().flatten().zip(["psi", "js"]).for_each(|(value, name)| self.push(part, name, value, 0.0));
    }
}

impl FeatureHistory {
    /// Measures a step of that many inferences, which must be some, against the earlier ones.
    pub(crate) fn measure(&mut self, tally: &FeatureTally, inferences: u64) -> (Measures, Distribution) {
        let (mut all, numbers) = (Measures::default(), tally.main_numbers());
        let (part, moments) = (if tally.is_vector() { NORM } else { "" }, numbers.moments);
        let ranks = (moments.count > 0).then(|| numbers.sketch.ranks());
        let within = |value: f64| value.clamp(moments.least, moments.most);
        let now =
            Distribution::new(tally, inferences, ranks.as_ref().map(|ranks| |level| within(ranks.nearest(level))));
        all.share("", "coverage", tally.present, inferences);
        if !self.is_score {
            all.share("", "nondefault_coverage", tally.nondefault, inferences);
        }
        if let Some(ranks) = &ranks {
            all.moments(part, &moments, self.last_value(part, "std"));
            QUANTILES.into_iter().for_each(|(name, level)| all.push(part, name, within(ranks.quantile(level)), 0.0));
        }
        for (dimension, moments) in tally.dimensions.iter().enumerate().filter(|(_, moments)| moments.count > 0) {
            all.moments(&format!("[{dimension}]"), moments, None);
        }
        if tally.texts > moments.count {
            all.drift("", now.categorical_drift(self.distributions()));
        } else {
            all.drift(part, now.numeric_drift(self.distributions()));
        }
        if let Some(count) = self.new_texts(tally) {
            all.share("[new]", "mean", count, tally.texts);
        }
        if let Some((_, most)) = now.categories.first() {
            all.push("", "distinct", tally.categories.len() as f64, 0.0);
            all.push("", "top_share", *most as f64 / tally.texts as f64, 0.0);
            self.choose_categories(tally, &now);
            for (name, _) in &self.categories {
                all.share(&format!("={name}"), "mean", tally.categories.get(name).copied().unwrap_or(0), tally.present);
            }
        }
        (all, now)
    }

    /// How many texts are of no category that the older reference steps kept. A new category's own series has no past
    /// to be judged by, and neither do ids that take the categories' place.
    fn new_texts(&self, tally: &FeatureTally) -> Option<u64> {
        let with_texts = || self.distributions().filter(|step| step.texts > 0);
        let steps = Some(with_texts().count()).filter(|&steps| steps >= KNOWN_AFTER[0] && tally.texts > 0)?;
        let older = with_texts().take(steps - KNOWN_AFTER[1]);
        let known: BTreeSet<&String> = older.flat_map(|step| &step.categories).map(|(name, _)| name).collect();
        Some(tally.texts - known.into_iter().filter_map(|name| tally.categories.get(name)).sum::<u64>())
    }

    fn choose_categories(&mut self, tally: &FeatureTally, now: &Distribution) {
        self.categories.retain_mut(|(name, absent)| {
            *absent = if tally.categories.contains_key(name) { 0 } else { *absent + 1 };
            *absent < ABSENT_STEPS
        });
        for (name, count) in &now.categories {
            let is_common = is_frequent(*count) && *count as f64 >= WATCHED_SHARE * tally.present as f64;
            if is_common
                && self.categories.len() < MAX_WATCHED
                && self.categories.iter().all(|(known, _)| known != name)
            {
                self.categories.push((name.clone(), 0));
            }
        }
    }
}

/// A metric's feature, part and statistic. What follows `=` or `[` is a part only if what comes before is a feature.
pub(crate) fn split_metric(metric: &str, is_feature: impl Fn(&str) -> bool) -> (&str, &str, &str) {
    let (whole, statistic) = metric.rsplit_once('.').unwrap_or((metric, ""));
    let end = whole.match_indices(['=', '[']).map(|(at, _)| at).find(|&at| is_feature(&whole[..at]));
    let (feature, part) = whole.split_at(end.unwrap_or(whole.len()));
    (feature, part, statistic)
}
