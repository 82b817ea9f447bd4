//! What the rules add up to for one series.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use watchfire_detectors::alertiger::Network;
use watchfire_detectors::space::Tuning;
use watchfire_detectors::{DetectorKind, Step};
use watchfire_events::{Kind, Priority, metric};
use watchfire_rollout::Setup;
use watchfire_tuner::Preference;
use wildmatch::WildMatch;

use crate::{Aggregate, Direction, Method, Profile, Quorum, Rule};

/// The rules that match one series, over the defaults for its kind.
#[derive(Clone, Debug, Default)]
pub(crate) struct Policy {
    pub(crate) ignore: bool,
    pub(crate) counter: bool,
    pub(crate) detector: Method,
    pub(crate) tuning: Option<Tuning>,
    pub(crate) tune: Option<Preference>,
    pub(crate) context: Vec<String>,
    pub(crate) direction: Direction,
    pub(crate) min_deviation: f64,
    pub(crate) min_relative_deviation: f64,
    pub(crate) duration: u32,
    pub(crate) severity: f64,
    pub(crate) instant_severity: f64,
    /// Under the default thresholds alone: whether brief anomalies must outdo the series' blips, and whether the
    /// severity is waived when several features of a young model are flagged at once.
    pub(crate) heeds_blips: bool,
    pub(crate) heeds_company: bool,
    pub(crate) close_after: u32,
    /// An anomaly that lasts longer than this is a level shift.
    pub(crate) spike_steps: i64,
    pub(crate) concurrency: f64,
    pub(crate) traffic_ratio: f64,
    /// The quorum, and a number that stands for the set of metrics it is counted in.
    pub(crate) quorum: Option<(u64, Quorum)>,
    pub(crate) no_data: bool,
    /// Whether the steps of `duration` must follow one another.
    in_a_row: bool,
    pub(crate) priority: Option<Priority>,
    /// In milliseconds.
    pub(crate) repeat_after: i64,
    pub(crate) diversity: bool,
    pub(crate) roll_up: Option<Vec<String>>,
    pub(crate) aggregate: Aggregate,
    importance: BTreeMap<String, f64>,
    pub(crate) profile: Option<Arc<Profile>>,
    pub(crate) examples: bool,
    pub(crate) network: Option<Arc<Network>>,
    pub(crate) subscribed: bool,
}

impl Policy {
    fn defaults(kind: Kind, step: Step, counter: bool) -> Self {
        let spike_steps = if step >= Step::DAY { 3 } else { 12 };
        let base = Self {
            counter,
            spike_steps,
            no_data: true,
            diversity: true,
            examples: true,
            subscribed: true,
            ..Self::default()
        };
        match kind {
            // AlerTiger 3.3.1.
            Kind::Model => Self {
                detector: if step == Step::DAY { DetectorKind::ALERTIGER.into() } else { base.detector },
                duration: 2,
                // The paper's is for its narrow band. That of `auto` is over twice as wide.
                severity: if step == Step::DAY { 1.3 } else { 0.6 },
                heeds_blips: step != Step::DAY,
                heeds_company: step == Step::DAY,
                instant_severity: f64::INFINITY,
                close_after: 2,
                traffic_ratio: 0.03,
                ..base
            },
            // docs/benchmarks.md shows what these trade.
            Kind::Server => {
                Self { duration: 2, severity: 0.6, instant_severity: 2.0, heeds_blips: true, close_after: 5, ..base }
            }
        }
    }

    fn apply(&mut self, rule: &Rule) {
        macro_rules! take {
            ($($field:ident),*) => { $(self.$field = rule.$field.unwrap_or(self.$field);)* };
        }
        if let Some(duration) = rule.duration.or(rule.in_a_row) {
            (self.duration, self.in_a_row) = (duration, rule.duration.is_none());
            // Whoever asks for a duration means it, unless they also name a severity that overrides it.
            self.instant_severity = f64::INFINITY;
        }
        if rule.duration.or(rule.in_a_row).is_some() || rule.severity.or(rule.instant_severity).is_some() {
            (self.heeds_blips, self.heeds_company) = (false, false);
        }
        if rule.detector.is_some() {
            self.tuning.clone_from(&rule.tuning);
        }
        take!(tune, ignore, counter, detector, direction, min_deviation, min_relative_deviation, severity, aggregate);
        take!(instant_severity, close_after, concurrency, traffic_ratio, no_data, repeat_after, diversity, examples);
        take!(subscribed);
        self.context = rule.context.clone().unwrap_or(std::mem::take(&mut self.context));
        self.importance.extend(rule.importance.clone());
        self.profile = rule.profile.clone().or(self.profile.take());
        self.network = rule.network.clone().or(self.network.take());
        self.priority = rule.priority.or(self.priority);
        self.roll_up = rule.roll_up.clone().or(self.roll_up.take());
        if let Some(quorum) = rule.report_when {
            self.quorum = Some((xxhash_rust::xxh3::xxh3_64(rule.metric.0.join("\0").as_bytes()), quorum));
        }
    }

