//! Finds a period that is neither a day nor a week, such as that of a job which runs every 17 minutes.
//!
//! The recent past is kept at several resolutions. Now and then each is compared with itself at every lag, as in
//! YIN (de Cheveigné and Kawahara, 2002) but by absolute differences, which an outlier sways less.

use multiversion::multiversion;
use serde::{Deserialize, Serialize};
use watchfire_types::Step;

use super::numeric::median_of_three;
use super::scale::{MISSING, Scale};

/// The entries of the finest ring. The others have half as many.
const LENGTH: usize = 384;

/// Each ring is this many times coarser than the one before. They go on until one covers these milliseconds.
const COARSER: u32 = 8;
const COVERED_MILLIS: i64 = 6 * 3_600_000;
const MAX_RINGS: usize = 4;
/// A lag is a period if the series differs from itself there by less than this share of its mean at shorter lags.
const LIKENESS: f32 = 0.8;

#[derive(Serialize, Deserialize)]
pub(super) struct Periodicity {
    rings: Vec<Ring>,
    /// The ring whose period fits best.
    best: Option<usize>,
    last: Option<(i64, f64)>,
}

#[derive(Serialize, Deserialize)]
struct Ring {
    /// The steps in one entry, and the sum and count of those in the next.
    stride: u32,
    sum: f64,
    count: u32,
    #[serde(with = "super::packed")]
    entries: Vec<[i16; 1]>,
    scale: Scale,
    written: usize,
    /// The period in entries, and how unlike itself the series is at that lag.
    period: Option<(f32, f32)>,
}

impl Periodicity {
    pub(super) fn new(step: Step) -> Self {
        let is_short = |ring: &Ring| ring.longest_steps() * step.millis() < COVERED_MILLIS;
        let coarser = |ring: &Ring| is_short(ring).then(|| Ring::new(ring.stride * COARSER, LENGTH / 2));
        let mut rings: Vec<Ring> = std::iter::successors(Some(Ring::new(1, LENGTH)), coarser).take(MAX_RINGS).collect();

        rings.shrink_to_fit();
        Self { rings, best: None, last: None }
    }

    /// Records `x`, and gives the median of the last three periods at this phase, if there is a period.
    #[inline(always)]
    pub(super) fn advance(&mut self, local_step: i64, x: f64) -> Option<f64> {
        let mut searched = false;
        if let Some((step, value)) = self.last.replace((local_step, x)).filter(|last| local_step - last.0 > 1) {
            searched = self.bridge(local_step - step - 1, value);
        }
        let expected = self.best.and_then(|best| self.rings[best].predict());
        for ring in &mut self.rings {
            searched |= ring.add(x, 1);
        }
        if searched {
            // A coarse ring has less noise, so it must fit much better to win.
            let fit = |(index, ring): (usize, &Ring)| Some((index, ring.period?.1 + 0.2 * index as f32));
            self.best = self.rings.iter().enumerate().filter_map(fit).min_by(|a, b| a.1.total_cmp(&b.1)).map(|b| b.0);
        }
        expected
    }

    /// Moves the past to a new level, or the shift would come again when two of the three periods have it.
    /// The latest `steps` are there already.
    pub(super) fn shift(&mut self, by: f64, steps: u32) {
        for ring in &mut self.rings {
            ring.scale.shift(by);
            ring.sum += by * f64::from(ring.count.saturating_sub(steps));
            let mut left = steps.saturating_sub(ring.count);
            for written in (0..ring.written).rev().take(left.div_ceil(ring.stride) as usize) {
                let (at, part) = (ring.place(written), left.min(ring.stride));
                ring.set(at, ring.scale.decode(ring.entries[at][0]) - by * f64::from(part) / f64::from(ring.stride));
                left -= part;
            }
        }
    }

    /// Keeps the phase through missing steps, by holding the last value. A long gap empties a ring.
    fn bridge(&mut self, steps: i64, value: f64) -> bool {
        let mut searched = false;
        for ring in &mut self.rings {
            if steps > ring.longest_steps() {
                (ring.written, ring.period, searched) = (0, None, true);
                continue;
            }
            let mut left = steps as u32;
            while left > 0 {
                let part = left.min(ring.stride - ring.count);
                searched |= ring.add(value, part);
                left -= part;
            }
        }
        searched
    }
}

