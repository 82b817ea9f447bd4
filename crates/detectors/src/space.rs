//! The settings that a detector declares, so that a config can be checked and a tuner can search them.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use watchfire_state::{Persist, v2};

/// The longest season that can be named, in steps.
const MAX_PERIOD: f64 = 20_160.0;

/// All that can be set on one detector.
#[derive(Clone, Copy)]
pub struct Space(pub &'static [Dimension]);

/// One setting.
pub struct Dimension {
    pub name: &'static str,
    pub range: Range,
}

/// The values that a setting takes.
#[derive(Clone, Copy)]
pub enum Range {
    /// The lowest, the default and the highest.
    Real([f64; 3]),
    Whole([u32; 3]),
    /// The first is the default.
    Words(&'static [&'static str]),
    /// The steps of a season. A tuner tries those that it finds in the series.
    Period,
}

/// A setting's value.
#[derive(Clone, Debug, PartialEq, Persist)]
#[persist(v2::Setting)]
pub enum Setting {
    Number(f64),
    Word(String),
}

/// Settings by name.
pub type Chosen = BTreeMap<String, Setting>;

/// What sets a detector apart from the plain one of its name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Tuning)]
pub struct Tuning {
    pub settings: Chosen,
    /// The detector's limits are this many times as far out.
    pub threshold: f64,
}

impl Tuning {
    /// The thresholds that can be set.
    pub const THRESHOLDS: std::ops::RangeInclusive<f64> = 0.05..=50.0;
}

impl Space {
    /// Says what is wrong with a setting, if anything is.
    pub fn check(self, name: &str, value: &Setting) -> Result<(), String> {
        let Some(dimension) = self.0.iter().find(|dimension| dimension.name == name) else {
            let names = Vec::from_iter(self.0.iter().map(|dimension| dimension.name)).join(", ");
            let rest = if names.is_empty() { "no settings".into() } else { format!("only {names}") };
            return Err(format!("this detector has {rest}"));
        };
        let (low, high, whole) = match (dimension.range, value) {
            (Range::Words(words), Setting::Word(word)) if words.contains(&word.as_str()) => return Ok(()),
            (Range::Words(words), _) => return Err(format!("choose one of {}", words.join(", "))),
            (Range::Real([low, _, high]), _) => (low, high, ""),
            (Range::Whole([low, _, high]), _) => (low.into(), high.into(), "whole "),
            (Range::Period, _) => (2.0, MAX_PERIOD, "whole "),
        };
        match value {
            Setting::Number(x) if (low..=high).contains(x) && (whole.is_empty() || x.fract() == 0.0) => Ok(()),
            _ => Err(format!("it must be a {whole}number from {low} to {high}")),
        }
    }

    /// The value that was chosen, or else the default. One that does not pass [`check`](Self::check) is not taken.
    fn get(self, chosen: &Chosen, name: &str) -> Option<Setting> {
        let default = || match self.0.iter().find(|dimension| dimension.name == name)?.range {
            Range::Real([_, usual, _]) => Some(Setting::Number(usual)),
            Range::Whole([_, usual, _]) => Some(Setting::Number(usual.into())),
            Range::Words(words) => Some(Setting::Word(words[0].into())),
            Range::Period => None,
        };
        chosen.get(name).filter(|value| self.check(name, value).is_ok()).cloned().or_else(default)
    }

    /// A setting's number; `None` if there is no such setting, or it has no default.
    pub fn number(self, chosen: &Chosen, name: &str) -> Option<f64> {
        match self.get(chosen, name)? {
            Setting::Number(number) => Some(number),
            Setting::Word(_) => None,
        }
    }

    /// Whether a setting is that word.
    pub fn says(self, chosen: &Chosen, name: &str, word: &str) -> bool {
        matches!(self.get(chosen, name), Some(Setting::Word(given)) if given == word)
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Word(word) => word.fmt(f),
        }
    }
}

impl Serialize for Setting {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.to_record().serialize(to)
    }
}

impl<'de> Deserialize<'de> for Setting {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::from_record(v2::Setting::deserialize(from)?).map_err(serde::de::Error::custom)
    }
}
