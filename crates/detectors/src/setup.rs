//! A detector with its settings.

use std::fmt;

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};

use crate::DetectorKind;
use crate::space::Tuning;

/// A detector, plain or with settings and a threshold.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Setup)]
#[non_exhaustive]
pub struct Setup {
    pub detector: DetectorKind,
    pub tuning: Option<Tuning>,
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.detector.name())?;
        let Some(Tuning { settings, threshold }) = &self.tuning else { return f.write_str(", untuned") };
        write!(f, " threshold={threshold}")?;
        settings.iter().try_for_each(|(name, value)| write!(f, " {name}={value}"))
    }
}
