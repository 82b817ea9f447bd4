//! A stretch of flagged steps, from its first flag until the series has been normal for a while.
//!
//! It opens as an anomaly when it passes the duration and severity filters (AlerTiger 3.3.1). One that ends
//! without passing is recorded as filtered, with the reason.

use serde::{Deserialize, Serialize};
use watchfire_detectors::{self as detectors, Verdict};
use watchfire_events::{Anomaly, AnomalyStatus, Evidence, Filter, Filtered, Pattern, Time, words};

use super::series::Feature;
use crate::output::content_id;
use crate::policy::Policy;
use crate::{Direction, Output, SeriesId};

/// An open anomaly is news again when its severity has grown this many times.
pub(crate) const MUCH_WORSE: f64 = 3.0;

/// A statistic of raw inferences must be this many standard errors off, or the draw of requests may explain it.
const ERRORS: f64 = 4.0;
/// An episode of fewer flags than this is brief.
const BRIEF: u32 = 4;
/// The severity of a series' blips fades by this much a step.
const BLIP_FADING: f32 = 3e-6;
/// No blip counts as more. A higher bar costs real incidents and gains no precision.
const LARGEST_BLIP: f32 = 0.7;

/// The highest severity of late among a series' flags that were too short or too mild to be anomalies.
///
/// Heavy-tailed noise has many such blips, and by chance now and then two in a row.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Blips(f32);

impl Blips {
    pub(super) fn fade(&mut self) {
        self.0 = (self.0 - BLIP_FADING).max(0.0);
    }

    /// The severity that it takes to stand out from them with that many flags.
    fn bar(self, flags: u32) -> f64 {
        if flags < BRIEF { 1.3 * f64::from(self.0) } else { 0.0 }
    }
}

/// The series that an episode belongs to.
pub(super) struct Subject<'a> {
    pub(super) id: &'a SeriesId,
    pub(super) policy: &'a Policy,
    pub(super) feature: Option<&'a Feature>,
    pub(super) granularity: usize,
    pub(super) blips: &'a mut Blips,
}

/// A step's value with its verdict.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Judged {
    pub(super) step: i64,
    pub(super) time: Time,
    pub(super) value: f64,
    /// The value's standard error; 0 if that is not known.
    pub(super) error: f64,
    pub(super) verdict: Verdict,
    /// Whether a fitted detector gave the verdict, and not the one that stands in for it.
    pub(super) is_fitted: bool,
}

impl Judged {
    fn deviation(&self) -> f64 {
        self.value - self.verdict.expected
    }

    /// AlerTiger's severity: the deviation in widths of the band.
    fn severity(&self) -> f64 {
        // The score stands in for evidence that one value does not show, and for a band that is too narrow for a
        // float to tell its edges apart.
        let severity = self.deviation().abs() / (self.verdict.upper - self.verdict.lower);
        if severity.is_finite() && self.evidence() == Evidence::Outlier { severity } else { self.verdict.score / 2.0 }
    }

    fn evidence(&self) -> Evidence {
        match self.verdict.evidence {
            detectors::Evidence::Outlier => Evidence::Outlier,
            detectors::Evidence::Shift => Evidence::Shift,
            detectors::Evidence::Drift => Evidence::Drift,
            detectors::Evidence::Shape => Evidence::Shape,
            detectors::Evidence::Variance => Evidence::Variance,
            detectors::Evidence::Flatline => Evidence::Flatline,
        }
    }

    /// The rule's setting that makes this flag of no interest, if any.
    fn muted_by(&self, policy: &Policy) -> Option<Filter> {
        let unwanted = if self.deviation() > 0.0 { Direction::Down } else { Direction::Up };
        if policy.direction == unwanted {
            return Some(Filter::Direction);
        }
        (self.deviation().abs() < self.least_deviation(policy)).then_some(Filter::MinDeviation)
    }