impl Ring {
    fn new(stride: u32, length: usize) -> Self {
        let (entries, scale) = (vec![[MISSING]; length], Scale::default());
        Self { stride, sum: 0.0, count: 0, entries, scale, written: 0, period: None }
    }

    fn longest_steps(&self) -> i64 {
        i64::from(self.stride) * longest_period(self.entries.len()) as i64
    }

    /// Where the entry with that number is. A division by a constant is cheap.
    #[inline(always)]
    fn place(&self, written: usize) -> usize {
        if self.stride == 1 { written % LENGTH } else { written % (LENGTH / 2) }
    }

    /// Adds a value for that many steps, which do not pass the entry's end. True if it looked for the period.
    #[inline(always)]
    fn add(&mut self, x: f64, steps: u32) -> bool {
        (self.sum, self.count) = (self.sum + x * f64::from(steps), self.count + steps);
        if self.count < self.stride {
            return false;
        }
        let mean = if self.stride == 1 { self.sum } else { self.sum / f64::from(self.stride) };
        self.set(self.place(self.written), mean);
        (self.sum, self.count, self.written) = (0.0, 0, self.written + 1);
        let is_due = self.written.is_multiple_of(32)
            && (self.written < self.entries.len() || self.written.is_multiple_of(self.search_interval()));
        if is_due {
            self.period = find_period(&self.entries.as_flattened()[..self.written.min(self.entries.len())]);
        }
        is_due
    }

    /// A series that has shown no period for long is looked at less often.
    fn search_interval(&self) -> usize {
        let length = self.entries.len();
        if self.period.is_none() && self.written > 4 * length { 4 * length } else { length }
    }

    #[inline(always)]
    fn set(&mut self, at: usize, mean: f64) {
        // At the ring's end the scale narrows again, if an outlier had widened it.
        let code = self.scale.encode(mean).filter(|_| at + 1 < self.entries.len());
        self.entries[at][0] = code.unwrap_or_else(|| self.scale.refit(&mut self.entries, 0, mean));
    }

    #[inline(always)]
    fn predict(&self) -> Option<f64> {
        let (period, _) = self.period?;
        // An entry's mean stands at its middle.
        let phase = (self.count as f32 + 0.5) / self.stride as f32 - 0.5;
        let [a, b, c] = [1.0, 2.0, 3.0].map(|periods| {
            let back = periods * period - phase;
            let at = |back: usize| self.scale.decode(self.entries[self.place(self.written.saturating_sub(back))][0]);
            let (near, share) = (at(back as usize), f64::from(back - (back as usize) as f32));
            if share > 0.0 { near + share * (at(back as usize + 1) - near) } else { near }
        });
        Some(median_of_three(a, b, c))
    }
}

/// A ring holds three of its longest period.
const fn longest_period(entries: usize) -> usize {
    (entries - 6) / 3
}

/// The shortest lag that is about as good as the best, and how unlike itself the series is there.
#[multiversion(targets("x86_64+avx2"))]
fn find_period(values: &[i16]) -> Option<(f32, f32)> {
    const LAGS: usize = longest_period(LENGTH) + 2;
    let longest = longest_period(values.len());
    let (mut differences, mut unlike, mut total) = ([0.0; LAGS], [1.0; LAGS], 0.0);
    for lag in 1..=longest + 1 {
        let sum: u32 =
            values[lag..].iter().zip(values).map(|(a, b)| u32::from((*a.max(b)).wrapping_sub(*a.min(b)) as u16)).sum();
        differences[lag] = sum as f32 / (values.len() - lag) as f32;
        total += differences[lag];
        unlike[lag] = if total > 0.0 { differences[lag] * lag as f32 / total } else { 1.0 };
    }
    let best = unlike[..=longest].iter().copied().reduce(f32::min).filter(|&best| best < LIKENESS)?;
    let near = unlike.iter().position(|&unlike| unlike <= 1.1 * best + 0.01)?;
    let lag = (near..=longest).find(|&lag| differences[lag + 1] >= differences[lag])?;
    // The differences form a V about the true period, which need not be whole.
    let [before, at, after] = [lag - 1, lag, lag + 1].map(|lag| differences[lag]);
    let shift = (before - after) / (2.0 * (before.max(after) - at));
    Some((lag as f32 + if (0.2..=0.5).contains(&shift.abs()) && lag > 8 { shift } else { 0.0 }, unlike[lag]))
}
