//! Errors against requests. Errors are few, so their ratio is mostly noise, and what counts is how many there were.
//!
//! This is Page's CUSUM for a Poisson count, with requests as the exposure. A count that varies more than that is
//! taken in larger units, as in a quasi-Poisson model.

use watchfire_detectors_core::{Evidence, Usual, Verdict};
use watchfire_state::{Persist, v2};
use watchfire_types::{Step, build, metric};

use super::Series;
use crate::Role;
use crate::config::policy::Policy;
use watchfire_detectors_core::role::has_error_status;

const WARM_UP: u32 = 14;
/// The rise that it looks for. It finds any from about 1.8 times.
const FACTOR: f64 = 3.0;
/// The log-likelihood ratio for a flag. Chance reaches it less often than once in e^11 steps, or 60,000.
const ALARM: f64 = 11.0;
/// One step gives no more evidence than this, so a blip is not enough.
const MOST_A_STEP: f64 = 0.55 * ALARM;
/// The usual ratio is that of about this many days.
const MEMORY_DAYS: i64 = 3;

#[derive(Default, Persist)]
#[persist(v2::ErrorRatio)]
pub(super) struct ErrorRatio {
    steps: u32,
    /// Fading sums.
    errors: f64,
    requests: f64,
    /// What one error adds to a value; 0 before the first.
    unit: f64,
    /// The variance of errors over their mean.
    dispersion: f64,
    evidence: f64,
    /// For how many steps it has been flagged.
    alarmed: i64,
}

/// One step's errors and requests. Counters give both as rates a second.
#[derive(Clone, Copy)]
pub(crate) struct Counts {
    pub(crate) errors: f64,
    pub(crate) requests: f64,
    pub(crate) is_counter: bool,
    /// Whether the requests are known of old, and these errors have labels. A client makes such a series with its first
    /// error, so there were none before.
    pub(crate) follows_none: bool,
}

impl Counts {
    /// `requests` gives each series of those, with its value.
    pub(crate) fn new<'a>(
        (series, errors): (&Series, f64),
        mut requests: impl Iterator<Item = (&'a Series, f64)> + Clone,
    ) -> Self {
        Self {
            errors,
            requests: requests.clone().map(|(_, value)| value).filter(|value| !value.is_nan()).sum(),
            is_counter: series.policy.counter,
            follows_none: !series.is_warm() && series.id.metric.ends_with('}') && requests.any(|(it, _)| it.is_warm()),
        }
    }

    pub(crate) fn has_ratio(&self) -> bool {
        self.errors >= 0.0 && self.requests > 0.0
    }
}

impl ErrorRatio {
    /// `plain` and `usual` are what the series' own detector makes of the ratio. It knows the season, and the bursts
    /// that are a habit.
    pub(super) fn judge(
        &mut self,
        counts: Counts,
        step: Step,
        plain: Option<Verdict>,
        usual: Option<Usual>,
    ) -> Option<Verdict> {
        let Counts { errors, requests, is_counter, follows_none } = counts;
        if follows_none && self.steps == 0 && self.unit == 0.0 {
            (self.steps, self.requests) = (WARM_UP, f64::from(WARM_UP) * requests);
        }
        if errors > 0.0 {
            let most = if is_counter { 1000.0 / step.millis() as f64 } else { 1.0 };
            self.unit = errors.min(if self.unit > 0.0 { self.unit } else { most });
        }
        self.steps = self.steps.saturating_add(1);
        let unit = self.unit.max(self.dispersion).max(1e-12);
        let seasonal = usual.filter(|usual| usual.is_seasonal && usual.level * requests > 20.0 * unit);
        let ratio = (self.errors / self.requests.max(1e-300)).max(seasonal.map_or(0.0, |usual| usual.level));
        // The usual ratio is itself an estimate, and a poor one after few errors.
        let doubt = (unit + (self.errors * unit).sqrt()) / self.requests.max(requests);
        let [found, likely] = [errors, (ratio + doubt) * requests].map(|count| count / unit);
        let is_warm = self.steps > WARM_UP;
        let gain = if is_warm { found * FACTOR.ln() - (FACTOR - 1.0) * likely } else { 0.0 };
        self.evidence = (self.evidence + gain.min(MOST_A_STEP)).clamp(0.0, 1.5 * ALARM);

        let reach = (3.5 * (likely + 1.0).sqrt()).max(0.8 * likely);
        let (excess, is_alarm) = ((found - likely) / reach, self.evidence > ALARM);
        let is_burst = gain > ALARM && found > 10.0 * likely && plain.is_some_and(|plain| plain.is_anomaly());
        let score = match is_burst || (is_alarm && found > likely) {
            true => excess.clamp(2.0, 1000.0),
            false => (self.evidence / ALARM).clamp(0.0, 0.99),
        };
        self.alarmed = if is_alarm { self.alarmed + 1 } else { 0 };
        if self.alarmed > step.per_day().max(7) {
            *self = Self { unit: self.unit, ..Self::default() };
        } else if self.evidence < ALARM / 2.0 {
            self.learn(counts, ratio * requests, step);
        }
        let (lower, upper) = ((ratio - reach * unit / requests).max(0.0), (likely + reach) * unit / requests);
        is_warm.then(|| build!(Verdict { expected: ratio, lower, upper, score, evidence: Evidence::Shift }))
    }