    pub(crate) fn setup(&self) -> Setup {
        Setup { detector: self.detector, tuning: self.tuning.clone() }
    }

    /// The same with a detector that was chosen on the series alone.
    pub(crate) fn with(&self, Setup { detector, tuning }: &Setup) -> Self {
        Self { detector: *detector, tuning: tuning.clone(), context: Vec::new(), ..self.clone() }
    }

    /// Whether its detector goes by the series alone, so that a trial on that series does it justice.
    pub(crate) fn is_tunable(&self) -> bool {
        let has_own_network = self.network.is_some() && self.detector.name() == "alertiger";
        !has_own_network && self.detector.fitted.is_none_or(|kind| kind.is_single() && self.context.is_empty())
    }

    /// A rule's, or else the one that an event gave, or else the training profile's.
    pub(crate) fn importance_of(&self, feature: &str, given: Option<f64>) -> Option<f64> {
        self.importance.get(feature).copied().or(given).or_else(|| self.profile.as_ref()?.importance(feature))
    }

    /// The number of latest samples among which `duration` must be flagged: 2 of 3, as AlerTiger's authors have it.
    pub(crate) fn window(&self) -> u32 {
        if self.in_a_row { self.duration } else { self.duration * 3 / 2 }.min(u128::BITS)
    }
}

/// A kind and a step; whether the name is a counter's, and an unwatched statistic's; and the rules that match.
type Case = (Kind, i64, [bool; 2], Vec<usize>);

/// Finds the policy of a series. Series that match the same rules share one.
#[derive(Default)]
pub(crate) struct Policies {
    rules: Vec<Rule>,
    known: HashMap<Case, Arc<Policy>>,
}

impl Policies {
    pub(crate) fn new(rules: Vec<Rule>) -> Self {
        Self { rules, known: HashMap::default() }
    }

    /// With no metric, the policy of the entity as a whole: that of the rules which name no metric.
    pub(crate) fn of(
        &mut self,
        kind: Kind,
        step: Step,
        [group, entity]: [&str; 2],
        metric: Option<&str>,
    ) -> Arc<Policy> {
        let rules = &self.rules;
        let applies = |rule: &Rule| {
            rule.group.matches(group)
                && rule.entity.matches(entity)
                && metric.map_or(rule.metric.0.is_empty(), |metric| rule.metric.matches_metric(metric))
        };
        let matching: Vec<usize> = (0..rules.len()).filter(|&index| applies(&rules[index])).collect();
        let counter = kind == Kind::Server && metric.is_some_and(metric::is_counter);
        let is_unwatched = kind == Kind::Model
            && metric.is_some_and(|metric| !is_watched(metric, matching.iter().map(|&index| &rules[index])));
        let policy =
            self.known.entry((kind, step.millis(), [counter, is_unwatched], matching)).or_insert_with_key(|key| {
                let mut policy = Policy::defaults(kind, step, counter);
                key.3.iter().for_each(|&index| policy.apply(&rules[index]));
                policy.ignore |= is_unwatched;
                policy.tune = policy.tune.filter(|_| policy.is_tunable());
                Arc::new(policy)
            });
        Arc::clone(policy)
    }
}

/// Whether a model's statistic is one to watch under the rules that match it. AlerTiger 3.3.2 watches the mean and the
/// coverage. A rule can list others, or name one in a `metric` pattern.
fn is_watched<'a>(metric: &str, rules: impl DoubleEndedIterator<Item = &'a Rule> + Clone) -> bool {
    let statistic = metric.rsplit('.').next().unwrap_or_default();
    let names_it =
        |pattern: &String| pattern.rsplit('.').next() == Some(statistic) && WildMatch::new(pattern).matches(metric);
    let listed = rules.clone().rev().find_map(|rule| rule.statistics.as_ref());
    listed.map_or(statistic == "mean" || statistic.ends_with("coverage"), |listed| listed.matches(statistic))
        || rules.flat_map(|rule| &rule.metric.0).any(names_it)
}
