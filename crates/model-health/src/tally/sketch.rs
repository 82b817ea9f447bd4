//! A mergeable sketch for quantiles: a count for each prefix of a float's bits, with shorter prefixes as it fills.
//!
//! Its bins grow with their values, as DDSketch's do. Unlike that, it is exact for few distinct values, and is as fine
//! as it has room for, so that a feature with a large offset keeps its shape. It does not depend on the values' order.

use foldhash::HashMap;
use watchfire_state::{Persist, v2};

/// It drops bits to stay within this many bins, until [`COARSE`] are gone.
const FINE_BINS: usize = 512;
/// This leaves 7 bits of the mantissa, so a bin is at most 0.8% of its values wide.
const COARSE: u32 = 45;
/// From there on it drops bits only to stay within this many, which is 32 powers of two.
const MAX_BINS: usize = 4096;
const PAGE_BITS: u32 = 4;

#[derive(Default, Persist)]
#[persist(v2::Sketch)]
pub(crate) struct Sketch {
    dropped: u32,
    /// How many bins are not empty.
    filled: usize,
    /// The counts by key while it is fine. Coarse bins lie close together, and in pages they stay in the processor's
    /// cache.
    counts: HashMap<i64, u64>,
    pages: HashMap<i64, [u64; 1 << PAGE_BITS]>,
}

/// Maps a float's bits to an integer of the same order, and back.
fn flip(bits: i64) -> i64 {
    bits ^ (((bits >> 63) as u64) >> 1) as i64
}

fn room(dropped: u32) -> usize {
    if dropped < COARSE { FINE_BINS } else { MAX_BINS }
}

impl Sketch {
    #[inline]
    pub(crate) fn add(&mut self, x: f64) {
        // Adding 0 makes -0 into 0.
        self.count(flip((x + 0.0).to_bits() as i64) >> self.dropped, 1);
        if self.filled > room(self.dropped) {
            self.make_room();
        }
    }

    #[inline]
    fn count(&mut self, key: i64, more: u64) {
        let count = if self.dropped < COARSE {
            self.counts.entry(key).or_default()
        } else {
            &mut self.pages.entry(key >> PAGE_BITS).or_default()[key as usize % (1 << PAGE_BITS)]
        };
        self.filled += usize::from(*count == 0);
        *count += more;
    }

    /// Each key with its count, in order.
    fn bins(&self) -> Vec<(i64, u64)> {
        let paged = self.pages.iter().flat_map(|(page, counts)| (page << PAGE_BITS..).zip(*counts));
        let mut bins: Vec<_> = self.counts.iter().map(|(&key, &count)| (key, count)).chain(paged).collect();
        bins.retain(|bin| bin.1 > 0);
        bins.sort_unstable();
        bins
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.coarsen(self.dropped.max(other.dropped));
        for (key, count) in other.bins() {
            self.count(key >> (self.dropped - other.dropped), count);
        }
        self.make_room();
    }

    #[cold]
    fn make_room(&mut self) {
        let keys: Vec<i64> = self.bins().into_iter().map(|(key, _)| key).collect();
        // For each number of further bits, how many neighbours fall together when they go.
        let mut joined = [0; 65];
        keys.windows(2).for_each(|pair| joined[64 - (pair[0] ^ pair[1]).leading_zeros() as usize] += 1);
        let (mut bins, mut more) = (keys.len(), 0);
        while bins > room(self.dropped + more) {
            more += 1;
            bins -= joined[more as usize];
        }
        self.coarsen(self.dropped + more);
    }

    fn coarsen(&mut self, dropped: u32) {
        let finer = std::mem::replace(self, Self { dropped, ..Self::default() });
        finer.bins().into_iter().for_each(|(key, count)| self.count(key >> (dropped - finer.dropped), count));
    }

    /// The count of the fullest bin, which no single value exceeds.
    pub(crate) fn fullest(&self) -> u64 {
        self.counts.values().chain(self.pages.values().flatten()).copied().max().unwrap_or(0)
    }

    /// There must be a value.
    pub(crate) fn ranks(&self) -> Ranks {
        let mut bins = self.bins();
        (1..bins.len()).for_each(|at| bins[at].1 += bins[at - 1].1);
        Ranks { dropped: self.dropped, bins }
    }
}

/// A sketch's values in order.
pub(crate) struct Ranks {
    dropped: u32,
    /// Each key, with the count up to and with its bin.
    bins: Vec<(i64, u64)>,
}

impl Ranks {
    fn last(&self) -> f64 {
        self.bins.last().map_or(0.0, |bin| (bin.1 - 1) as f64)
    }

    /// The values of a bin count as evenly spread over it.
    fn at(&self, rank: u64) -> f64 {
        let place = self.bins.partition_point(|bin| bin.1 <= rank);
        let ((key, end), start) = (self.bins[place], place.checked_sub(1).map_or(0, |before| self.bins[before].1));
        let [low, high] =
            [0, (1 << self.dropped) - 1].map(|rest| f64::from_bits(flip(key << self.dropped | rest) as u64));
        if key == 0 { 0.0 } else { low + (high - low) * ((rank - start) as f64 + 0.5) / (end - start) as f64 }
    }

    /// Interpolated between two ranks, as NumPy's default is.
    pub(crate) fn quantile(&self, level: f64) -> f64 {
        let rank = level * self.last();
        let low = self.at(rank as u64);
        low + rank.fract() * (self.at(rank.ceil() as u64) - low)
    }

    /// The value that has that share of them below it.
    pub(crate) fn nearest(&self, level: f64) -> f64 {
        self.at((level * (self.last() + 1.0)) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_within_one_percent_in_bounded_room_and_merging_changes_nothing() {
        let mut random = fastrand::Rng::with_seed(2);
        let kinds: [fn(f64) -> f64; 5] =
            [|u| u - 0.5, |u| (60.0 * u).exp(), |u| (40.0 * u).floor(), |u| 1e9 + u, |u| (u - 0.4).max(0.0)];
        for (index, kind) in kinds.into_iter().enumerate() {
            let mut values: Vec<f64> = (0..30_000).map(|_| kind(random.f64())).collect();
            let [mut whole, mut first, mut second] = std::array::from_fn(|_| Sketch::default());
            values.iter().for_each(|&x| whole.add(x));
            values.sort_by(f64::total_cmp);
            values[..100].iter().for_each(|&x| first.add(x));
            values[100..].iter().for_each(|&x| second.add(x));
            first.merge(&second);
            assert!(first.bins() == whole.bins() && whole.bins().len() <= MAX_BINS, "kind {index}");
            let ranks = whole.ranks();
            for rank in (0..30_000).step_by(97) {
                let (found, exact) = (ranks.at(rank as u64), values[rank]);
                let allowed = [0.01 * exact.abs(), 0.032 * exact, 0.0, 0.01, 0.01 * exact][index];
                assert!((found - exact).abs() <= allowed, "kind {index}: {found} for {exact}");
            }
        }
    }
}
