//! Whose trouble an anomaly is: the group's, a member's, or nobody's.
//!
//! What all members do together is for the group's series to judge, which has more history and less noise. What one
//! does alone is that member's, and no trouble of the group.

use watchfire_types::{Anomaly, Time, detectors, metric};

use super::Fleet;
use super::clock::{Clock, RECENT};
use super::member::Column;
use super::peers::{FEWEST_PEERS, Summary, median};
use super::warm_up::{self, Start};
use crate::Role;
use crate::config::policy::Policy;
use crate::config::settings::Timing;
use crate::series::Series;
use crate::series::episode::Excuse;
use watchfire_detectors_core::role::Resource;

/// A move that does no harm by its role is still reported from this many times on.
const EXTREME: f64 = 3.0;
/// A change of load is one from this many times on, and explains this many times itself.
const MARGIN: f64 = 1.1;
/// While members are new, a metric that follows the load or has no known role may be off by this many times.
const MILD: f64 = 1.2;
/// From a change of the load by this many times on, a noisy member is allowed its noise on top.
const SURGE: f64 = 1.3;
/// A pod fails its first and last scrapes, so in a group of pods a probe must fail for this many steps.
const DOWN_STEPS: usize = 3;
/// Members move together if their mean distance from their usual places is under this.
const ALIKE: f64 = 0.15;
/// A member has moved by itself if it is this many times that distance away.
const SPREADS: f64 = 4.0;

/// Whose matter a member's anomaly is.
pub(in crate::alert) enum Matter {
    Own,
    /// With why.
    Group(&'static str),
}

/// How many times the load on each member is what it has lately or usually been: the least and the most of that.
#[derive(Clone, Copy)]
pub(super) struct Load {
    /// Against any recent step, and against most of them.
    sudden: [f64; 2],
    steady: [f64; 2],
}

impl Default for Load {
    fn default() -> Self {
        Self { sudden: [1.0; 2], steady: [1.0; 2] }
    }
}

impl Load {
    pub(super) fn new(recent: &[f32; RECENT], usual: Option<f64>, clock: &Clock) -> Self {
        let mut all: [f64; RECENT] =
            std::array::from_fn(|back| recent[clock.place(back.min(clock.known() - 1))].into());
        let now = all[0];
        let range = |before: &mut dyn Iterator<Item = f64>| {
            let ratios =
                before.chain(usual).map(|before| now / before).filter(|ratio| ratio.is_finite() && *ratio >= 0.0);
            ratios.fold([1.0f64; 2], |[least, most], ratio| [least.min(ratio), most.max(ratio)])
        };
        // Old and new members overlap for a step, which halves the load on each.
        let sudden = range(&mut all.windows(2).map(|pair| pair[0].max(pair[1])));
        Self { sudden, steady: range(&mut median(&mut all).into_iter()) }
    }

    /// Whether a metric may have grown that many times for the load alone. Processor time follows it in full and at
    /// once; latency and memory do so `loosely`.
    fn explains(self, times: f64, loosely: bool) -> bool {
        let [least, most] = if loosely { self.steady } else { self.sudden };
        let power = if loosely { 0.5 } else { 1.0 };
        (most > MARGIN && (1.0..=MARGIN * most.powf(power)).contains(&times))
            || (least < 1.0 / MARGIN && (least.powf(power) / MARGIN..=1.0).contains(&times))
    }
}

/// Whether a metric follows the load loosely or in full; `None` if not at all.
fn follows_loosely(policy: &Policy) -> Option<bool> {
    match (policy.role(), policy.convention.resource) {
        _ if policy.convention.is_headroom => None,
        (Role::Latency, _) | (Role::Saturation, Resource::Memory) => Some(true),
        (Role::Saturation, Resource::Disk) | (Role::Errors | Role::Availability, _) => None,
        _ => Some(false),
    }
}

/// Whether a forecast has gone along with a harmless surge, and the value is only going back to what is usual.
fn is_return(value: f64, expected: f64, usual: f64) -> bool {
    (expected - usual).abs() > 0.2 * usual.abs()
        && (value - usual) / (expected - usual) > -0.3
        && (value - expected) * (usual - expected) > 0.0
}

impl Fleet {
    fn is_few(&self, named: usize) -> bool {
        (1..=(self.churn.count as usize / 4).max(1)).contains(&named) && self.churn.count > 1
    }

