//! Some of a step's inferences, whole. They are chosen by a hash, so their order does not matter.

use watchfire_state::{Persist, v2};
use watchfire_types::{FeatureValue, Names, Values};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::input::{Event, Request};

const MAX_ROWS: usize = 1024;
/// Of all rows together, and of one.
const MAX_BYTES: usize = 512 << 10;
const MAX_ROW_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(crate) struct Sample {
    rows: Vec<Drawn>,
    bytes: usize,
    /// Once it has been full, no row with a higher hash can get in.
    bar: Option<u64>,
}

#[derive(Persist)]
#[persist(v2::Drawn)]
pub(crate) struct Drawn {
    hash: u64,
    pub(crate) request_id: String,
    pub(crate) score: Option<f64>,
    names: Names,
    values: Vec<u8>,
    #[persist(optional)]
    pub(crate) time: i64,
    /// How far its score was from a label that came with it.
    pub(crate) miss: Option<f64>,
}

impl Drawn {
    pub(crate) fn features(&self) -> impl Iterator<Item = (&[u8], FeatureValue<'_>)> {
        self.names.iter_bytes().zip(Values(&self.values))
    }

    pub(crate) fn feature(&self, name: &str) -> FeatureValue<'_> {
        self.features().find(|(own, _)| *own == name.as_bytes()).map_or(FeatureValue::Missing, |(_, value)| value)
    }

    fn bytes(&self) -> usize {
        self.request_id.len() + self.names.as_bytes().len() + self.values.len()
    }
}

impl Persist for Sample {
    type Record = v2::Reservoir;

    fn to_record(&self) -> v2::Reservoir {
        v2::Reservoir(self.rows.to_record())
    }

    fn from_record(record: v2::Reservoir) -> Result<Self, watchfire_state::StateError> {
        let mut sample = Self { rows: Persist::from_record(record.0)?, ..Self::default() };
        sample.trim();
        Ok(sample)
    }
}

impl Sample {
    /// `request_hash` is 0 for an inference with no id.
    #[inline]
    pub(super) fn offer(
        &mut self,
        event: &Event<'_>,
        request: &Request<'_>,
        (request_hash, miss): (u64, Option<f64>),
        names: &Names,
    ) {
        let seed = request_hash ^ event.time as u64 ^ request.score.map_or(0, f64::to_bits).rotate_left(24);
        let hash = xxh3_64_with_seed(event.values, seed);
        if self.bar.is_none_or(|bar| hash < bar) && event.values.len() + names.as_bytes().len() <= MAX_ROW_BYTES {
            let (request_id, score, values) = (request.id.into(), request.score, event.values.to_vec());
            let drawn = Drawn { hash, request_id, score, names: names.clone(), values, time: event.time, miss };
            self.bytes += drawn.bytes();
            self.rows.push(drawn);
            if 4 * self.rows.len() > 5 * MAX_ROWS || 4 * self.bytes > 5 * MAX_BYTES {
                self.trim();
            }
        }
    }

    /// Keeps the lowest hashes, in order, up to and with the row that fills it.
    pub(crate) fn trim(&mut self) {
        self.rows.sort_by_key(|drawn| drawn.hash);
        self.bytes = 0;
        let filling = self.rows.iter().enumerate().position(|(at, drawn)| {
            self.bytes += drawn.bytes();
            at + 1 == MAX_ROWS || self.bytes >= MAX_BYTES
        });
        if let Some(last) = filling {
            self.rows.truncate(last + 1);
            self.bar = Some(self.rows[last].hash);
        }
    }

    pub(super) fn merge(&mut self, mut other: Self) {
        self.rows.append(&mut other.rows);
        self.trim();
    }

    /// [`trim`](Self::trim) comes first.
    pub(crate) fn rows(&self) -> &[Drawn] {
        &self.rows
    }
}
