//! The stages that have state.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_engine_core::{self as living, Stage as _};
use watchfire_events::Time;

use crate::{Answer, Case, Choices, Controls, Output, Put, Question, Settings, StageError};

type Values = Vec<(Vec<u8>, Vec<u8>)>;

pub trait Stage: Sized {
    fn new(settings: Arc<Settings>, partition: u32) -> Self;

    fn load(values: Values) -> Result<Self, StageError>;

    fn configure(&mut self, settings: &Arc<Settings>, output: &mut Output) -> bool;

    fn apply(&mut self, message: &[u8], output: &mut Output) -> Result<(), StageError>;

    fn flush(&mut self, output: &mut Output) -> Result<(), StageError>;

    fn save(&self, put: &mut Put<'_>) -> Result<(), StageError>;

    fn saved(&mut self) {}
}

/// The methods that are alike in all three.
macro_rules! steps {
    () => {
        fn configure(&mut self, settings: &Arc<Settings>, output: &mut Output) -> bool {
            output.gather(|output| self.0.configure(&settings.convert(), output))
        }

        fn apply(&mut self, message: &[u8], output: &mut Output) -> Result<(), StageError> {
            Ok(output.gather(|output| self.0.apply(message, output))?)
        }

        fn flush(&mut self, output: &mut Output) -> Result<(), StageError> {
            Ok(output.gather(|output| self.0.flush(output))?)
        }
    };
}

/// A stage that gives its whole state whenever it is saved, and can be serialised. It keeps what it was loaded from,
/// since the living stage gives only what has changed since.
macro_rules! saved_whole {
    ($name:ident, $adapt:expr) => {
        pub struct $name(living::$name, Values);

        impl $name {
            fn values(&self) -> Result<BTreeMap<Vec<u8>, Option<Vec<u8>>>, StageError> {
                let mut all = BTreeMap::from_iter(self.1.iter().map(|(key, value)| (key.clone(), Some(value.clone()))));
                self.0.save(&mut |key, value| drop(all.insert(key.into(), value.map(Vec::from))))?;
                Ok(all)
            }
        }

        impl Stage for $name {
            steps!();

            fn new(settings: Arc<Settings>, partition: u32) -> Self {
                Self($adapt(living::$name::new(settings.convert(), partition)), Values::new())
            }

            fn load(values: Values) -> Result<Self, StageError> {
                Ok(Self($adapt(living::$name::load(values.clone())?), values))
            }

            fn save(&self, put: &mut Put<'_>) -> Result<(), StageError> {
                self.values().map(|all| all.iter().for_each(|(key, value)| put(key, value.as_deref())))
            }
        }

        impl Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                let all = self.values().map_err(serde::ser::Error::custom)?;
                Values::from_iter(all.into_iter().filter_map(|(key, value)| Some((key, value?)))).serialize(to)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                Self::load(Values::deserialize(from)?).map_err(serde::de::Error::custom)
            }
        }
    };
}

saved_whole!(Alert, living::Alert::without_incidents);
saved_whole!(Dispatch, std::convert::identity);

impl Alert {
    pub fn control(&mut self, controls: &Arc<Controls>) -> bool {
        self.0.control(&controls.convert())
    }
}

impl Dispatch {
    pub fn remind(&self, now: Time, output: &mut Output) {
        output.gather(|output| self.0.remind(now, output));
    }
}

mirror! {
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Census = living::SeriesCounts, [from] {
        ready: u64, warming: u64,
    }
}

pub struct Detect(living::Detect);

impl Stage for Detect {
    steps!();

    fn new(settings: Arc<Settings>, partition: u32) -> Self {
        Self(living::Detect::new(settings.convert(), partition))
    }

    fn load(values: Values) -> Result<Self, StageError> {
        Ok(Self(living::Detect::load(values)?))
    }

    fn save(&self, put: &mut Put<'_>) -> Result<(), StageError> {
        Ok(self.0.save(put)?)
    }

    fn saved(&mut self) {
        self.0.saved();
    }
}

impl Detect {
    pub fn census(&self) -> Census {
        self.0.series_counts().convert()
    }

    pub fn allow(&mut self, series: usize, is_ample: bool) {
        self.0.allow(series, is_ample);
    }

    pub fn has_turned(&mut self) -> bool {
        self.0.has_toggled()
    }

    pub fn clocks(&self) -> impl Iterator<Item = Option<i64>> {
        self.0.watermarks()
    }

    pub fn cases(&mut self, choices: &Choices, count: usize, is_taken: &dyn Fn(&str) -> bool) -> Vec<Case> {
        self.0.cases(&choices.living(), count, is_taken).convert()
    }

    pub fn adopt(&mut self, choices: &Choices) -> bool {
        self.0.adopt(&choices.living())
    }

    pub fn answer(&self, question: &Question) -> Answer {
        self.0.answer(&question.living()).convert()
    }
}
