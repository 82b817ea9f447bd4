//! The report's normal, which is fixed when an anomaly begins. A detector soon learns a new level, and its anomaly
//! closes. The report goes on until the value is back, or its new level has been accepted.

use watchfire_detectors_core::{Evidence as Seen, Usual, Verdict};
use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, AnomalyStatus, Evidence, Pattern, Time, build};

use crate::Role;
use crate::config::policy::Policy;
use crate::messages::signal::Outcome;
use watchfire_detectors_core::role::Unit;

const HOUR: i64 = 3_600_000;
/// A level that has held for this long is accepted.
pub(crate) const ACCEPT_AFTER: i64 = 24 * HOUR;
/// From here on, earlier days may be a part of the trouble.
const SEASON_HOLDS_FOR: i64 = 23 * HOUR;
/// A value is back once it is in its band, and nearer to normal than to its worst; or once this share of the worst deviation is left, and that is no more than
/// this share of the normal value.
const LEFT_OF_WORST: f64 = 0.25;
const LEFT_OF_NORMAL: f64 = 0.2;
/// The worst value is told again when its deviation has grown this many times.
const WORSE: f64 = 1.1;
/// A level has not held if its deviation has grown this many times.
const MOVED: f64 = 1.25;
/// The same for what fills up, which may do so over weeks.
const FILLED: f64 = 1.05;

/// What was normal when a series left it.
#[derive(Clone, Copy, Persist)]
#[persist(v2::Normal)]
pub(crate) struct Normal {
    pub(super) level: f64,
    /// What earlier days held then, if it has a season.
    pub(super) usual: Option<f64>,
    /// From the level to the edge of the band that it left by, with that edge's sign.
    pub(super) reach: f64,
    pub(super) since: Time,
}

impl Normal {
    /// The level as it would be now.
    fn at(&self, time: Time, usual: Option<Usual>) -> f64 {
        match self.usual.zip(usual).filter(|_| time.0 - self.since.0 < SEASON_HOLDS_FOR) {
            Some((then, now)) if then > 0.0 && self.level > 0.0 => now.level * self.level / then,
            Some((then, now)) => now.level + self.level - then,
            None => self.level,
        }
    }

    /// How far a value is past a level, on the side that the series left by.
    fn past(&self, value: f64, level: f64) -> f64 {
        (value - level) * self.reach.signum()
    }

    /// Follows a move that was too small for its rule, since a forecast would go along with all that comes after.
    /// Gives a flag once the move is large enough. `Err` if there is nothing left to follow.
    pub(super) fn as_anchor(
        &self,
        (time, value): (Time, f64),
        usual: Option<Usual>,
        policy: &Policy,
    ) -> Result<Option<Verdict>, ()> {
        let (expected, reach) = (self.at(time, usual), self.reach.abs());
        let lasts = if usual.is_some_and(|usual| usual.is_seasonal) { SEASON_HOLDS_FOR } else { 30 * ACCEPT_AFTER };
        let past = self.past(value, expected);
        if past <= reach || time.0 - self.since.0 >= lasts {
            return Err(());
        }
        let (lower, upper, score) = (expected - reach, expected + reach, (past / reach).min(1000.0));
        let verdict = build!(Verdict { expected, lower, upper, score, evidence: Seen::Drift });
        Ok((past >= policy.least_deviation(expected)).then_some(verdict))
    }
}

/// Whether a value means that the thing measured has stopped working. Time alone never makes that normal.
pub(crate) fn is_outage(value: f64, normal: f64, policy: &Policy) -> bool {
    let whole = if policy.convention.unit == Unit::Percent { 100.0 } else { 1.0 };
    match policy.role() {
        Role::Availability => normal > 0.0 && value <= normal / 2.0,
        Role::Traffic => normal > 0.0 && value <= normal / 50.0,
        Role::Errors => policy.convention.is_share() && value >= (whole / 2.0f64).max(10.0 * normal),
        Role::Saturation if policy.convention.is_headroom => normal > 0.0 && value <= normal / 50.0,
        Role::Saturation => policy
            .convention
            .full(normal)
            .is_some_and(|full| (0.99..1.01).contains(&(value / full)) && normal < 0.95 * full),
        Role::Latency => false,
        _ => value == 0.0 && normal != 0.0,
    }
}

/// An anomaly, from when it opens until its value is back.
#[derive(Persist)]
#[persist(v2::Displacement)]
pub(super) struct Displacement {
    /// As its report has it: open, and with its worst value so far.
    pub(super) anomaly: Anomaly,
    normal: Normal,
    /// Whether it is still open on its topic.
    pub(super) is_flagged: bool,
    /// The latest value that was not back.
    last: (Time, f64),
    /// Since when it has not moved further, and its deviation then.
    level: (Time, f64),
    /// For how many steps it has been back, and has not changed at all.
    calm: u32,
    still: u32,
}

/// What a step does to a displacement.
pub(super) enum Turn {
    None,
    Worse,
    Ended(Outcome),
}

