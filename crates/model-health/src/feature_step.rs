//! How a feature behaved in one step, so that it can be compared with the same feature of other models.

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};
use watchfire_types::{Chart, FeatureChange, Statistic};

#[derive(Persist)]
#[persist(v2::FeatureStep)]
pub struct FeatureStep {
    pub name: String,
    pub statistic: Statistic,
    pub behaviour: Behaviour,
    /// How many values of each `Type` it had. Only raw inferences say.
    pub types: [u64; TYPES],
    /// What a report would show. Only the few features that look odd have it.
    pub exhibit: Option<Box<(Option<Chart>, Option<FeatureChange>)>>,
}

#[derive(Clone, Default, PartialEq, Persist)]
#[persist(v2::Behaviour)]
#[non_exhaustive]
pub enum Behaviour {
    #[default]
    Unknown,
    Varies(Variety),
    /// One value in that many requests; infinitely many if the traffic is not known.
    Constant {
        words: String,
        value: Option<f64>,
        count: f64,
    },
    /// The mean is just what it was in the step before, and no deviation was sent.
    SameMean(f64),
    /// No value in that many requests.
    Empty {
        count: f64,
    },
}

/// What is known of a feature that varies.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Variety)]
#[non_exhaustive]
pub struct Variety {
    pub mean: Option<f64>,
    pub deviation: Option<f64>,
    pub coverage: f64,
    /// The most that one value can have of all.
    pub top_share: Option<f64>,
    /// With no deviation: how far another mean must be from this one to be another.
    pub wobble: Option<f64>,
}

pub(crate) const TYPES: usize = 4;

#[derive(Clone, Copy)]
pub(crate) enum Type {
    Number,
    Text,
    Vector,
    Texts,
}

impl Type {
    pub(crate) const ALL: [Self; TYPES] = [Self::Number, Self::Text, Self::Vector, Self::Texts];

    pub(crate) fn bit(self) -> u8 {
        1 << self as u8
    }

    pub(crate) fn words(self) -> &'static str {
        ["numbers", "text", "lists of numbers", "lists of text"][self as usize]
    }

    /// A bit for each type that has most of the values, or 1% of them and more than a few.
    pub(crate) fn notable(counts: &[u64; TYPES]) -> u8 {
        let all: u64 = counts.iter().sum();
        let is_notable = |count: u64| 2 * count > all || (count >= 5 && 100 * count >= all);
        Self::ALL.into_iter().filter(|&kind| is_notable(counts[kind as usize])).map(Self::bit).sum()
    }
}
