//! Values kept in two bytes each, on a scale that follows their range.

use serde::{Deserialize, Serialize};

/// The code for a value that is missing.
pub(super) const MISSING: i16 = i16::MIN;
/// A new scale leaves this much of the codes' range used, so that a growing series seldom needs another.
const USED_CODES: f64 = 24_000.0;

/// A code stands for `middle + code * unit`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Scale {
    middle: f64,
    unit: f64,
    /// One over the unit. It is infinite while all values are equal.
    per_unit: f64,
}

impl Default for Scale {
    fn default() -> Self {
        Self { middle: 0.0, unit: 0.0, per_unit: f64::INFINITY }
    }
}

impl Scale {
    #[inline(always)]
    pub(super) fn decode(self, code: i16) -> f64 {
        if code == MISSING { f64::NAN } else { self.middle + f64::from(code) * self.unit }
    }

    /// Adds that much to what every code stands for.
    pub(super) fn shift(&mut self, by: f64) {
        self.middle += by;
    }

    /// `None` if the value is out of range.
    #[inline(always)]
    pub(super) fn encode(self, value: f64) -> Option<i16> {
        let code = if value == self.middle { 0.0 } else { (value - self.middle) * self.per_unit };
        // Shifted to be positive, where a cast rounds down.
        (code.abs() < 32_767.0).then(|| ((code + 32_768.5) as i32 - 32_768) as i16)
    }

    /// Fits the scale to one column of `rows` and to `value`, and gives the code for that.
    #[cold]
    pub(super) fn refit<const N: usize>(&mut self, rows: &mut [[i16; N]], column: usize, value: f64) -> i16 {
        let present = rows.iter().map(|row| row[column]).filter(|&code| code != MISSING);
        let (least, most) = present.fold((i16::MAX, MISSING), |(least, most), code| (least.min(code), most.max(code)));
        if let Some(code) = self.encode(value).filter(|_| f64::from(most) - f64::from(least) > USED_CODES / 4.0) {
            return code;
        }
        let (low, high) = match most {
            MISSING => (value, value),
            _ => (self.decode(least).min(value), self.decode(most).max(value)),
        };
        let unit = (high - low) / USED_CODES;
        let old = std::mem::replace(self, Self { middle: (low + high) / 2.0, unit, per_unit: 1.0 / unit });
        for row in rows.iter_mut().filter(|row| row[column] != MISSING) {
            row[column] = self.encode(old.decode(row[column])).unwrap_or(0);
        }
        self.encode(value).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_keep_four_digits_of_their_range_at_any_size_and_offset() {
        let mut random = fastrand::Rng::with_seed(4);
        for (offset, size) in [(0.0, 1e-90), (1e9, 1.0), (-5.0, 1e90)] {
            let values: Vec<f64> = (0..200).map(|at| offset + size * random.f64() * f64::from(at) / 200.0).collect();
            let (mut scale, mut rows) = (Scale::default(), vec![[MISSING]; values.len()]);
            for (at, &value) in values.iter().enumerate() {
                rows[at][0] = scale.encode(value).unwrap_or_else(|| scale.refit(&mut rows, 0, value));
            }
            for (row, value) in rows.iter().zip(values) {
                assert!((scale.decode(row[0]) - value).abs() < 1e-4 * size, "{value}");
            }
        }
    }
}
