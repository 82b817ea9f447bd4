//! A stretch of flagged steps, from its first flag until the series has been normal for a while.
//!
//! It opens as an anomaly when it passes the duration and severity filters (AlerTiger 3.3.1). One that ends
//! without passing is recorded as filtered, with the reason.

use watchfire_detectors_core as detectors;
use watchfire_detectors_core::{Direction, Verdict};
use watchfire_state::{Persist, v2};
use watchfire_types::{
    Anomaly, AnomalyStatus, Evidence, Filter, Filtered, Pattern, SeriesId, Time, build, content_id, words,
};

use super::recovery::Normal;
use super::subject::Subject;
use crate::Output;
use crate::config::policy::Policy;
use crate::joint::Support;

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
#[derive(Clone, Copy, Default, Persist)]
#[persist(v2::Blips)]
pub(crate) struct Blips(f32);

impl Blips {
    pub(crate) fn fade(&mut self) {
        self.0 = (self.0 - BLIP_FADING).max(0.0);
    }

    /// The severity that it takes to stand out from them with that many flags.
    fn bar(self, flags: u32) -> f64 {
        if flags < BRIEF { 1.3 * f64::from(self.0) } else { 0.0 }
    }
}

/// Why a flag is no trouble of this series, though no rule mutes it.
#[derive(Clone, Copy, PartialEq, Persist)]
#[persist(v2::Excuse)]
pub(crate) enum Excuse {
    Harmless,
    Load,
    WarmUp,
    Membership,
    Member,
    Ratio,
    Return,
}

impl Excuse {
    fn filter(self) -> Filter {
        match self {
            Self::Harmless | Self::Return => Filter::Direction,
            Self::Load | Self::WarmUp | Self::Membership | Self::Ratio => Filter::MinDeviation,
            Self::Member => Filter::Diversity,
        }
    }

    fn explanation(self) -> &'static str {
        match self {
            Self::Harmless => "it went the way that does no harm",
            Self::Load => "the load on each member has changed as much",
            Self::WarmUp => "new members were warming up",
            Self::Membership => "members came or went, and the others stayed as they were",
            Self::Member => "it is the trouble of a few members, which are reported by name",
            Self::Ratio => "errors are judged against requests, in a series of their own",
            Self::Return => "it was on its way back from an earlier anomaly",
        }
    }
}

/// What a step brings besides its value and verdict.
pub(super) struct Conditions<'a> {
    pub(super) excuse: Option<Excuse>,
    /// What earlier days held, if the series has a season.
    pub(super) usual: Option<f64>,
    pub(super) scale: f64,
    pub(super) support: Support,
    pub(super) blips: &'a mut Blips,
}

/// A step's value with its verdict.
#[derive(Clone, Copy, Persist)]
#[persist(v2::Judged)]
pub(crate) struct Judged {
    pub(crate) step: i64,
    pub(crate) time: Time,
    pub(crate) value: f64,
    /// The value's standard error; 0 if that is not known.
    pub(crate) error: f64,
    pub(crate) verdict: Verdict,
    /// Whether a fitted detector gave the verdict, and not the one that stands in for it.
    pub(crate) is_fitted: bool,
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
            detectors::Evidence::Shift => Evidence::Shift,
            detectors::Evidence::Drift => Evidence::Drift,
            detectors::Evidence::Shape => Evidence::Shape,
            detectors::Evidence::Variance => Evidence::Variance,
            detectors::Evidence::Flatline => Evidence::Flatline,
            _ => Evidence::Outlier,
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
        policy.least_deviation(self.verdict.expected).max(ERRORS * self.error)
    }
}

#[derive(Persist)]
#[persist(v2::Episode)]
pub(crate) struct Episode {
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
    excuse: Option<Excuse>,
    /// What earlier days held at its first flag.
    usual: Option<f64>,
    /// And the [scale](super::Reading::scale) then.
    scale: Option<f64>,
    /// The highest [level](Support::level) since it opened; `None` if it was judged alone then.
    support: Option<f32>,
}

