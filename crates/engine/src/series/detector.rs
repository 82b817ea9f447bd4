//! A running detector, with what it takes to store it and to tell whether a policy still wants it.

use std::panic::{AssertUnwindSafe, catch_unwind};

use watchfire_detectors_core::space::Tuning;
use watchfire_detectors_core::{Detector, DetectorKind, Verdict};
use watchfire_state::{Persist, StateError, v2};
use watchfire_types::Step;

use crate::config::policy::Policy;

pub(crate) struct SeriesDetector {
    kind: DetectorKind,
    /// Its stored state could not be read. It suits nothing, and so is replaced before it judges.
    pub(crate) is_damaged: bool,
    tuning: Option<Box<Tuning>>,
    pub(crate) detector: Box<dyn Detector>,
}

/// What a series itself runs under a policy: its detector, or the one that stands in for a fitted one.
fn online(policy: &Policy) -> (DetectorKind, Option<&Tuning>) {
    (policy.detector.stand_in(), policy.tuning.as_ref().filter(|_| !policy.detector.is_fitted()))
}

impl SeriesDetector {
    /// For that many targets and context metrics.
    pub(crate) fn of(kind: DetectorKind, tuning: Option<&Tuning>, step: Step, metrics: [usize; 2]) -> Self {
        let detector = kind.build_for(step, tuning, metrics);
        Self { kind, is_damaged: false, tuning: tuning.cloned().map(Box::new), detector }
    }

    pub(super) fn new(policy: &Policy, step: Step) -> Self {
        let (kind, tuning) = online(policy);
        let mut new = Self::of(kind, tuning, step, [1, 0]);
        policy.prime(&mut *new.detector);
        new
    }

    /// `Err` if the detector panicked. Its state is then not to be trusted.
    #[inline]
    pub(super) fn observe(&mut self, local_step: i64, value: f64) -> std::thread::Result<Option<Verdict>> {
        catch_unwind(AssertUnwindSafe(|| self.detector.observe(local_step, value)))
    }

    /// The same on a holiday.
    pub(super) fn observe_holiday(&mut self, local_step: i64, value: f64) -> std::thread::Result<Option<Verdict>> {
        catch_unwind(AssertUnwindSafe(|| self.detector.observe_holiday(local_step, value)))
    }

    pub(crate) fn is(&self, kind: DetectorKind, tuning: Option<&Tuning>) -> bool {
        !self.is_damaged && self.kind == kind && self.tuning.as_deref() == tuning
    }

    pub(super) fn suits(&self, policy: &Policy) -> bool {
        let (kind, tuning) = online(policy);
        self.is(kind, tuning)
    }
}

impl Persist for SeriesDetector {
    type Record = v2::DetectorState;

    /// A state that cannot be written is stored empty, and so counts as damaged when it is read.
    fn to_record(&self) -> v2::DetectorState {
        v2::DetectorState {
            name: self.kind.to_record(),
            tuning: self.tuning.as_deref().map(Tuning::to_record),
            version: Some(self.kind.version()),
            state: self.detector.save().ok().filter(|_| !self.is_damaged).unwrap_or_default().into(),
        }
    }

    /// A later release's state is an error, since that release can still use it.
    fn from_record(record: v2::DetectorState) -> Result<Self, StateError> {
        let (kind, tuning) = (DetectorKind::from_record(record.name)?, Option::<Tuning>::from_record(record.tuning)?);
        match kind.load(record.version.unwrap_or(1), tuning.is_some(), &record.state) {
            Ok(detector) => Ok(Self { kind, is_damaged: false, tuning: tuning.map(Box::new), detector }),
            Err(StateError::Damaged(_)) => {
                Ok(Self { is_damaged: true, ..Self::of(kind, tuning.as_ref(), Step::MINUTE, [1, 0]) })
            }
            Err(error) => Err(error),
        }
    }
}
