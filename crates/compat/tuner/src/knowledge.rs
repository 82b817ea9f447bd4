//! What earlier searches found.

use serde::{Deserialize, Serialize};
use watchfire_state::Persist;
use watchfire_tuner_core as living;

#[derive(Clone, Debug, PartialEq)]
pub struct Lesson(pub(crate) living::WarmStart);

impl Serialize for Lesson {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.0.to_record().serialize(to)
    }
}

impl<'de> Deserialize<'de> for Lesson {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Persist::from_record(Deserialize::deserialize(from)?).map(Self).map_err(serde::de::Error::custom)
    }
}

#[derive(Clone, Default)]
pub struct Knowledge(pub(crate) living::Knowledge);

impl Knowledge {
    pub fn learn(&mut self, series: &str, lesson: Lesson) -> Option<String> {
        self.0.learn(series, lesson.0)
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>, String> {
        self.0.to_bytes()
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        living::Knowledge::from_bytes(bytes).map(Self)
    }
}