    fn least_deviation(&self, policy: &Policy) -> f64 {
        policy.min_deviation.max(policy.min_relative_deviation * self.verdict.expected.abs()).max(ERRORS * self.error)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Episode {
    first: Judged,
    worst: Judged,
    last: Judged,
    flags: u32,
    /// A bit for each of the latest samples, the newest lowest: set if it was flagged.
    recent: u128,
    lasted: bool,
    has_company: bool,
    muted: Option<Filter>,
    /// The severity that the next stage last heard of; `None` until the anomaly opens.
    told: Option<f64>,
}

impl Episode {
    /// Moves a series' episode on by a step, starting or ending it as need be.
    /// Gives the anomaly if it opened, grew much worse or closed.
    pub(super) fn step(
        current: &mut Option<Box<Self>>,
        judged: Judged,
        subject: &mut Subject<'_>,
        output: &mut Output,
    ) -> Option<Anomaly> {
        let policy = subject.policy;
        let muted = judged.muted_by(policy);
        let mut flagged = judged.verdict.is_anomaly();
        if flagged && muted.is_none() {
            if let Some(episode) = current.take_if(|episode| episode.muted.is_some()) {
                episode.end(None, subject, output);
            }
        } else if current.as_ref().is_some_and(|episode| episode.muted.is_none()) {
            flagged = false;
        }
        flagged |= current.as_ref().is_some_and(|episode| episode.goes_on(&judged));
        let (first, worst, last) = (judged, judged, judged);
        let episode = current.get_or_insert_with(|| {
            Box::new(Self {
                first,
                worst,
                last,
                flags: 0,
                recent: 0,
                lasted: false,
                has_company: false,
                muted,
                told: None,
            })
        });
        episode.recent = episode.recent << 1 | u128::from(flagged);
        if flagged {
            return episode.flag(judged, subject, output);
        }
        let patience = match episode.told {
            Some(_) => policy.close_after,
            // Past this, no window that holds a flag of this episode can reach the duration.
            None => policy.window().saturating_sub(policy.duration) + 1,
        };
        if episode.recent.trailing_zeros() < patience {
            return None;
        }
        current.take()?.end(Some(judged), subject, output)
    }

    /// A detector soon takes a shift for the new level. A rule that asks for a longer duration must still see it last.
    fn goes_on(&self, judged: &Judged) -> bool {
        let is_waiting = !self.lasted && self.told.is_none() && self.muted.is_none();
        is_waiting && self.flags >= 4 && judged.verdict.is_displaced && !self.first.verdict.is_displaced
    }

    /// Whether it has become an anomaly.
    pub(super) fn is_open(&self) -> bool {
        self.told.is_some()
    }

    pub(super) fn is_muted(&self) -> bool {
        self.muted.is_some()
    }

    pub(super) fn was_just_flagged(&self) -> bool {
        self.recent & 1 == 1
    }

    fn passes(&self, policy: &Policy) -> bool {
        let severity = self.worst.severity();
        (severity >= policy.severity || self.has_company) && (self.lasted || severity >= policy.instant_severity)
    }

    fn flag(&mut self, judged: Judged, subject: &Subject<'_>, output: &mut Output) -> Option<Anomaly> {
        let policy = subject.policy;
        (self.last, self.flags) = (judged, self.flags + 1);
        if judged.verdict.is_anomaly() && judged.severity() > self.worst.severity() {
            self.worst = judged;
        }
        self.lasted |= (self.recent << (u128::BITS - policy.window().max(1))).count_ones() >= policy.duration;
        self.has_company |= policy.heeds_company && subject.feature.is_some_and(|feature| feature.has_company);
        let severity = self.worst.severity();
        let is_news = match self.told {
            // One that is held back as a repeat must be seen to pass three times the earlier one's severity.
            Some(told) if policy.repeat_after > 0 => severity >= 1.2 * told,
            Some(told) => severity >= MUCH_WORSE * told,
            None => self.passes(policy) && severity >= subject.blips.bar(self.flags),
        };
        if !is_news || self.muted.is_some() {
            return None;
        }
        let anomaly = self.anomaly(None, subject);
        if self.told.replace(severity).is_none() {
            output.anomalies.push(anomaly.clone());
        }
        Some(anomaly)
    }

    /// Ends the episode; `after` is the normal value that ends it. Gives the anomaly if it was open.
    pub(super) fn end(&self, after: Option<Judged>, subject: &mut Subject<'_>, output: &mut Output) -> Option<Anomaly> {
        let anomaly =
            Anomaly { status: AnomalyStatus::Closed, end: Some(self.last.time), ..self.anomaly(after, subject) };
        if self.told.is_some() {
            output.anomalies.push(anomaly.clone());
            return Some(anomaly);
        }
        let (reason, explanation) = self.why_filtered(subject.policy);
        if subject.policy.heeds_blips && self.muted.is_none() && !self.passes(subject.policy) {
            subject.blips.0 = subject.blips.0.max(LARGEST_BLIP.min(anomaly.severity as f32));
        }
        output.filtered.push(Filtered { reason, explanation, anomaly });
        None
    }

    fn why_filtered(&self, policy: &Policy) -> (Filter, String) {
        let worst = &self.worst;
        match self.muted {
            Some(Filter::Direction) => {
                let [went, wanted] = if worst.deviation() > 0.0 { ["up", "down"] } else { ["down", "up"] };
                (Filter::Direction, format!("it went {went}, and its rule watches only {wanted}"))
            }
            Some(reason) => {
                let [off, least] = [worst.deviation().abs(), worst.least_deviation(policy)].map(words::number);
                let is_chance = worst.least_deviation(policy) == ERRORS * worst.error;
                let limit = if is_chance { "the draw of requests can explain" } else { "the minimum deviation is" };
                (reason, format!("it was {off} from the expected value; {limit} {least}"))
            }
            None if self.passes(policy) => {
                let (flags, severity) = (words::count(self.flags, "step"), words::number(worst.severity()));
                (
                    Filter::Severity,
                    format!("a severity of {severity} for {flags} is too like this series' recent blips"),
                )
            }
            None if self.lasted || worst.severity() >= policy.instant_severity => {
                let severity = words::number_beside(worst.severity(), policy.severity - worst.severity());
                (Filter::Severity, format!("its severity was {severity}; the threshold is {}", policy.severity))
            }
            None => {
                let (flags, needed, window) = (words::count(self.flags, "step"), policy.duration, policy.window());
                let span = if window == needed { "in a row".into() } else { format!("within {window}") };
                (Filter::Duration, format!("it was flagged for {flags}; it takes {needed} {span}"))
            }
        }
    }

    /// AlerTiger 3.4.1: a spike soon returns to where it was, and a level shift does not.
    fn pattern(&self, after: Option<Judged>, policy: &Policy) -> Pattern {
        let before = self.first.verdict;
        let stayed = after.is_some_and(|after| {
            !(before.lower..=before.upper).contains(&after.value)
                && (after.value - self.last.value).abs()
                    < (before.upper - before.lower).max(self.last.deviation().abs() / 4.0) / 2.0
        });
        if stayed || self.last.step - self.first.step >= policy.spike_steps {
            Pattern::LevelShift
        } else {
            Pattern::Spike
        }
    }

    fn anomaly(&self, after: Option<Judged>, subject: &Subject<'_>) -> Anomaly {
        let SeriesId { group, entity, metric } = subject.id.clone();
        let Verdict { expected, lower, upper, .. } = self.worst.verdict;
        Anomaly {
            id: content_id(&[&group, &entity, &metric], self.first.time),
            status: AnomalyStatus::Open,
            group,
            entity,
            metric,
            start: self.first.time,
            end: None,
            pattern: self.pattern(after, subject.policy),
            severity: self.worst.severity(),
            value: Some(self.worst.value),
            expected: Some(expected),
            lower: Some(lower),
            upper: Some(upper),
            detector: if self.worst.is_fitted {
                subject.policy.detector.name()
            } else {
                subject.policy.detector.online.name()
            }
            .into(),
            steps: self.flags.into(),
            importance: subject.feature.and_then(|feature| feature.importance),
            evidence: self.worst.evidence(),
            priority: subject.policy.priority.unwrap_or_default(),
            granularity: subject.granularity as i64,
            feature: subject.feature.map(|feature| feature.name.clone()),
            note: None,
        }
    }
}
