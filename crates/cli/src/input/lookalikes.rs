//! Names in a file that differ only in letter case, width, spaces or a last full stop. They are different series, as
//! they would be in a topic, but that is seldom meant.

use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;
use watchfire_types::Observation;
use xxhash_rust::xxh3::xxh3_64_with_seed;

const MAX_NAMES: usize = 100_000;

#[derive(Default)]
pub(super) struct Lookalikes {
    /// Hashes of the events' names, so that most need no second look.
    seen: HashSet<u64>,
    /// For groups, entities and metrics: the first spelling of each name.
    first: [HashMap<String, String>; 3],
    pub(super) found: Option<[String; 2]>,
}

pub(super) fn hash_of_names(Observation { group, entity, metrics, .. }: &Observation) -> u64 {
    [group.as_bytes(), entity.as_bytes(), metrics.as_bytes()].iter().fold(0, |seed, part| xxh3_64_with_seed(part, seed))
}

impl Lookalikes {
    pub(super) fn add(&mut self, event @ Observation { group, entity, metrics, .. }: &Observation) {
        if self.found.is_some() || self.seen.len() == MAX_NAMES || !self.seen.insert(hash_of_names(event)) {
            return;
        }
        for (kind, name) in [(0, &group[..]), (1, entity)].into_iter().chain(metrics.iter().map(|metric| (2, metric))) {
            let folded = name.nfkc().collect::<String>().to_lowercase().trim().trim_end_matches('.').to_owned();
            if self.first[kind].len() < MAX_NAMES {
                let first = self.first[kind].entry(folded).or_insert_with(|| name.into());
                self.found = self.found.take().or_else(|| (first != name).then(|| [first.clone(), name.into()]));
            }
        }
    }
}
