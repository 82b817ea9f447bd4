//! Finds the member that differs from the others of its group, which takes no history of its own.
//!
//! A member's distance is the logarithm of its ratio to the median. An old member has its own usual distance, so a
//! primary may differ from its replicas. A new one may have any distance that the group has known.

use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, Chart, ChartPoint, Evidence, SeriesId, Time, build, detectors, words};

use super::clock::RECENT;
use super::member::{Column, Metric, Sample};
use super::warm_up::{self, Start};
use super::{Context, Fleet, Troubled};
use crate::Role;
use crate::config::harm::harm;
use crate::config::policy::Policy;
use crate::daily::DailyPeaks;
use crate::messages::signal::{AnomalyUpdate, Onset, Outcome, Thresholds};
use crate::series::recovery::{ACCEPT_AFTER, is_outage};
use crate::series::subject::Subject;

/// With two, neither is the odd one.
pub(super) const FEWEST_PEERS: usize = 3;
/// The steps that it takes to know how alike members are, and a member's own distance.
const LEARNING_STEPS: u32 = 24;
const OWN_STEPS: u8 = 12;
/// A member is odd at this many times the mean distance.
const SPREADS: f64 = 6.0;
/// No role makes a distance under this odd.
const SLIGHT: f64 = 0.048;
/// Errors are compared as if each member had this many more, since a few mean nothing.
const FEW_ERRORS: f64 = 3.0;

/// How alike the members are in one metric.
#[derive(Default, Persist)]
#[persist(v2::Likeness)]
pub(super) struct Likeness {
    steps: u32,
    /// The mean size of a member's distance, beyond its usual one.
    pub(super) spread: f64,
    /// The lowest and highest of the usual distances, of late.
    known: [f64; 2],
    /// How far some member stood out on each day. A nightly backup on one replica is a habit.
    peaks: DailyPeaks,
    /// The medians.
    pub(super) centres: [f32; RECENT],
}

/// A member's open anomaly for differing.
#[derive(Persist)]
#[persist(v2::Oddity)]
pub(super) struct Oddity {
    pub(super) anomaly: Anomaly,
    /// For how many steps it has been like the others again.
    calm: u32,
}

/// What comparing the members says of a metric in one step.
#[derive(Clone, Copy)]
pub(super) struct Summary {
    pub(super) start: Option<Start>,
    /// How many members are, or are about to be, reported by name; and how far they are from their peers in all.
    pub(super) named: usize,
    pub(super) excess: f64,
    pub(super) named_sum: f64,
}

/// One member against its peers in one step.
struct Comparison {
    value: f64,
    expected: f64,
    /// Beyond what is usual for it; and the least of that which is odd.
    distance: f64,
    limit: f64,
    peers: usize,
}

pub(super) fn median(values: &mut [f64]) -> Option<f64> {
    let (middle, is_even) = (values.len().checked_sub(1).map(|_| values.len() / 2)?, values.len().is_multiple_of(2));
    let (lower, &mut upper, _) = values.select_nth_unstable_by(middle, f64::total_cmp);
    Some(if is_even { (lower.iter().copied().fold(f64::MIN, f64::max) + upper) / 2.0 } else { upper })
}

impl Likeness {
    pub(super) fn is_known(&self) -> bool {
        self.steps >= LEARNING_STEPS
    }

    /// Whether some members have always differed much from others.
    pub(super) fn is_unlike(&self) -> bool {
        self.known[1] - self.known[0] > 0.4
    }
}

impl Metric {
    /// What is added to its values before they are divided.
    pub(super) fn padding(&self, policy: &Policy) -> f64 {
        if policy.role() == Role::Errors && policy.is_count() {
            FEW_ERRORS * self.quantum.clamp(1e-9, 1.0)
        } else {
            0.0
        }
    }
}

/// The logarithm of a value's ratio to the median.
fn distance_of(value: f64, centre: f64, padding: f64) -> f64 {
    f64::from((((value + padding) / (centre + padding)) as f32).clamp(0.01, 100.0).ln())
}

