//! What the rules add up to for one series.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use watchfire_causes::Class;
use watchfire_detectors_core::space::Tuning;
use watchfire_detectors_core::tuning::Preference;
use watchfire_detectors_core::{DetectorKind, Direction, Network, Setup};
use watchfire_model_health::{Metric, Options, Profile, Reference, Task, Watch};
use watchfire_types::{Anomaly, Kind, Names, Priority, Step, build, metric};
use wildmatch::WildMatch;

use crate::config::bounds::Bounds;
use crate::config::matcher::Candidate;
use crate::config::settings::Timing;
use crate::{Aggregate, Derived, Quorum, Role, Rule, Settings};
use watchfire_detectors_core::role::{Convention, Resource, Unit};

/// The metric that counts a group's members.
pub(crate) const ENTITIES: &str = "entities";

const MAX_CONVENTIONS: usize = 20_000;

/// The rules that match one series, over the defaults for its kind.
#[derive(Clone, Debug, Default)]
pub(crate) struct Policy {
    pub(crate) ignore: bool,
    pub(crate) counter: bool,
    pub(crate) detector: DetectorKind,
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
    /// Whether its entity's joint evidence decides on reports. A rule that sets a filter has decided already.
    pub(crate) is_joint: bool,
    pub(crate) sensitivity: f64,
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
    pub(crate) export: bool,
    pub(crate) roll_up: Option<Vec<String>>,
    aggregate: Option<Aggregate>,
    importance: BTreeMap<String, f64>,
    pub(crate) profile: Option<Arc<Profile>>,
    pub(crate) reference: Option<Arc<Reference>>,
    task: Option<Task>,
    threshold: Option<f64>,
    pub(crate) examples: bool,
    pub(crate) network: Option<Arc<Network>>,
    /// It is a feature's coverage, which a weekend gives no reason to fall.
    has_even_weeks: bool,
    pub(crate) subscribed: bool,
    pub(crate) kind: Kind,
    /// What its name says, with a rule's role.
    pub(crate) convention: Convention,
    pub(crate) bounds: Bounds,
    pub(crate) min: Option<f64>,
    pub(crate) max: Option<f64>,
    /// Whether its values go to its group's own series.
    pub(crate) feeds_group: bool,
    /// Whether a derived series reads it.
    feeds_derived: bool,
    /// Whether it has limits or a trend to follow at every step.
    pub(crate) has_checks: bool,
    pub(crate) set: Set,
    pub(crate) runbook: Option<String>,
    pub(crate) notes: Option<String>,
}

/// What some rule has set, where a default must then give way.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Set {
    role: bool,
    pub(crate) direction: bool,
    deviation: bool,
    duration: bool,
    severity: bool,
    instant_severity: bool,
    pub(crate) detector: bool,
    /// A rule names the metric with no wildcard.
    pub(crate) by_name: bool,
    /// A rule says what of a model to watch.
    statistics: bool,
}

