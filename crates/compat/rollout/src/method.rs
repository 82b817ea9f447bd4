//! Detectors by name.

use std::fmt;

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_detectors::DetectorKind;
use watchfire_detectors::space::{Space, Tuning};
use watchfire_detectors_core as living;
use watchfire_detectors_core::fitted::Family;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    #[default]
    Auto,
    Mmd,
    Alertiger,
    HoltWinters,
    Arima,
    Prophet,
    Lstm,
    LstmAe,
    LstmVae,
    ConvAe,
    ConvVae,
    Chow,
    Ensemble,
    Donut,
}

const KINDS: [(Kind, &str); 14] = [
    (Kind::Auto, "auto"),
    (Kind::Mmd, "mmd"),
    (Kind::Alertiger, "alertiger"),
    (Kind::HoltWinters, "holt-winters"),
    (Kind::Arima, "arima"),
    (Kind::Prophet, "prophet"),
    (Kind::Lstm, "lstm"),
    (Kind::LstmAe, "lstm-ae"),
    (Kind::LstmVae, "lstm-vae"),
    (Kind::ConvAe, "conv-ae"),
    (Kind::ConvVae, "conv-vae"),
    (Kind::Chow, "chow"),
    (Kind::Ensemble, "ensemble"),
    (Kind::Donut, "donut"),
];

impl Kind {
    pub fn name(self) -> &'static str {
        KINDS[self as usize].1
    }

    pub fn is_joint(self) -> bool {
        self.family().is_some_and(Family::is_joint)
    }

    pub fn is_single(self) -> bool {
        self.family().is_none_or(Family::is_single)
    }

    pub(crate) fn family(self) -> Option<Family> {
        self.name().parse::<living::DetectorKind>().ok()?.family()
    }
}

impl std::str::FromStr for Kind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = KINDS.iter().find(|(_, known)| *known == name).map(|(kind, _)| *kind);
        found.ok_or_else(|| format!("{name:?}; choose one of {}", KINDS.map(|(_, name)| name).join(", ")))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Method {
    pub online: DetectorKind,
    pub fitted: Option<Kind>,
}

impl Convert<living::DetectorKind> for Method {
    fn convert(&self) -> living::DetectorKind {
        self.name().parse().unwrap_or_default()
    }
}

impl Convert<Method> for living::DetectorKind {
    fn convert(&self) -> Method {
        Method { online: DetectorKind(self.stand_in()), fitted: self.name().parse().ok().filter(|_| self.is_fitted()) }
    }
}

impl Method {
    pub fn name(self) -> &'static str {
        self.fitted.map_or(self.online.name(), Kind::name)
    }

    pub fn space(self) -> Space {
        Convert::<living::DetectorKind>::convert(&self).space()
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
        Ok(name.parse::<living::DetectorKind>()?.convert())
    }
}

impl Serialize for Method {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Method {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
    }
}

mirror! {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Setup = living::Setup, [from, default] {
        detector: Method => convert, tuning: Option<Tuning>,
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.living().fmt(f)
    }
}
