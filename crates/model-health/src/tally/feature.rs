//! One feature's values in one step, whatever their types.

use foldhash::HashMap;
use watchfire_state::{Persist, v2};
use watchfire_types::{FeatureValue, Values};

use super::sketch::Sketch;
use crate::feature_step::{TYPES, Type};
use crate::sums::Moments;

/// A feature with more categories than this in a step is an identifier or free text, and they are not counted.
const MAX_CATEGORIES: usize = 1024;
const MAX_CATEGORY_BYTES: usize = 64;
const MAX_DIMENSIONS: usize = 32;

#[derive(Default, Persist)]
#[persist(v2::Numbers)]
pub(crate) struct Numbers {
    pub(crate) moments: Moments,
    pub(crate) sketch: Sketch,
}

impl Numbers {
    #[inline]
    fn add(&mut self, x: f64) {
        self.moments.add(x);
        self.sketch.add(x);
    }

    fn merge(&mut self, other: &Self) {
        self.moments.merge(&other.moments);
        self.sketch.merge(&other.sketch);
    }
}

#[derive(Default, Persist)]
#[persist(v2::FeatureTally)]
pub(crate) struct FeatureTally {
    /// The values that are not missing, and those that are not 0, empty or all zeros either.
    pub(crate) present: u64,
    pub(crate) nondefault: u64,
    pub(crate) types: [u64; TYPES],
    pub(crate) numbers: Numbers,
    /// How many texts there were, alone or in lists; and how many of each, unless there were too many.
    pub(crate) texts: u64,
    pub(crate) categories: HashMap<String, u64>,
    pub(crate) is_open_ended: bool,
    /// A vector's length over all of its dimensions, and the first few of those.
    pub(crate) norms: Numbers,
    pub(crate) dimensions: Vec<Moments>,
}

/// The name of the category that a text counts in.
pub(crate) fn category(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_CATEGORY_BYTES)]
}

/// The Euclidean length of a list's numbers.
pub(crate) fn norm(list: Values<'_>) -> f64 {
    list.map(|item| if let FeatureValue::Number(x) = item { x * x } else { 0.0 }).sum::<f64>().sqrt()
}

impl FeatureTally {
    #[inline]
    pub(crate) fn add(&mut self, value: FeatureValue<'_>) {
        let is_default = match value {
            FeatureValue::Missing => return,
            FeatureValue::Number(x) => {
                self.types[Type::Number as usize] += 1;
                self.numbers.add(x);
                x == 0.0
            }
            FeatureValue::Text(text) => {
                self.types[Type::Text as usize] += 1;
                self.add_text(text);
                text.is_empty()
            }
            FeatureValue::List(list) => self.add_list(list),
        };
        (self.present, self.nondefault) = (self.present + 1, self.nondefault + u64::from(!is_default));
    }

    /// True if it is empty or all zeros. An empty list has no type.
    fn add_list(&mut self, list: Values<'_>) -> bool {
        let mut texts =
            list.filter_map(|item| if let FeatureValue::Text(text) = item { Some(text) } else { None }).peekable();
        if texts.peek().is_some() {
            self.types[Type::Texts as usize] += 1;
            texts.for_each(|text| self.add_text(text));
            return false;
        } else if list.0.is_empty() {
            return true;
        }
        self.types[Type::Vector as usize] += 1;
        for (dimension, item) in list.take(MAX_DIMENSIONS).enumerate() {
            if dimension == self.dimensions.len() {
                self.dimensions.push(Moments::default());
            }
            if let FeatureValue::Number(x) = item {
                self.dimensions[dimension].add(x);
            }
        }
        let norm = norm(list);
        self.norms.add(norm);
        norm == 0.0
    }

    fn add_text(&mut self, text: &str) {
        self.texts += 1;
        self.count(category(text), 1);
    }

    fn count(&mut self, category: &str, more: u64) {
        if let Some(count) = self.categories.get_mut(category) {
            *count += more;
        } else if self.is_open_ended || self.categories.len() == MAX_CATEGORIES {
            (self.categories, self.is_open_ended) = (HashMap::default(), true);
        } else {
            self.categories.insert(category.into(), more);
        }
    }

    /// Whether it had more vectors than plain numbers.
    pub(crate) fn is_vector(&self) -> bool {
        self.norms.moments.count > self.numbers.moments.count
    }

    /// The plain numbers, or else the vectors' norms.
    pub(crate) fn main_numbers(&self) -> &Numbers {
        if self.is_vector() { &self.norms } else { &self.numbers }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        (self.present, self.nondefault) = (self.present + other.present, self.nondefault + other.nondefault);
        (self.types, self.texts) =
            (std::array::from_fn(|at| self.types[at] + other.types[at]), self.texts + other.texts);
        self.numbers.merge(&other.numbers);
        self.norms.merge(&other.norms);
        self.dimensions.resize(self.dimensions.len().max(other.dimensions.len()), Moments::default());
        self.dimensions.iter_mut().zip(&other.dimensions).for_each(|(own, other)| own.merge(other));
        other.categories.iter().for_each(|(category, &count)| self.count(category, count));
        if other.is_open_ended {
            (self.categories, self.is_open_ended) = (HashMap::default(), true);
        }
    }
}