    /// Why a flag on one of the group's series is none of its trouble, if so. `members` is how many the value is the
    /// mean of, or 1 for a sum.
    pub(super) fn blame(
        &self,
        series: &Series,
        [value, expected]: [f64; 2],
        members: f64,
        summary: &Summary,
        load: Load,
    ) -> Option<Excuse> {
        let (policy, deviation, times) = (&series.policy, value - expected, value / expected);
        let is_loose = follows_loosely(policy).filter(|_| !policy.is_count());
        // Old members shared their load with the new ones at the end, so their level is too low a measure.
        let lessened = if summary.start.is_some() && times > MILD { times / MILD } else { times };
        let is_alone = series.is_added && self.churn.count == 1 && !self.is_in_flux();
        let is_starting = |start: Start| {
            let is_mild = policy.role() == Role::Other && (1.0 / MILD..MILD).contains(&times);
            is_mild || start.is_unknown && (1.0 / EXTREME..EXTREME).contains(&times) && !policy.is_count()
        };
        if series.is_added && policy.is_benign(deviation) && (1.0 / EXTREME..EXTREME).contains(&times) {
            Some(Excuse::Harmless)
        } else if series.usual(value).is_some_and(|usual| is_return(value, expected, usual.level)) {
            Some(Excuse::Return)
        } else if policy.is_probe() && self.is_in_flux() && !self.columns(&series.id.metric).any(|it| self.is_down(it))
        {
            Some(Excuse::Membership)
        } else if is_alone || self.is_few(summary.named) && summary.excess / (deviation * members) >= 0.5 {
            Some(Excuse::Member)
        } else if summary.start.is_some_and(is_starting) {
            Some(Excuse::WarmUp)
        } else if is_loose
            .is_some_and(|is_loose| load.explains(times, is_loose) || (!is_loose && load.explains(lessened, false)))
        {
            Some(Excuse::Load)
        } else {
            self.is_of_membership(&series.id.metric, deviation * members).then_some(Excuse::Membership)
        }
    }

    /// The same for an error ratio, given all members' errors.
    pub(super) fn blame_errors(&self, errors: f64, summary: Option<Summary>) -> Option<Excuse> {
        summary
            .filter(|summary| self.is_few(summary.named) && summary.named_sum >= errors / 2.0)
            .map(|_| Excuse::Member)
    }

    pub(super) fn position(&self, metric: &str) -> Option<usize> {
        self.metrics.binary_search_by(|known| known.name[..].cmp(metric)).ok()
    }

    fn columns(&self, metric: &str) -> impl Iterator<Item = &Column> {
        let at = self.position(metric);
        self.members.iter().filter_map(move |member| member.column(at?))
    }

    fn is_in_flux(&self) -> bool {
        !self.churn.is_static() || self.members.iter().any(|member| member.born.is_some())
    }

    /// Whether a probe has failed for longer than it does while a member starts or stops.
    fn is_down(&self, column: &Column) -> bool {
        (0..DOWN_STEPS).all(|back| column.recent[self.clock.place(back)] < 1.0)
    }

    /// Whether members have come or gone of late, and those that stayed did not make half of that change in all.
    fn is_of_membership(&self, metric: &str, change: f64) -> bool {
        let (back, clock) = ((self.clock.ticks - self.churn.changed) as usize + 2, &self.clock);
        let Some(at) = self.position(metric).filter(|_| back < clock.known()) else { return false };
        let columns = self.members.iter().filter_map(|member| member.column(at));
        let moves =
            Vec::from_iter(columns.map(|column| [0, back].map(|back| f64::from(column.recent[clock.place(back)]))));
        let stayed = Vec::from_iter(moves.iter().map(|[now, before]| now - before).filter(|moved| !moved.is_nan()));
        // New members that are worse than the old ones are trouble all the same.
        let has_only_lost = moves.iter().all(|[now, before]| now.is_nan() || !before.is_nan());
        let is_unlike = self.metrics[at].likeness.is_unlike();
        !stayed.is_empty()
            && stayed.len() < moves.len()
            && (has_only_lost || is_unlike)
            && stayed.iter().sum::<f64>() / change < 0.5
    }

    /// How the newest members came, for a report on their being worse.
    pub(super) fn release(&self) -> String {
        match &self.churn.versions {
            [Some(before), Some(newest)] if before != newest => {
                format!("The members of version {newest} are worse than those of {before} were.")
            }
            _ => "The members that have just started are worse than those before them were.".into(),
        }
    }

    /// Whether a member is too new for its own detector to be trusted over its peers.
    pub(super) fn defers(&self, member: usize, metric: usize, step: i64, timing: &Timing) -> bool {
        let member = &self.members[member];
        let has_peers = self.churn.count as usize >= FEWEST_PEERS && self.metrics[metric].likeness.is_known();
        warm_up::age(member, step, timing).is_some()
            || (has_peers && !self.churn.is_static() && !self.churn.is_lasting(member, timing))
    }

