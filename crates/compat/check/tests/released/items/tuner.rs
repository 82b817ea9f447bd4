//! Every public item of `watchfire-tuner`.

use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;
use watchfire_detectors::{Step, Verdict};
use watchfire_rollout::{Method, Setup};
use watchfire_tuner::{
    Character, History, Knowledge, Lesson, Measures, Objective, Observer, Outcome, Plan, Preference, Rated, Start,
    Strategy,
};

structs! {
    closed History {
        step: Step, first: i64, values: Vec<f64>,
    }
    closed Plan {
        current: Setup, detectors: Vec<Method>, preference: Preference, objective: Objective, strategy: Strategy,
        trials: usize, top: usize, threads: usize, seed: u64, always_searches: bool,
    }
    closed Outcome {
        recommendations: Vec<Rated>, current: Rated, trials: Vec<Rated>, start: Start, period: Option<usize>,
        lesson: Option<Lesson>,
    }
    closed Rated {
        setup: Setup, measures: Option<Measures>, failure: Option<String>,
    }
    closed Measures {
        precision: f64, recall: f64, f_score: f64, alarms_per_day: f64, mse: f64, nf: f64,
    }
}

enums! {
    Preference {
        Precision, Recall, F1,
    }
    Objective {
        Faults, MseNf, Mse,
    }
    Strategy {
        SwEi, Ei, Random,
    }
    Start {
        Cold, Warm, Adopted,
    }
}

bounds! {
    [Clone + Copy + Debug + PartialEq + Serialize + DeserializeOwned]
        Character, Start, Measures;
    [Clone + Debug + PartialEq]
        History;
    [Clone + Debug + PartialEq + Serialize + DeserializeOwned]
        Lesson, Rated;
    [Clone + Default]
        Knowledge, Plan;
    [Clone + Copy + Debug + Default + PartialEq + Serialize + DeserializeOwned]
        Preference;
    [Clone + Copy + Debug + Default + PartialEq + DeserializeOwned]
        Objective, Strategy;
    [Sized]
        Outcome;
}

const _: fn(&History) -> Character = Character::of;
const _: fn(Character, Character) -> bool = Character::differs_from;
const _: usize = History::LEAST_VALUES;
const _: fn(Step) -> History = History::new;
const _: fn(&mut History, i64, f64) = History::push;
const _: fn(&History) -> i64 = History::next;
const _: fn(&mut Knowledge, &str, Lesson) -> Option<String> = Knowledge::learn;
const _: fn(&Knowledge) -> Result<Vec<u8>, String> = Knowledge::to_bytes;
const _: fn(&[u8]) -> Result<Knowledge, String> = Knowledge::from_bytes;
const _: fn(Preference) -> &'static str = Preference::name;
const _: [&str; 6] = Plan::DETECTORS;
const _: fn(Start) -> &'static str = Start::name;
const _: fn(&Outcome) -> Option<&Rated> = Outcome::change;
const _: fn(&History, &Plan, &Knowledge, &dyn Observer) -> Result<Outcome, String> = watchfire_tuner::tune;
const _: fn(&History, &Setup, &dyn Observer) -> Vec<Option<Verdict>> = watchfire_tuner::backtest;

/// A program's own.
struct OwnObserver;

impl Observer for OwnObserver {
    fn goes_on(&self) -> bool {
        unreachable!()
    }

    fn tried(&self, _: &Rated) {
        unreachable!()
    }
}