impl Column {
    /// Learns its usual distance, as a mean over `horizon` steps at most.
    fn learn(&mut self, whole: f64, likeness: &mut Likeness, horizon: i64) {
        if self.seen >= OWN_STEPS {
            let usual = f64::from(self.offset);
            likeness.known = [likeness.known[0].min(usual), likeness.known[1].max(usual)];
        }
        self.seen = self.seen.saturating_add(1);
        let steps = if self.seen < u8::MAX { self.seen.into() } else { horizon };
        self.offset += (whole as f32 - self.offset) / steps as f32;
    }
}

/// The least distance with that sign that is worth a report. A new version is held to less.
fn least_distance(policy: &Policy, sign: f64, is_new_version: bool) -> f64 {
    let is_muted = !policy.direction.heeds(sign) || policy.is_harmless(sign);
    let times: f64 = match policy.role() {
        _ if is_muted => f64::INFINITY,
        Role::Saturation if policy.is_benign(sign) => f64::INFINITY,
        _ if policy.is_benign(sign) => 3.0,
        Role::Errors => 3.0,
        Role::Traffic => 2.0,
        Role::Availability => 1.05,
        Role::Latency if is_new_version => 1.25,
        Role::Latency | Role::Saturation => 1.4,
        _ => 1.5,
    };
    times.ln()
}

impl Fleet {
    /// Compares the members in the metric at that place.
    pub(super) fn compare(
        &mut self,
        at: usize,
        samples: &mut [Sample],
        troubled: &Troubled<'_>,
        context: &mut Context<'_>,
    ) -> Option<Summary> {
        let is_calm = self.total(&self.metrics[at].name).is_none_or(|total| !total.is_anomalous());
        let (step, timing, metric) = (context.slot.index, context.timing, &mut self.metrics[at]);
        let policy = &self.members[samples[0].member as usize].columns.0[samples[0].column as usize].policy;
        // Errors are too few to learn a warm-up from, and being down is no way to warm up.
        let (padding, is_steady) = (metric.padding(policy), matches!(policy.role(), Role::Errors | Role::Availability));
        let start = if is_steady { None } else { metric.warm_up.step(samples, &self.members, is_calm, step, timing) };
        let settled = |sample: &Sample| match sample.warming.filter(|_| sample.is_fresh())? {
            0.0 => Some(sample.value),
            warming => Some(sample.value / warming.exp()),
        };
        let mut values = Vec::with_capacity(samples.len());
        values.extend(samples.iter().filter_map(settled));
        let centre = median(&mut values);
        metric.likeness.centres[self.clock.place(0)] = centre.map_or(f32::NAN, |centre| centre as f32);
        let mut summary = Summary { start, named: 0, excess: 0.0, named_sum: 0.0 };
        let Some(centre) = centre else { return Some(summary) };
        if start.is_none() {
            metric.warm_up.follow(step, centre);
        }
        metric.warm_up.learn_drift(&metric.likeness.centres, &self.clock, timing);
        let (peers, is_positive) =
            (values.len() - 1, centre + padding > 0.0 && values.iter().all(|&value| value >= 0.0));
        let (mut residuals, mut count, troubled) = (0.0, 0.0, troubled.0.get(&metric.name));
        let (is_plain, horizon) = (is_positive && troubled.is_none(), timing.steps_in(2880, 255));
        for sample in samples.iter().filter(|sample| peers > 0 && sample.is_fresh() && sample.warming.is_some()) {
            if let Some(distance) = is_plain.then(|| self.follow_steady(at, sample, centre, horizon)).flatten() {
                (residuals, count) = (residuals + distance.abs(), count + 1.0);
                continue;
            }
            let (member, name) = (sample.member as usize, &self.members[sample.member as usize].name[..]);
            let is_troubled =
                troubled.is_some_and(|names| names.contains(name)) && !self.defers(member, at, step, timing);
            let comparison =
                is_positive.then(|| self.measure(at, sample, (centre, peers), start, is_troubled, context));
            if let Some(comparison) = comparison.as_ref().filter(|_| !is_troubled) {
                let column = &self.members[sample.member as usize].columns.0[sample.column as usize];
                if column.seen > 3 && column.streak == 0 {
                    (residuals, count) = (residuals + comparison.distance.abs(), count + 1.0);
                }
            }
            let is_odd =
                comparison.as_ref().is_some_and(|comparison| self.judge_oddity(at, sample, comparison, context));
            if is_odd || is_troubled {
                // Of two, the median lies halfway to the odd one.
                let share = if peers == 1 { 2.0 } else { 1.0 };
                summary.excess += share * (sample.value - comparison.map_or(centre, |comparison| comparison.expected));
                (summary.named, summary.named_sum) = (summary.named + 1, summary.named_sum + sample.value);
            }
        }
        let likeness = &mut self.metrics[at].likeness;
        if count > 0.0 {
            likeness.steps = likeness.steps.saturating_add(1);
            let rate = 1.0 / f64::from(likeness.steps).min(timing.steps_in(1440, 100) as f64);
            // The median is one of the members, or lies between two.
            likeness.spread += rate * (residuals / count * (1.0 + 1.0 / peers as f64) - likeness.spread);
            likeness.known = likeness.known.map(|edge| edge * (1.0 - rate / 14.0));
            likeness.peaks.note(context.slot.start, 0.0);
        }
        Some(summary)
    }