impl Policy {
    fn defaults(kind: Kind, step: Step, counter: bool) -> Self {
        let spike_steps = if step >= Step::DAY { 3 } else { 12 };
        let base = Self {
            kind,
            counter,
            spike_steps,
            is_joint: kind == Kind::Server,
            sensitivity: 1.0,
            no_data: true,
            diversity: true,
            examples: true,
            subscribed: true,
            ..Self::default()
        };
        match kind {
            // AlerTiger 3.3.1.
            Kind::Model => Self {
                detector: if step == Step::DAY { DetectorKind::ALERTIGER } else { base.detector },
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
            // docs/reference/benchmarks.md shows what these trade.
            _ => Self { duration: 2, severity: 0.6, instant_severity: 2.0, heeds_blips: true, close_after: 5, ..base },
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
            (self.heeds_blips, self.heeds_company, self.is_joint) = (false, false, false);
        }
        self.is_joint &= rule.concurrency.is_none() && rule.report_when.is_none();
        if rule.detector.is_some() {
            self.tuning.clone_from(&rule.tuning);
        }
        take!(tune, ignore, counter, detector, direction, min_deviation, min_relative_deviation, severity);
        take!(instant_severity, close_after, concurrency, traffic_ratio, no_data, repeat_after, diversity, examples);
        take!(subscribed, sensitivity, export);
        (self.aggregate, self.min, self.max) =
            (rule.aggregate.or(self.aggregate), rule.min.or(self.min), rule.max.or(self.max));
        if let Some(role) = rule.role {
            (self.convention.role, self.set.role) = (role, true);
        }
        self.set.direction |= rule.direction.is_some();
        self.set.deviation |= rule.min_deviation.or(rule.min_relative_deviation).is_some();
        self.set.severity |= rule.severity.is_some();
        self.set.instant_severity |= rule.instant_severity.is_some();
        self.set.duration |= rule.duration.or(rule.in_a_row).is_some();
        self.set.statistics |= rule.statistics.is_some() || (rule.ignore != Some(true) && !rule.metric.0.is_empty());
        self.set.detector |= rule.detector.is_some();
        self.context = rule.context.clone().unwrap_or(std::mem::take(&mut self.context));
        self.importance.extend(rule.importance.clone());
        self.profile = rule.profile.clone().or(self.profile.take());
        self.reference = rule.reference.clone().or(self.reference.take());
        (self.task, self.threshold) = (rule.task.or(self.task), rule.threshold.or(self.threshold));
        self.network = rule.network.clone().or(self.network.take());
        self.priority = rule.priority.or(self.priority);
        self.runbook = rule.runbook.clone().or(self.runbook.take());
        self.notes = rule.notes.clone().or(self.notes.take());
        self.roll_up = rule.roll_up.clone().or(self.roll_up.take());
        if let Some(quorum) = rule.report_when {
            self.quorum = Some((xxhash_rust::xxh3::xxh3_64(rule.metric.0.join("\0").as_bytes()), quorum));
        }
    }

    /// Whether its samples are thrown away. An ignored series that others are computed from is kept, and not judged.
    pub(crate) fn is_dropped(&self) -> bool {
        self.ignore && !self.feeds_group && !self.feeds_derived
    }

    /// Its quorum, for an anomaly that is found away from its entity's other series and cannot count them.
    pub(crate) fn fixed_quorum(&self) -> Option<(u64, u32)> {
        self.quorum
            .and_then(|(set, quorum)| if let Quorum::AtLeast(count) = quorum { Some((set, count)) } else { None })
    }

    pub(crate) fn role(&self) -> Role {
        self.convention.role
    }

    pub(crate) fn class(&self) -> Class {
        match self.role() {
            Role::Errors => Class::Errors,
            Role::Latency => Class::Latency,
            Role::Availability => Class::Availability,
            Role::Saturation => Class::Resource,
            Role::Traffic => Class::Traffic,
            _ => Class::Other,
        }
    }

    /// The sign of a move that can cause trouble; 0 if either can, as with traffic.
    pub(crate) fn harmful_sign(&self) -> f64 {
        match self.direction {
            Direction::Up => 1.0,
            Direction::Down => -1.0,
            _ if self.set.direction || self.role() == Role::Traffic => 0.0,
            _ => self.convention.harmful_sign(),
        }
    }

    /// Whether it counts events, so that its entities' values add up.
    pub(crate) fn is_count(&self) -> bool {
        matches!(self.role(), Role::Errors | Role::Traffic) && !self.convention.is_share()
    }

    /// Whether it counts the work that comes in, other than by its size.
    pub(crate) fn is_requests(&self) -> bool {
        self.role() == Role::Traffic && self.is_count() && self.convention.unit != Unit::Bytes
    }

    pub(crate) fn has_aggregate(&self) -> bool {
        self.aggregate.is_some()
    }

    /// A roll-up along labels takes the mean, as its key always has.
    pub(crate) fn aggregate(&self) -> Aggregate {
        let is_summed = self.is_count() && self.roll_up.as_ref().is_none_or(Vec::is_empty);
        self.aggregate.unwrap_or(if is_summed { Aggregate::Sum } else { Aggregate::Mean })
    }

    /// Whether these are errors to be judged against requests. A rule that is written in their own unit keeps them as
    /// they are.
    pub(crate) fn wants_ratio(&self) -> bool {
        self.role() == Role::Errors && self.is_count() && !self.ignore && !self.set.deviation && !self.set.detector
    }

    /// Whether a move with that sign goes the good way for its role.
    pub(crate) fn is_benign(&self, deviation: f64) -> bool {
        !self.set.direction && deviation * self.convention.harmful_sign() < 0.0
    }

    /// Whether such a move is never worth a report. Less load or more traffic can still mean that something broke.
    pub(crate) fn is_harmless(&self, deviation: f64) -> bool {
        self.is_benign(deviation) && (self.set.role || !matches!(self.role(), Role::Saturation | Role::Traffic))
    }

    /// Whether a move of that size could be reported at all.
    #[inline]
    pub(crate) fn heeds(&self, deviation: f64, expected: f64) -> bool {
        self.direction.heeds(deviation)
            && !self.is_harmless(deviation)
            && deviation.abs() >= self.least_deviation(expected)
    }

    /// Whether such a move is one that users feel, or is in a series that a rule singles out.
    #[inline]
    pub(crate) fn is_important(&self, deviation: f64) -> bool {
        let is_felt = match self.role() {
            Role::Errors | Role::Latency | Role::Availability => true,
            Role::Traffic => self.is_requests() && deviation < 0.0,
            _ => false,
        };
        is_felt || self.set.by_name || self.priority.is_some_and(|priority| priority < Priority::default())
    }

    /// Whether less of it may mean no more than that people are away.
    pub(crate) fn rests_on_holidays(&self) -> bool {
        self.kind == Kind::Server && self.convention.harmful_sign() >= 0.0 || self.role() == Role::Traffic
    }

    /// Whether it is `up`, and no rule has made something else of that.
    pub(crate) fn is_probe(&self) -> bool {
        self.convention.is_probe && self.role() == Role::Availability && self.aggregate.is_none()
    }

    /// Whether it can fill up or leak. A processor's load comes and goes.
    pub(crate) fn accumulates(&self) -> bool {
        self.role() == Role::Saturation
            && match self.convention.resource {
                Resource::Memory | Resource::Disk => true,
                Resource::Processor => false,
                _ => self.set.role || self.max.is_some(),
            }
    }

    pub(crate) fn least_deviation(&self, expected: f64) -> f64 {
        self.min_deviation.max(self.min_relative_deviation * expected.abs())
    }

    pub(crate) fn setup(&self) -> Setup {
        build!(Setup { detector: self.detector, tuning: self.tuning.clone() })
    }

    /// The same with a detector that was chosen on the series alone.
    pub(crate) fn with(&self, Setup { detector, tuning, .. }: &Setup) -> Self {
        Self { detector: *detector, tuning: tuning.clone(), context: Vec::new(), ..self.clone() }
    }

    /// Whether its detector goes by the series alone, so that a trial on that series does it justice.
    pub(crate) fn is_tunable(&self) -> bool {
        let has_own_network = self.network.is_some() && self.detector.name() == "alertiger";
        !has_own_network && self.detector.family().is_none_or(|kind| kind.is_single() && self.context.is_empty())
    }

    pub(crate) fn model_options<'a>(&'a self, timing: &'a Timing) -> Options<'a> {
        let &Timing { ref grid, label_window, forget_steps, .. } = timing;
        Options {
            grid,
            label_window,
            forget_steps,
            examples: self.examples,
            profile: self.profile.as_deref(),
            reference: self.reference.as_deref(),
            task: self.task,
            threshold: self.threshold,
        }
    }

    /// Tells a detector what it does not save.
    pub(crate) fn prime(&self, detector: &mut dyn watchfire_detectors_core::Detector) {
        detector.use_network(self.network.as_ref());
        if self.has_even_weeks {
            detector.expect_even_weeks();
        }
    }

    /// Whether a rule has singled out a model's statistic, or has said what makes an anomaly of it.
    pub(crate) fn is_ruled(&self) -> bool {
        let Set { direction, deviation, duration, severity, instant_severity, detector, statistics, .. } = self.set;
        [direction, deviation, duration, severity, instant_severity, detector, statistics].contains(&true)
            || self.min.or(self.max).is_some()
            || self.priority.is_some_and(|priority| priority < Priority::default())
    }

    /// What a model's monitor makes of it. A rule that sets a severity or a detector leaves a feature to that.
    pub(crate) fn watch(&self, metric: &str) -> Option<Watch> {
        let is_left =
            (self.set.severity || self.set.detector || self.quorum.is_some()) && performance_of(metric).is_none();
        (!self.ignore && !is_left).then(|| {
            build!(Watch {
                steps: if self.set.duration { self.duration } else { 0 },
                min: self.min,
                max: self.max,
                least: [self.min_deviation, self.min_relative_deviation],
                sign: [1.0, -1.0].into_iter().filter(|&sign| self.direction.heeds(sign)).sum(),
                sensitivity: self.sensitivity,
            })
        })
    }

    /// A rule's, or else the one that an event gave, or else the training profile's.
    pub(crate) fn importance_of(&self, feature: &str, given: Option<f64>) -> Option<f64> {
        self.importance.get(feature).copied().or(given).or_else(|| self.profile.as_ref()?.importance(feature))
    }

    /// Whether enough of the latest steps are flagged. Each is a bit, the newest lowest.
    pub(crate) fn has_lasted(&self, recent: u128) -> bool {
        (recent << (u128::BITS - self.window().max(1))).count_ones() >= self.duration
    }

    /// The number of latest samples among which `duration` must be flagged: 2 of 3, as AlerTiger's authors have it.
    pub(crate) fn window(&self) -> u32 {
        if self.in_a_row { self.duration } else { self.duration * 3 / 2 }.min(u128::BITS)
    }
}

/// Whose policy is wanted.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Owner {
    Entity,
    /// A roll-up that a rule asks for.
    Rollup,
    /// A group's default series.
    Group,
}

