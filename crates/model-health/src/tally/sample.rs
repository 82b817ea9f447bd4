//! A few of a step's inferences, to take examples from. They are chosen by a hash, so their order does not matter.

use watchfire_state::{Persist, v2};
use watchfire_types::{FeatureValue, Names, Values};

use crate::input::{Event, Request};

const KEPT: usize = 48;
const MAX_BYTES: usize = 64 << 10;

#[derive(Default, Persist)]
#[persist(v2::Reservoir)]
pub(crate) struct Sample(Vec<Drawn>);

#[derive(Persist)]
#[persist(v2::Drawn)]
pub(crate) struct Drawn {
    hash: u64,
    pub(crate) request_id: String,
    pub(crate) score: Option<f64>,
    names: Names,
    values: Vec<u8>,
}

impl Drawn {
    pub(crate) fn feature(&self, name: &str) -> FeatureValue<'_> {
        let found = self.names.iter().zip(Values(&self.values)).find(|(own, _)| *own == name);
        found.map_or(FeatureValue::Missing, |(_, value)| value)
    }
}

impl Sample {
    /// `request_hash` is 0 for an inference with no id.
    #[inline]
    pub(super) fn offer(&mut self, event: &Event<'_>, request: &Request<'_>, request_hash: u64, names: &Names) {
        let hash = xxhash_rust::xxh3::xxh3_64_with_seed(&event.time.to_le_bytes(), request_hash);
        let is_wanted = self.0.get(KEPT - 1).is_none_or(|last| hash < last.hash);
        if is_wanted && event.values.len() + names.as_bytes().len() <= MAX_BYTES {
            let (request_id, score) = (request.id.into(), request.score);
            self.keep(Drawn { hash, request_id, score, names: names.clone(), values: event.values.to_vec() });
        }
    }

    fn keep(&mut self, drawn: Drawn) {
        self.0.insert(self.0.partition_point(|other| other.hash <= drawn.hash), drawn);
        self.0.truncate(KEPT);
    }

    pub(super) fn merge(&mut self, other: Self) {
        other.0.into_iter().for_each(|drawn| self.keep(drawn));
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Drawn> {
        self.0.iter()
    }
}
