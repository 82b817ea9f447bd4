//! What a rule can name as its detector: an online one, or a monitor that is fitted in the background.

use std::fmt;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use watchfire_detectors::DetectorKind;
use watchfire_detectors::space::{Space, Tuning};

use crate::Kind;

/// A detector by name. The default is `auto`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Method {
    /// With a fitted one, this stands in while that has no model.
    pub online: DetectorKind,
    pub fitted: Option<Kind>,
}

/// A detector, plain or with settings and a threshold.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    pub detector: Method,
    pub tuning: Option<Tuning>,
}

impl Method {
    /// The name used in configs and events.
    pub fn name(self) -> &'static str {
        self.fitted.map_or(self.online.name(), Kind::name)
    }

    /// Its settings.
    pub fn space(self) -> Space {
        self.fitted.map_or(self.online.space(), Kind::space)
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.detector.name())?;
        let Some(Tuning { settings, threshold }) = &self.tuning else { return f.write_str(", untuned") };
        write!(f, " threshold={threshold}")?;
        settings.iter().try_for_each(|(name, value)| write!(f, " {name}={value}"))
    }
}

impl From<DetectorKind> for Method {
    fn from(online: DetectorKind) -> Self {
        Self { online, fitted: None }
    }
}

impl std::str::FromStr for Method {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let fitted = |kind| Self { online: DetectorKind::default(), fitted: Some(kind) };
        let online = name.parse::<DetectorKind>().map(Self::from);
        online.or_else(|_| name.parse().map(fitted)).map_err(|cause| format!("unknown detector {cause}"))
    }
}

impl Serialize for Method {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Method {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
    }
}