/// All that a policy follows from.
#[derive(PartialEq, Eq, Hash)]
struct Case {
    kind: Kind,
    step: i64,
    owner: Owner,
    convention: Convention,
    is_counter: bool,
    is_unwatched: bool,
    is_coverage: bool,
    /// For a model's performance, whether a rise is for the worse.
    rises_for_worse: Option<bool>,
    is_named: bool,
    is_entities: bool,
    feeds_derived: bool,
    /// The rules that match; and with `false`, those that turn the group's series back on.
    rules: Vec<(usize, bool)>,
}

/// Finds the policy of a series. Series that match the same rules share one.
#[derive(Default)]
pub(crate) struct Policies {
    rules: Vec<Rule>,
    /// Whether any rule has matchers, so that an entity's labels can decide its policies.
    pub(crate) heed_labels: bool,
    pub(crate) derived: Arc<[Derived]>,
    known: HashMap<Case, Arc<Policy>>,
    /// By name. An ignored series is looked up again for each sample.
    conventions: HashMap<String, Convention>,
}

/// What to find the policy of.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub(crate) kind: Kind,
    pub(crate) step: Step,
    pub(crate) names: [&'a str; 2],
    pub(crate) labels: &'a Names,
    /// With none, the entity as a whole, which has the rules that name no metric.
    pub(crate) metric: Option<&'a str>,
    /// It is an error ratio that Watchfire adds, and so has the rules of its errors too.
    pub(crate) is_ratio: bool,
}