    /// A short way for nearly every sample: that of a settled member in its usual place. Gives its distance from there.
    #[inline]
    fn follow_steady(&mut self, at: usize, sample: &Sample, centre: f64, horizon: i64) -> Option<f64> {
        let (metric, member) = (&mut self.metrics[at], &mut self.members[sample.member as usize]);
        let column = &mut member.columns.0[sample.column as usize];
        if column.seen < OWN_STEPS || column.streak != 0 || !member.odd.is_empty() || sample.warming != Some(0.0) {
            return None;
        }
        let whole = distance_of(sample.value, centre, metric.padding(&column.policy));
        let distance = whole - f64::from(column.offset);
        (distance.abs() <= SLIGHT.max(SPREADS * metric.likeness.spread)).then(|| {
            column.learn(whole, &mut metric.likeness, horizon);
            distance
        })
    }

    /// Holds a member against the median, moves its streak on, and learns its usual distance.
    fn measure(
        &mut self,
        at: usize,
        sample: &Sample,
        (centre, peers): (f64, usize),
        start: Option<Start>,
        is_troubled: bool,
        context: &Context<'_>,
    ) -> Comparison {
        let (metric, member) = (&mut self.metrics[at], &mut self.members[sample.member as usize]);
        let is_new = warm_up::age(member, context.slot.index, context.timing).is_some();
        let is_new_version =
            is_new && member.version().is_some() && member.version() != self.churn.versions[0].as_deref();
        // Lasting hosts that have always differed much are no measure for each other, and each has its own history.
        let is_apart =
            metric.likeness.is_unlike() && (self.churn.is_static() || self.churn.is_lasting(member, context.timing));
        let is_open = !member.odd.is_empty() && member.odd.contains_key(&metric.name);
        let (column, warming) = (&mut member.columns.0[sample.column as usize], sample.warming.unwrap_or(0.0));
        let (padding, likeness) = (metric.padding(&column.policy), &mut metric.likeness);
        let whole = distance_of(sample.value, centre, padding) - warming;
        let is_settled = column.seen >= OWN_STEPS;
        let is_newborn = !is_settled && member.born.is_some() && (is_new || column.streak != 0 || is_open);
        let usual = if is_newborn { whole.clamp(likeness.known[0], likeness.known[1]) } else { column.offset.into() };
        let (distance, policy) = (whole - usual, &column.policy);
        let limit =
            least_distance(policy, distance, is_new_version).max(SPREADS * likeness.spread) + 0.35 * warming.abs();
        // While most members are new, it is for the group's series to say that they differ.
        let is_outnumbered = start.is_some_and(|start| start.expected.is_some()) && !is_new;
        let is_comparable = is_newborn || (is_settled && !is_apart);
        let is_judged = likeness.is_known() && peers + 1 >= FEWEST_PEERS && is_comparable && !is_outnumbered;
        let sign = if distance > 0.0 { 1 } else { -1 };
        column.streak = match is_judged && !is_troubled && !policy.ignore && distance.abs() > limit {
            true if column.streak.signum() == sign => column.streak.saturating_add(sign).max(-i8::MAX),
            true => sign,
            false => 0,
        };
        if is_troubled && !is_open {
            // Its own detector has it. Wherever that leaves it is its usual distance afterwards.
            column.seen = 0;
        } else if column.streak == 0 && !is_open {
            column.learn(whole, likeness, context.timing.steps_in(2880, 255));
        }
        let expected = (centre + padding) * f64::from(((usual + warming) as f32).exp()) - padding;
        Comparison { value: sample.value, expected, distance, limit, peers }
    }