    /// Whose matter a member's own anomaly is; `None` if the fleet cannot say. `is_new` is false when it is looked at
    /// again.
    pub(in crate::alert) fn attribute(
        &self,
        anomaly: &Anomaly,
        source: &str,
        is_new: bool,
        step: i64,
        timing: &Timing,
    ) -> Option<Matter> {
        let total = self.total(&anomaly.metric).filter(|total| total.is_warm() && total.last_step() == step)?;
        let (place, clock) = (self.find(&anomaly.entity, source)?, &self.clock);
        if anomaly.detector == detectors::LEAK {
            return total.is_anomalous().then_some(Matter::Group("the group's own series has an anomaly too"));
        }
        let (value, expected) = anomaly
            .value
            .zip(anomaly.expected)
            .filter(|_| anomaly.lower.is_some() && anomaly.detector != detectors::PEERS)?;
        let errors = metric::source_of(&anomaly.metric).filter(|_| anomaly.detector == detectors::RATIO);
        let at = self.position(errors.as_ref().unwrap_or(&anomaly.metric))?;
        let (metric, column) = (&self.metrics[at], self.members[place].column(at)?);
        let is_shared = |(onset, is_up): (Time, bool)| {
            (onset.0 - anomaly.start.0).abs() <= timing.together() && is_up == (value > expected)
        };
        if !column.policy.diversity || column.recent[clock.place(0)].is_nan() {
            return None;
        } else if column.policy.is_probe() && self.is_in_flux() {
            return Some(if self.is_down(column) {
                Matter::Own
            } else {
                Matter::Group("it may be starting or stopping")
            });
        } else if total.onset().is_some_and(is_shared) {
            // Diversity will put it in the group's report.
            return Some(Matter::Own);
        } else if self.defers(place, at, step, timing) {
            return Some(Matter::Group("it is a new member, and is judged by its peers and its group's series"));
        } else if self.is_of_load(&column.policy, value / expected, metric.likeness.spread) {
            return Some(Matter::Group("the load on each member has changed as much"));
        } else if !metric.likeness.is_known()
            || metric.likeness.spread > ALIKE
            || self.churn.count < 2
            || column.offset.is_nan()
        {
            return None;
        }
        let has_moved_alone = |back: usize| {
            let (own, implied) = self.against_peers(column, at, back);
            let padding = metric.padding(&column.policy);
            let is_far = ((own + padding) / (implied + padding)).ln().abs() >= SPREADS * metric.likeness.spread;
            let share = if errors.is_some() { 1.0 - implied / own } else { (own - implied) / (value - expected) };
            share >= 0.5 && is_far || own.is_nan() || implied + padding <= 0.0
        };
        // A high percentile jumps for a step whenever a few requests are slow.
        let may_be_blip = column.policy.role() == Role::Latency && column.policy.heeds_blips && anomaly.steps < 2;
        Some(if has_moved_alone(0) && ((is_new && !may_be_blip) || has_moved_alone(1)) {
            Matter::Own
        } else if has_moved_alone(0) {
            Matter::Group("it has stood out from its peers for one step only")
        } else {
            Matter::Group("its peers moved with it, so it is for its group's series to judge")
        })
    }

    /// Whether a change of the load on each member explains that one's value is that many times what was expected.
    fn is_of_load(&self, policy: &Policy, times: f64, spread: f64) -> bool {
        let load = self.load();
        follows_loosely(policy).is_some_and(|is_loose| {
            let noise = (SPREADS / 2.0 * spread.min(0.5)).exp();
            let (change, least) = if times > 1.0 {
                (load.sudden[1], (times / noise).max(1.0))
            } else {
                (1.0 / load.sudden[0], (times * noise).min(1.0))
            };
            change >= SURGE && load.explains(least, is_loose)
        })
    }

    /// A member's value some steps back, and what its peers' values make of it.
    fn against_peers(&self, column: &Column, metric: usize, back: usize) -> (f64, f64) {
        let place = self.clock.place(back);
        let [own, centre] = [column.recent[place], self.metrics[metric].likeness.centres[place]].map(f64::from);
        let usual = f64::from(column.offset).exp();
        // Of two members, the median is their mean.
        (own, if self.churn.count == 2 { (2.0 * centre - own) * usual / (2.0 - usual) } else { centre * usual })
    }
}