impl Policies {
    pub(crate) fn new(settings: &Settings) -> Self {
        let heed_labels = settings.rules.iter().any(|rule| !rule.matchers.is_empty());
        Self { rules: settings.rules.clone(), heed_labels, derived: settings.derived[..].into(), ..Self::default() }
    }

    pub(crate) fn of(
        &mut self,
        kind: Kind,
        step: Step,
        (names, labels): ([&str; 2], &Names),
        metric: Option<&str>,
    ) -> Arc<Policy> {
        self.of_entity(Target { kind, step, names, labels, metric, is_ratio: false })
    }

    /// Whether any rule is for some entities only.
    pub(crate) fn tell_entities_apart(&self) -> bool {
        self.heed_labels || self.rules.iter().any(|rule| !rule.entity.0.is_empty())
    }

    pub(crate) fn of_entity(&mut self, target: Target<'_>) -> Arc<Policy> {
        self.find(target, Owner::Entity, &[])
    }

    /// That of a group's own series. A default one also has the rules that match all of its `members`.
    pub(crate) fn of_rollup(&mut self, target: Target<'_>, members: Option<&[(&str, &Names)]>) -> Arc<Policy> {
        self.find(target, if members.is_some() { Owner::Group } else { Owner::Rollup }, members.unwrap_or_default())
    }