    fn learn(&mut self, Counts { errors, requests, .. }: Counts, expected: f64, step: Step) {
        let rate = 1.0 / (MEMORY_DAYS * step.per_day()).max(30) as f64;
        let (unit, youth) = (self.unit.max(self.dispersion), 1.0 / f64::from(self.steps));
        if expected > 0.0 {
            let squared = (errors - expected).powi(2) / expected.max(unit);
            let most = if self.steps > WARM_UP { 9.0 * unit } else { f64::MAX };
            self.dispersion += rate.max(youth) * (squared.min(most) - self.dispersion);
        }
        (self.errors, self.requests) = (self.errors * (1.0 - rate) + errors, self.requests * (1.0 - rate) + requests);
    }
}

/// For each of these series that counts errors, its index and those of the requests that it is a share of.
///
/// Errors that are a status of a family go with that whole family. Others go with the one count of requests whose name
/// starts most like theirs, and of its series with those that have their labels.
pub(crate) fn pair(all: &[(&str, &Policy)]) -> Vec<(usize, Vec<usize>)> {
    let families = || all.iter().filter(|(_, policy)| policy.is_requests()).map(|(name, _)| metric::base(name));
    let of_errors = |(index, &(name, _)): (usize, &(&str, &Policy))| {
        let (base, is_status) = (metric::base(name), has_error_status(name));
        let likeness = |other: &str| base.bytes().zip(other.bytes()).take_while(|(a, b)| a == b).count();
        let family = if is_status { base } else { families().max_by_key(|family| (likeness(family), *family))? };
        let is_clear = is_status || families().all(|other| other == family || likeness(other) < likeness(family));
        let agrees = |other: &str| {
            is_status
                || metric::labels(other)
                    .all(|(label, value)| metric::labels(name).all(|own| own.0 != label || own.1 == value))
        };
        let requests =
            Vec::from_iter((0..all.len()).filter(|&at| metric::base(all[at].0) == family && agrees(all[at].0)));
        let has_others = requests.iter().any(|&at| all[at].1.role() != Role::Errors);
        let fits = name.len() + "_ratio".len() <= watchfire_types::MAX_NAME_BYTES;
        (is_clear && has_others && fits).then_some((index, requests))
    };
    all.iter().enumerate().filter(|(_, (_, policy))| policy.wants_ratio()).filter_map(of_errors).collect()
}

#[cfg(test)]
mod tests {
    use watchfire_types::Kind;

    use super::*;
    use crate::config::policy::Policies;

    #[test]
    fn errors_go_with_the_requests_that_they_are_a_share_of() {
        let pairs = |names: &[&str]| {
            let policy = |name: &&str| {
                Policies::default().of(Kind::Server, Step::MINUTE, (["g", "e"], &Default::default()), Some(name))
            };
            let policies = Vec::from_iter(names.iter().map(policy));
            pair(&Vec::from_iter(names.iter().copied().zip(policies.iter().map(|policy| &**policy))))
        };
        assert_eq!(pairs(&["cpu", "errors", "requests"]), [(1, vec![2])]);
        assert_eq!(pairs(&["requests_total{code=200}", "requests_total{code=500}"]), [(1, vec![0, 1])]);
        assert_eq!(
            pairs(&["db_queries", "http_errors{p=a}", "http_requests{p=a}", "http_requests{p=b}"]),
            [(1, vec![2])]
        );
        assert_eq!(pairs(&["db_queries", "errors", "http_requests"]), []);
        assert_eq!(pairs(&["error_rate", "errors", "net_bytes_sent"]), []);
    }
}
