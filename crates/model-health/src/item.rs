//! What is kept of an inference or a label, to join the two.

use watchfire_state::{Persist, v2};
use watchfire_types::Classes;
use xxhash_rust::xxh3::xxh3_64;

use crate::input::Request;

/// A class that is no number counts as a whole number from here up.
const FIRST_CODE: u64 = 1 << 52;

/// An inference or a label. The ids are hashes, and 0 for none.
#[derive(Persist)]
#[persist(v2::LabelItem)]
pub(crate) struct Item {
    pub(crate) request: u64,
    pub(crate) item: u64,
    pub(crate) time: i64,
    /// NaN for none.
    pub(crate) score: f64,
    pub(crate) label: f64,
    /// If the score is a class: each class with its probability, if it had those.
    pub(crate) chances: Option<Vec<[f64; 2]>>,
}

fn code(class: &str) -> f64 {
    Classes::number(class).unwrap_or_else(|| (FIRST_CODE | xxh3_64(class.as_bytes()) >> 12) as f64)
}

impl Item {
    #[inline]
    pub(crate) fn new(time: i64, request: &Request<'_>, classes: &Classes<'_>) -> Self {
        let hash = |id: &str| if id.is_empty() { 0 } else { xxh3_64(id.as_bytes()) };
        let [score, label] = [(classes.score, request.score), (classes.label, request.label)]
            .map(|(class, number)| class.map(code).or(number).unwrap_or(f64::NAN));
        let chances = classes.score.map(|_| classes.chances().map(|(class, chance)| [code(class), chance]).collect());
        Self { request: hash(request.id), item: hash(request.item), time, score, label, chances }
    }

    pub(crate) fn hash(&self) -> u64 {
        self.request ^ self.item.rotate_left(1)
    }

    /// Whether its score and its label are amounts, and no classes.
    pub(crate) fn is_numeric(&self) -> bool {
        self.chances.is_none() && !(FIRST_CODE as f64..2.0 * FIRST_CODE as f64).contains(&self.label)
    }

    /// How far its score is from its label. A wrong class is 1 off.
    pub(crate) fn miss(&self) -> Option<f64> {
        let distance = Some((self.score - self.label).abs()).filter(|distance| !distance.is_nan())?;
        if self.chances.is_some() { Some(f64::from(distance > 0.0)) } else { self.is_numeric().then_some(distance) }
    }
}