    /// Opens, refreshes or closes the member's anomaly. True if it has one, or may soon.
    fn judge_oddity(&mut self, at: usize, sample: &Sample, comparison: &Comparison, context: &mut Context<'_>) -> bool {
        let (metric, member) = (&mut self.metrics[at], &mut self.members[sample.member as usize]);
        let (column, time) = (&mut member.columns.0[sample.column as usize], Time(context.slot.start));
        if column.streak == 0 && member.odd.is_empty() {
            return false;
        }
        let (&Comparison { value, expected, distance, limit, .. }, policy) = (comparison, &column.policy);
        let (anomaly, outcome) = if let Some(Oddity { anomaly, calm }) = member.odd.get_mut(&metric.name) {
            let worst = anomaly.value.zip(anomaly.expected).map_or(0.0, |(value, expected)| value - expected);
            let is_like = distance * worst.signum() < least_distance(policy, worst, false).min(limit) / 2.0;
            (*calm, anomaly.steps) = if is_like { (*calm + 1, anomaly.steps) } else { (0, anomaly.steps + 1) };
            let outcome = if *calm >= policy.close_after {
                Some(Outcome::Recovered)
            } else if time.0 - anomaly.start.0 >= ACCEPT_AFTER && !is_like && !is_outage(value, expected, policy) {
                (column.seen, column.streak, member.born) = (0, 0, None);
                Some(Outcome::NewLevel { before: expected, now: value })
            } else if distance.abs() * 0.6 / limit > 1.2 * anomaly.severity && (value - expected) * worst > 0.0 {
                comparison.describe(anomaly);
                None
            } else {
                return true;
            };
            (anomaly.clone(), outcome)
        } else {
            let (steps, needed) =
                (i64::from(column.streak.abs()), context.timing.steps_in(5, 3).min(60).max(policy.duration.into()));
            if steps < needed {
                return steps > 0;
            }
            let habit = metric.likeness.peaks.recurring().filter(|_| !is_outage(value, expected, policy));
            if steps < 2 * needed {
                metric.likeness.peaks.note(time.0, distance.abs());
            }
            let is_small = (value - expected).abs() < policy.least_deviation(expected)
                || distance.abs() * 0.6 / limit < policy.severity;
            if is_small || habit.is_some_and(|habit| distance.abs() < 1.3 * habit) {
                return false;
            }
            let id = build!(SeriesId {
                group: self.group.clone(),
                entity: member.name.clone(),
                metric: metric.name.clone()
            });
            let granularity = 1 + policy.roll_up.as_ref().map_or(0, Vec::len);
            let subject = Subject { id: &id, policy, feature: None, granularity, is_rollup: false, is_ratio: false };
            let start = Time(context.timing.grid.start(context.slot.index + 1 - steps));
            let mut anomaly =
                build!(Anomaly { steps, evidence: Evidence::Shift, ..subject.finding(detectors::PEERS, start) });
            comparison.describe(&mut anomaly);
            context.output.anomalies.push(anomaly.clone());
            member.odd.insert(metric.name.clone(), Oddity { anomaly: anomaly.clone(), calm: 0 });
            (anomaly, None)
        };
        let (member, policy) = (sample.member as usize, std::sync::Arc::clone(&column.policy));
        match outcome {
            Some(outcome) => self.end_oddity(member, &anomaly.metric, outcome, context),
            None => {
                let update = self.oddity_update(
                    anomaly,
                    &self.members[member].columns.0[sample.column as usize],
                    &policy,
                    comparison,
                    context,
                );
                let (name, labels) = (&self.members[member].name, self.members[member].labels.clone());
                context.signals.push(self.signal(name, labels, vec![update], context.slot));
            }
        }
        outcome.is_none()
    }