    fn find(&mut self, target: Target<'_>, owner: Owner, members: &[(&str, &Names)]) -> Arc<Policy> {
        let (Target { kind, step, names: names @ [group, entity], labels, metric, is_ratio }, all) =
            (target, &self.rules);
        let source = metric.filter(|_| is_ratio).and_then(metric::source_of);
        let has_metric = |rule: &Rule| match metric {
            Some(metric) => [metric].into_iter().chain(source.as_deref()).any(|name| rule.metric.matches_metric(name)),
            None => rule.metric.0.is_empty(),
        };
        let has_entity = |rule: &Rule| {
            rule.entity.matches(entity)
                || !members.is_empty() && members.iter().all(|(name, _)| rule.entity.matches(name))
        };
        // A matcher sees the priority that the rules before its own have given.
        let mut own =
            Candidate { names, metric: metric.unwrap_or_default(), priority: Priority::default(), is_ratio, labels };
        let mut has_matchers = |rule: &Rule| {
            let meets = match members {
                [] => own.meets(&rule.matchers),
                _ => rule.matchers.is_empty() || members.iter().all(|&member| own.meets_by(member, &rule.matchers)),
            };
            own.priority = rule.priority.filter(|_| meets && has_entity(rule)).unwrap_or(own.priority);
            meets
        };
        let revives = |rule: &Rule| owner == Owner::Entity && rule.ignore == Some(false) && rule.entity.name_a_rollup();
        let rules: Vec<(usize, bool)> =
            (all.iter().enumerate())
                .filter(|(_, rule)| rule.group.matches(group) && has_metric(rule) && has_matchers(rule))
                .filter_map(|(index, rule)| {
                    if has_entity(rule) { Some((index, true)) } else { revives(rule).then_some((index, false)) }
                })
                .collect();
        let matching = || rules.iter().filter(|(_, matches)| *matches).map(|&(index, _)| &all[index]);
        let own = metric.filter(|_| kind == Kind::Server);
        let mut derived = self.derived.iter().filter(|derived| derived.group.matches(group));
        if self.conventions.len() >= MAX_CONVENTIONS {
            self.conventions.clear();
        }
        let mut convention = own.map_or_else(Convention::default, |name| match self.conventions.get(name) {
            Some(&known) => known,
            None => *self.conventions.entry(name.into()).or_insert(Convention::of(name)),
        });
        if derived.clone().any(|derived| own.is_some_and(|own| derived.gives(own)) && derived.expression.is_quotient())
            && !convention.is_share()
        {
            convention.unit = Unit::Fraction;
        }
        if kind == Kind::Model && metric.is_some_and(|metric| metric.ends_with("coverage")) {
            convention.unit = Unit::Fraction;
        }
        let reads = |derived: &Derived, metric: &str| derived.expression.selectors().iter().any(|it| it.is_of(metric));
        let case = Case {
            kind,
            step: step.millis(),
            owner,
            convention,
            is_counter: own.is_some_and(metric::is_counter),
            is_unwatched: kind == Kind::Model && metric.is_some_and(|metric| !is_watched(metric, matching())),
            is_coverage: kind == Kind::Model && metric.is_some_and(|metric| metric.ends_with(".coverage")),
            rises_for_worse: (metric.filter(|_| kind == Kind::Model).and_then(performance_of))
                .and_then(|metric| (metric.worse != 0.0).then_some(metric.worse > 0.0)),
            is_named: matching().flat_map(|rule| &rule.metric.0).any(|pattern| Some(&pattern[..]) == metric),
            is_entities: entity == Anomaly::ALL && metric == Some(ENTITIES),
            feeds_derived: owner == Owner::Entity
                && own.is_some_and(|metric| derived.any(|it| it.entity.matches(entity) && reads(it, metric))),
            rules,
        };
        Arc::clone(self.known.entry(case).or_insert_with_key(|case| Arc::new(case.policy(all, step))))
    }
}