fn size(anomaly: &Anomaly) -> f64 {
    anomaly.value.zip(anomaly.expected).map_or(0.0, |(value, expected)| (value - expected).abs())
}

impl Displacement {
    pub(super) fn new(anomaly: Anomaly, normal: Normal, last: (Time, f64)) -> Self {
        Self { level: (last.0, size(&anomaly)), anomaly, normal, is_flagged: true, last, calm: 0, still: 0 }
    }

    pub(super) fn is_back(&self, policy: &Policy) -> bool {
        self.calm >= policy.close_after.min(3)
    }

    /// The lower edge, the expected value and the upper edge that it would have at that time, had nothing happened.
    pub(super) fn band(&self, time: Time, usual: Option<Usual>) -> Option<[f64; 3]> {
        let (Anomaly { lower, expected, upper, .. }, level) = (&self.anomaly, self.normal.at(time, usual));
        Some([(*lower)?, (*expected)?, (*upper)?].map(|edge| edge + level - expected.unwrap_or(level)))
    }

    pub(super) fn outcome(&self) -> Option<Outcome> {
        (!self.is_flagged).then_some(Outcome::Displaced(self.last.1))
    }

    /// Whether a flag is for no more than a move back towards normal.
    pub(super) fn is_return(&self, value: f64, verdict: &Verdict) -> bool {
        let overshoot = -self.normal.past(value, self.normal.level);
        !self.is_flagged && self.normal.past(value, verdict.expected) < 0.0 && overshoot <= size(&self.anomaly) / 2.0
    }

    /// The detector's latest event, with the worst value that either has seen.
    pub(super) fn merged(&self, event: Anomaly) -> Anomaly {
        let Anomaly { value, expected, lower, upper, .. } = self.anomaly;
        if size(&self.anomaly) > WORSE * size(&event) {
            build!(Anomaly { value, expected, lower, upper, ..event })
        } else {
            event
        }
    }

    /// The anomaly has closed on its topic, and the value is not back.
    pub(super) fn linger(&mut self, closed: Anomaly) {
        let (status, pattern) = (AnomalyStatus::Open, Pattern::LevelShift);
        (self.anomaly, self.is_flagged) =
            (build!(Anomaly { status, pattern, end: None, ..self.merged(closed) }), false);
    }

    pub(super) fn closed(self) -> Anomaly {
        build!(Anomaly { status: AnomalyStatus::Closed, end: Some(self.last.0), ..self.anomaly })
    }

    /// `is_newest` is false while a later anomaly is open, which has the credit for what gets worse.
    pub(super) fn follow(
        &mut self,
        (time, value): (Time, f64),
        usual: Option<Usual>,
        policy: &Policy,
        is_newest: bool,
    ) -> Turn {
        let (normal, level) = (self.normal.at(time, usual), self.normal.level);
        let (past, worst) = (self.normal.past(value, normal), size(&self.anomaly));
        self.still = if value == self.last.1 { self.still.saturating_add(1) } else { 0 };
        let is_stuck = self.anomaly.evidence == Evidence::Flatline && self.still > 0;
        let is_down = is_stuck || (self.normal.past(value, level) > 0.0 && is_outage(value, level, policy));
        let slack = match policy.role() {
            Role::Availability => 0.0,
            _ => (LEFT_OF_WORST * worst).min(LEFT_OF_NORMAL * level.abs()),
        };
        // A band from the day's peak must not cover all of the night's level.
        let shrinking = if level > 0.0 { (normal / level).clamp(0.0, 1.0) } else { 1.0 };
        if past <= self.normal.reach.abs().min(worst / 2.0).max(slack) * shrinking && !is_down {
            self.calm += 1;
            return if !self.is_flagged && self.calm >= policy.close_after {
                Turn::Ended(Outcome::Recovered)
            } else {
                Turn::None
            };
        }
        (self.calm, self.last) = (0, (time, value));
        if is_down || past > self.level.1 * if policy.accumulates() { FILLED } else { MOVED } {
            self.level = (time, past.max(self.level.1));
        }
        if !self.is_flagged && time.0 - self.level.0.0 >= ACCEPT_AFTER {
            return Turn::Ended(Outcome::NewLevel { before: level, now: value });
        } else if past <= WORSE * worst || !is_newest || self.anomaly.evidence == Evidence::Flatline {
            return Turn::None;
        }
        let (moved, anomaly) = (normal - self.anomaly.expected.unwrap_or(normal), &mut self.anomaly);
        if !self.is_flagged && worst > 0.0 {
            anomaly.severity = (anomaly.severity * past / worst).min(500.0);
        }
        (anomaly.value, anomaly.expected) = (Some(value), Some(normal));
        (anomaly.lower, anomaly.upper) =
            (anomaly.lower.map(|edge| edge + moved), anomaly.upper.map(|edge| edge + moved));
        Turn::Worse
    }
}
