//! A series' online detector, with what it takes to store it and to tell whether a policy still wants it.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_bytes::{ByteBuf, Bytes};
use watchfire_detectors::space::Tuning;
use watchfire_detectors::{Detector, DetectorKind, Step, Verdict};

use crate::policy::Policy;

pub(super) struct Online {
    kind: DetectorKind,
    tuning: Option<Box<Tuning>>,
    pub(super) detector: Box<dyn Detector>,
}

/// The settings of a fitted detector are not for the one that stands in for it.
fn tuning(policy: &Policy) -> Option<&Tuning> {
    policy.tuning.as_ref().filter(|_| policy.detector.fitted.is_none())
}

impl Online {
    pub(super) fn new(policy: &Policy, step: Step) -> Self {
        let (kind, tuning) = (policy.detector.online, tuning(policy));
        let mut detector = match tuning {
            Some(Tuning { settings, threshold }) => kind.build_tuned(step, settings, Some(*threshold)),
            None => kind.build(step),
        };
        detector.use_network(policy.network.as_ref());
        Self { kind, tuning: tuning.cloned().map(Box::new), detector }
    }

    /// `Err` if the detector panicked. Its state is then not to be trusted.
    #[inline]
    pub(super) fn observe(&mut self, local_step: i64, value: f64) -> std::thread::Result<Option<Verdict>> {
        catch_unwind(AssertUnwindSafe(|| self.detector.observe(local_step, value)))
    }

    pub(super) fn suits(&self, policy: &Policy) -> bool {
        self.kind == policy.detector.online && self.tuning.as_deref() == tuning(policy)
    }
}

impl Serialize for Online {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let state = self.detector.save().map_err(serde::ser::Error::custom)?;
        (self.kind, &self.tuning, Bytes::new(&state)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Online {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (kind, tuning, state) = <(DetectorKind, Option<Box<Tuning>>, ByteBuf)>::deserialize(deserializer)?;
        let detector = if tuning.is_some() { kind.load_tuned(&state) } else { kind.load(&state) };
        Ok(Self { kind, tuning, detector: detector.map_err(serde::de::Error::custom)? })
    }
}