impl Case {
    fn policy(&self, all: &[Rule], step: Step) -> Policy {
        let mut policy = Policy { convention: self.convention, ..Policy::defaults(self.kind, step, self.is_counter) };
        policy.has_even_weeks = self.is_coverage;
        if let Some(rises) = self.rises_for_worse {
            policy.direction = if rises { Direction::Up } else { Direction::Down };
        }
        let mut is_revived = false;
        for &(index, matches) in &self.rules {
            let (rule, limits) = (&all[index], (policy.min, policy.max));
            is_revived = (is_revived || !matches || rule.roll_up.is_some()) && rule.ignore != Some(true);
            if matches {
                policy.apply(rule);
            }
            // A limit for one host says nothing of a sum, and a mean cannot pass it unless a host does.
            if self.owner != Owner::Entity && !self.is_entities && !rule.entity.name_a_rollup() {
                (policy.min, policy.max) = limits;
            }
        }
        let is_default = self.kind == Kind::Server && !self.convention.is_clock && (policy.diversity || is_revived);
        let is_wanted = policy.roll_up.is_some() || is_default;
        policy.feeds_group =
            self.owner == Owner::Entity && is_wanted && (!policy.ignore || is_revived) && !self.is_unwatched;
        (policy.feeds_derived, policy.set.by_name) = (self.feeds_derived, self.is_named);
        policy.ignore |= self.is_unwatched;
        // A roll-up that a rule asks for is wanted for itself, and a series that nobody has chosen has no say.
        policy.is_joint &= self.owner != Owner::Rollup && policy.subscribed && !self.is_entities;
        // Whether a target is up is no matter of evidence.
        policy.is_joint &= !policy.is_probe();
        policy.bounds = Bounds::of(&policy.convention, policy.counter);
        if !policy.is_joint {
            let unless = |is_set: bool| if is_set { 1.0 } else { policy.sensitivity };
            (policy.severity, policy.instant_severity) = (
                policy.severity / unless(policy.set.severity),
                policy.instant_severity / unless(policy.set.instant_severity),
            );
        }
        policy.tune = policy.tune.filter(|_| policy.is_tunable());
        policy.has_checks = policy.min.or(policy.max).is_some() || policy.accumulates();
        if self.owner == Owner::Group && !policy.set.deviation {
            // A mean of many has so little noise that the least change stands out.
            policy.min_relative_deviation = match policy.role() {
                Role::Latency | Role::Saturation => 0.2,
                Role::Traffic => 0.3,
                _ => 0.0,
            };
        }
        policy
    }
}

fn performance_of(metric: &str) -> Option<&'static Metric> {
    Metric::named(metric.strip_prefix("score.")?)
}

/// Whether that statistic of each feature is watched with no rule.
pub(crate) fn is_watched_by_default(statistic: &str) -> bool {
    statistic == "mean" || statistic.ends_with("coverage")
}

/// Whether a model's statistic is one to watch under the rules that match it. AlerTiger 3.3.2 watches the mean and the
/// coverage, and performance is watched too. A rule can list others, or name one in a `metric` pattern.
fn is_watched<'a>(metric: &str, rules: impl DoubleEndedIterator<Item = &'a Rule> + Clone) -> bool {
    let statistic = metric.rsplit('.').next().unwrap_or_default();
    let names_it =
        |pattern: &String| pattern.rsplit('.').next() == Some(statistic) && WildMatch::new(pattern).matches(metric);
    let listed = rules.clone().rev().find_map(|rule| rule.statistics.as_ref());
    let is_default = is_watched_by_default(statistic) || performance_of(metric).is_some();
    listed.map_or(is_default, |listed| listed.matches(statistic)) || rules.flat_map(|rule| &rule.metric.0).any(names_it)
}