impl Episode {
    /// Moves a series' episode on by a step, starting or ending it as need be.
    /// Gives the anomaly if it opened, grew much worse or closed.
    pub(super) fn step(
        current: &mut Option<Box<Self>>,
        judged: Judged,
        Conditions { excuse, usual, scale, support, blips }: Conditions<'_>,
        subject: &Subject<'_>,
        output: &mut Output,
    ) -> Option<Anomaly> {
        let policy = subject.policy;
        let ruled = judged.muted_by(policy);
        let (muted, excuse) = (ruled.or(excuse.map(Excuse::filter)), excuse.filter(|_| ruled.is_none()));
        let is_carried = |episode: &Self| episode.is_open() && judged.deviation() * episode.worst.deviation() > 0.0;
        let mut flagged = judged.verdict.is_anomaly()
            || support.is_leading
            || (support.is_carried && current.as_deref().is_some_and(is_carried));
        if flagged && muted.is_none() {
            if let Some(episode) = current.take_if(|episode| episode.muted.is_some()) {
                episode.end(None, subject, blips, output);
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
                excuse,
                usual,
                scale: Some(scale),
                support: None,
            })
        });
        episode.recent = episode.recent << 1 | u128::from(flagged);
        if flagged {
            return episode.flag(judged, support, *blips, subject, output);
        }
        let patience = match episode.told {
            Some(_) => policy.close_after,
            // Past this, no window that holds a flag of this episode can reach the duration.
            None => policy.window().saturating_sub(policy.duration) + 1,
        };
        if episode.recent.trailing_zeros() < patience {
            return None;
        }
        current.take()?.end(Some(judged), subject, blips, output)
    }

    /// A detector soon takes a shift for the new level. A rule that asks for a longer duration must still see it last.
    fn goes_on(&self, judged: &Judged) -> bool {
        let is_waiting = !self.lasted && self.told.is_none() && self.muted.is_none();
        is_waiting && self.flags >= 4 && judged.verdict.is_displaced && !self.first.verdict.is_displaced
    }

    /// Whether it has become an anomaly.
    pub(crate) fn is_open(&self) -> bool {
        self.told.is_some()
    }

    /// Whether it is muted for no other reason than being smaller than its rule's minimum.
    pub(super) fn is_too_small(&self) -> bool {
        self.muted == Some(Filter::MinDeviation) && self.excuse.is_none() && self.first.error == 0.0
    }

    /// Whether it went the good way, and this flag is past where it began on the other side. That is news of its own.
    pub(super) fn is_outdone_by(&self, judged: &Judged, policy: &Policy) -> bool {
        let before = self.first.verdict;
        self.muted.is_none()
            && policy.is_harmless(self.worst.deviation())
            && judged.verdict.is_anomaly()
            && !(before.lower..=before.upper).contains(&judged.value)
            && !policy.is_harmless(judged.value - before.expected)
    }

    /// Whether it is a way back that has arrived, and only the detector has yet to follow.
    pub(super) fn has_returned(&self, value: f64, verdict: &Verdict) -> bool {
        self.excuse == Some(Excuse::Return) && (value - self.last.value).abs() <= (value - verdict.expected).abs() / 4.0
    }

    pub(super) fn normal(&self) -> Normal {
        let Verdict { expected, lower, upper, .. } = self.first.verdict;
        let [expected, lower, upper] = [expected, lower, upper].map(|value| value / self.scale.unwrap_or(1.0));
        let reach =
            if self.worst.deviation() > 0.0 { (upper - expected).max(1e-300) } else { (lower - expected).min(-1e-300) };
        Normal { level: expected, usual: self.usual, reach, since: self.first.time }
    }

    /// The support that the anomaly has, if it is this episode's.
    pub(super) fn support_of(&self, anomaly: &Anomaly) -> Option<f32> {
        self.support.filter(|_| self.first.time == anomaly.start)
    }

    pub(crate) fn is_muted(&self) -> bool {
        self.muted.is_some()
    }

    pub(crate) fn was_just_flagged(&self) -> bool {
        self.recent & 1 == 1
    }

    fn passes(&self, policy: &Policy) -> bool {
        let severity = self.worst.severity();
        (severity >= policy.severity || self.has_company) && (self.lasted || severity >= policy.instant_severity)
    }

    fn flag(
        &mut self,
        judged: Judged,
        support: Support,
        blips: Blips,
        subject: &Subject<'_>,
        output: &mut Output,
    ) -> Option<Anomaly> {
        let policy = subject.policy;
        (self.last, self.flags) = (judged, self.flags + 1);
        // The way back from a rise can stand out more than the rise did.
        let is_same_way = self.told.is_none() || judged.deviation() * self.worst.deviation() >= 0.0;
        if judged.verdict.is_anomaly() && is_same_way && judged.severity() > self.worst.severity() {
            self.worst = judged;
        }
        self.lasted |= policy.has_lasted(self.recent);
        self.has_company |= policy.heeds_company && subject.feature.is_some_and(|feature| feature.has_company);
        let severity = self.worst.severity();
        let was_unsupported = self.support.is_some_and(|level| level < 1.0);
        self.support = match self.told {
            Some(_) => self.support.map(|level| level.max(support.level.unwrap_or(1.0))),
            None => support.level,
        };
        let is_update = match self.told {
            Some(_) if was_unsupported && self.support >= Some(1.0) => true,
            // One that is held back as a repeat must be seen to pass three times the earlier one's severity.
            Some(told) if policy.repeat_after > 0 => severity >= 1.2 * told,
            Some(told) => severity >= MUCH_WORSE * told,
            None => support.is_onset || (self.passes(policy) && severity >= blips.bar(self.flags)),
        };
        if !is_update || self.muted.is_some() {
            return None;
        }
        let anomaly = self.anomaly(None, subject);
        if self.told.replace(severity).is_none() {
            output.anomalies.push(anomaly.clone());
        }
        Some(anomaly)
    }

    /// Ends the episode; `after` is the normal value that ends it. Gives the anomaly if it was open.
    pub(super) fn end(
        &self,
        after: Option<Judged>,
        subject: &Subject<'_>,
        blips: &mut Blips,
        output: &mut Output,
    ) -> Option<Anomaly> {
        let anomaly = build!(Anomaly {
            status: AnomalyStatus::Closed,
            end: Some(self.last.time),
            ..self.anomaly(after, subject)
        });
        if self.told.is_some() {
            output.anomalies.push(anomaly.clone());
            return Some(anomaly);
        }
        let (reason, explanation) = self.why_filtered(subject.policy);
        if subject.policy.heeds_blips && self.muted.is_none() && !self.passes(subject.policy) {
            blips.0 = blips.0.max(LARGEST_BLIP.min(anomaly.severity as f32));
        }
        output.filtered.push(build!(Filtered { reason, explanation, anomaly }));
        None
    }

    /// What would be said of it if it ended now, unless it has opened or is only a way back.
    pub(super) fn held(&self, subject: &Subject<'_>) -> Option<Filtered> {
        let (reason, explanation) = self.why_filtered(subject.policy);
        (self.told.is_none() && self.excuse != Some(Excuse::Return))
            .then(|| build!(Filtered { reason, explanation, anomaly: self.anomaly(None, subject) }))
    }

    pub(super) fn first_band(&self, policy: &Policy) -> [f64; 3] {
        let Verdict { lower, expected, upper, .. } = policy.bounds.limit(self.first.verdict, self.first.value);
        [lower, expected, upper]
    }

    fn why_filtered(&self, policy: &Policy) -> (Filter, String) {
        let worst = &self.worst;
        if let Some(excuse) = self.excuse {
            return (excuse.filter(), excuse.explanation().into());
        }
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
        let SeriesId { group, entity, metric, .. } = subject.id.clone();
        let Verdict { expected, lower, upper, .. } = subject.policy.bounds.limit(self.worst.verdict, self.worst.value);
        build!(Anomaly {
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
            detector: if subject.is_ratio {
                watchfire_types::detectors::RATIO
            } else if self.worst.is_fitted {
                subject.policy.detector.name()
            } else {
                subject.policy.detector.stand_in().name()
            }
            .into(),
            steps: self.flags.into(),
            importance: subject.feature.and_then(|feature| feature.importance),
            evidence: self.worst.evidence(),
            priority: subject.policy.priority.unwrap_or_default(),
            granularity: subject.granularity as i64,
            feature: subject.feature.map(|feature| feature.name.clone()),
            note: None,
        })
    }
}