    pub(super) fn end_oddity(&mut self, member: usize, metric: &str, outcome: Outcome, context: &mut Context<'_>) {
        let Some(Oddity { anomaly, calm }) = self.members[member].odd.remove(metric) else { return };
        let (mut update, member) = (AnomalyUpdate::bare(anomaly, Thresholds::default()), &self.members[member]);
        update.close(Time(context.timing.grid.start(member.last - i64::from(calm))), outcome);
        context.output.anomalies.push(update.anomaly.clone());
        context.signals.push(self.signal(&member.name, member.labels.clone(), vec![update], context.slot));
    }

    /// With a chart of its latest values, in a band about those of its peers.
    fn oddity_update(
        &self,
        anomaly: Anomaly,
        column: &Column,
        policy: &Policy,
        comparison: &Comparison,
        context: &Context<'_>,
    ) -> AnomalyUpdate {
        let (centres, clock) = (&self.metrics[column.metric as usize].likeness.centres, &self.clock);
        let [own, reach] =
            [if column.seen >= OWN_STEPS { f64::from(column.offset) } else { 0.0 }, comparison.limit].map(f64::exp);
        let point = |back: usize| {
            let [value, expected] =
                [column.recent[clock.place(back)].into(), own * f64::from(centres[clock.place(back)])];
            let (time, band) =
                (Time(context.timing.grid.start(clock.step(back))), [expected / reach, expected, expected * reach]);
            build!(ChartPoint {
                time,
                value,
                band: expected.is_finite().then_some(band),
                is_flagged: time >= anomaly.start
            })
        };
        let points = Vec::from_iter((0..clock.known()).rev().map(point).filter(|point| point.value.is_finite()));
        let values = |is_flagged| {
            points.iter().filter(|point| point.is_flagged == is_flagged).map(|point| point.value as f32).collect()
        };
        let onset = Onset { before: values(false), after: values(true) };
        let chart = build!(Chart { metric: anomaly.metric.clone(), step_millis: self.substream.step.millis(), points });
        let reason = format!(
            "{} has differed from its peers for {}, and they are usually alike.",
            anomaly.entity,
            words::duration(anomaly.steps * chart.step_millis)
        );
        let thresholds = Thresholds {
            concurrency: policy.concurrency,
            quorum: policy.fixed_quorum(),
            ..Thresholds::for_no_data(policy)
        };
        let harm = harm(&anomaly, policy, self.substream.step);
        AnomalyUpdate {
            chart: Some(chart),
            onset,
            harm,
            reason: Some(reason),
            ..AnomalyUpdate::bare(anomaly, thresholds)
        }
    }
}

impl Comparison {
    /// Makes this step the anomaly's worst.
    fn describe(&self, anomaly: &mut Anomaly) {
        let (&Self { value, expected, distance, limit, peers }, reach) = (self, self.limit.exp());
        (anomaly.value, anomaly.expected, anomaly.severity) =
            (Some(value), Some(expected), distance.abs() * 0.6 / limit);
        (anomaly.lower, anomaly.upper) = (Some(expected / reach), Some(expected * reach));
        let [own, others] = [value, expected].map(|number| words::number_beside(number, value - expected));
        anomaly.note = Some(format!("It is {own}. Going by its {peers} peers, it would be about {others}."));
    }
}
