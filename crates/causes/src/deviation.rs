//! How far a series has moved from its level before an onset, and how unusual that is for it.

use watchfire_state::{Persist, v2};

use crate::Class;

/// The normal level is the median of this many values before the onset.
const RECENT: usize = 20;
/// The onset may be given late. So this many steps before it count for no scale, and the last counts as part of the move.
const GUARD: usize = 3;
/// A move is rare if few changes over this many steps have been as large.
const LAG: usize = 10;
/// No scale is less than this share of the level; an availability, which stays near its top, has a tenth of that.
const LEAST_SCALE: f64 = 0.04;
/// Nor is it less than this share of the move. So a series that never varied is not infinitely surprising.
const LEAST_OF_MOVE: f64 = 0.03;
/// With a known role, this much of the strength goes by a scale that earlier faults do not widen, and this much by how
/// many times its level the series has moved.
const ROBUST: f64 = 0.3;
const RELATIVE: f64 = 0.3;
/// A move is clear from this many robust scales on.
const CLEAR: f64 = 3.5;

/// A series' move.
#[derive(Clone, Copy, Debug, Default, PartialEq, Persist)]
#[persist(v2::Deviation)]
#[non_exhaustive]
pub struct Deviation {
    pub normal: f64,
    /// Where it has been since.
    pub level: f64,
    /// The root mean square of the move.
    pub size: f64,
    /// About the logarithm of the move in scales. Noise has about 1, and nothing has much over 4.
    pub strength: f64,
    /// Whether noise does not explain it.
    pub is_clear: bool,
}

fn present(values: &[f64]) -> impl DoubleEndedIterator<Item = f64> + Clone {
    values.iter().copied().filter(|value| !value.is_nan())
}

fn quantile(mut values: Vec<f64>, share: f64) -> Option<f64> {
    let place = share * values.len().checked_sub(1)? as f64;
    let (_, &mut low, above) = values.select_nth_unstable_by(place as usize, f64::total_cmp);
    Some(low + place.fract() * (above.iter().copied().reduce(f64::min).unwrap_or(low) - low))
}

/// Of those that are not NaN.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values.into_iter().filter(|value| !value.is_nan()).collect(), 0.5)
}

fn standard_deviation(values: &[f64]) -> f64 {
    let count = present(values).count().max(1) as f64;
    let mean = present(values).sum::<f64>() / count;
    (present(values).map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt()
}

/// The standard deviation of a normal distribution whose nearer 60% lie as these do.
fn robust_scale(values: &[f64]) -> f64 {
    let centre = median(present(values)).unwrap_or(0.0);
    quantile(present(values).map(|value| (value - centre).abs()).collect(), 0.6).unwrap_or(0.0) / 0.84
}

fn floor(class: Class, normal: f64, size: f64) -> f64 {
    let share = if class == Class::Availability { LEAST_SCALE / 10.0 } else { LEAST_SCALE };
    share * normal.abs() + LEAST_OF_MOVE * size + f64::MIN_POSITIVE
}

/// The deviation that chance gives a count of errors, or a ratio of few. `before` are the values before the onset.
fn chance(before: &[f64], all: &[f64], normal: f64) -> f64 {
    let highest = present(all).fold(0.0, f64::max);
    // Stored values have lost some digits, so a zero may not be quite one.
    let is_zero = |value: f64| value.abs() <= 1e-5 * highest;
    let one = match present(before).filter(|&value| !is_zero(value)).reduce(f64::min) {
        _ if present(all).all(|value| (value - value.round()).abs() <= 1e-5 * highest.min(100.0)) => 1.0,
        Some(smallest) if present(before).any(is_zero) => smallest.max(0.0),
        // Of errors that never came before, the first two say nothing of their size.
        None if present(all).filter(|&value| !is_zero(value)).count() < 3 => highest / 2.0,
        _ => 0.0,
    };
    (one * (normal.abs() + one)).sqrt()
}

impl Deviation {
    /// `values` has one for each step, NaN for none. `sign` is the way that does harm, or 0 for either. `None` unless
    /// there are values on both sides of the `onset`.
    pub fn measure(values: &[f64], onset: usize, per_day: usize, class: Class, sign: f64) -> Option<Self> {
        let onset = onset.min(values.len().checked_sub(1)?);
        let (before, after) = (&values[..onset - GUARD.min(onset / 4)], &values[onset..]);
        let normal = median(present(&values[..onset]).rev().take(RECENT))?;
        let led = &values[onset - usize::from(onset > GUARD)..];
        let count = Some(present(led).count()).filter(|&count| count > 0)? as f64;
        let harm = |value: f64| if sign == 0.0 { (value - normal).abs() } else { (sign * (value - normal)).max(0.0) };
        let size = (present(led).map(|value| harm(value).powi(2)).sum::<f64>() / count).sqrt();
        let most = present(led).map(harm).fold(0.0, f64::max);

        let day = &before[before.len().saturating_sub(per_day.max(RECENT))..];
        let chance = if class == Class::Errors { chance(before, values, normal) } else { 0.0 };
        let (floor, robust) = (floor(class, normal, size) + chance / 2.0, robust_scale(day).max(chance));
        let in_scales = |moved: f64, scale: f64| (moved / (scale + floor)).ln_1p();
        let (low, high) = present(before).fold((normal, normal), |(low, high), x| (low.min(x), high.max(x)));
        let lag = if before.len() > LAG + 2 { LAG } else { 1.min(before.len()) };
        let as_large = before.iter().zip(&before[lag..]).filter(|(a, b)| (*a - *b).abs() >= most).count();
        let rarity = ((before.len() - lag + 1) as f64 / (as_large + 1) as f64).ln().min(7.0) * f64::from(most > 0.0);
        // The day's spread says whether a move is unusual, and the whole range whether it has been seen before.
        let by_day = in_scales(size, standard_deviation(day) + 0.3 * standard_deviation(before));
        let mut strength = (by_day + 2.0 * in_scales(most, (high - low) / 6.0) + 0.05 * rarity) / 3.0;
        if class != Class::Other {
            strength += ROBUST * (in_scales(size, robust) - strength);
        }

        // A few values of a series that is mostly missing say less.
        strength *= (count / led.len() as f64).sqrt();

        // The worse half of the stretch speaks for it, since a fault may fill only a part.
        let mut worst = Vec::from_iter(present(if present(after).count() > 0 { after } else { led }));
        worst.sort_by(|a, b| harm(*b).total_cmp(&harm(*a)));
        let typical = worst[worst.len() / 4];
        let level = if harm(typical) > most / 10.0 { typical } else { present(led).find(|&x| harm(x) == most)? };
        let level = if most > 0.0 { level } else { median(worst)? };
        let is_clear = harm(level) > CLEAR * (robust.max((high - low) / 8.0).min(3.0 * robust + floor) + floor / 2.0)
            && harm(level) > (2.0 * standard_deviation(day)).min(3.0 * CLEAR * (robust + floor));
        Some(Self { normal, level, size, strength, is_clear }.in_proportion(class))
    }

    /// For a move of which only the two levels are known, and the `scale` of the noise.
    pub fn between(normal: f64, level: f64, scale: f64, class: Class) -> Self {
        let size = (level - normal).abs();
        let strength = (size / (scale + floor(class, normal, size))).ln_1p();
        Self { normal, level, size, strength, is_clear: true }.in_proportion(class)
    }

    /// A cause's latency is diluted in each caller, so the largest ratio points to it.
    fn in_proportion(self, class: Class) -> Self {
        if !matches!(class, Class::Latency | Class::Resource) || self.size == 0.0 {
            return self;
        }
        let ratio = 3.0 * (self.size / (self.normal.abs() + LEAST_OF_MOVE * self.size)).ln_1p();
        Self { strength: self.strength.powf(1.0 - RELATIVE) * ratio.powf(RELATIVE), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noisy(before: usize, after: &[f64]) -> Vec<f64> {
        let mut random = fastrand::Rng::with_seed(1);
        let levels = std::iter::repeat_n(100.0, before).chain(after.iter().copied());
        levels.map(|level| level + 6.0 * (random.f64() - 0.5)).collect()
    }

    fn of(values: &[f64], onset: usize, sign: f64) -> Deviation {
        Deviation::measure(values, onset, 1440, Class::Latency, sign).unwrap()
    }

    #[test]
    fn a_move_counts_only_the_harmful_way_and_noise_is_not_clear() {
        let [rise, fall, none] = [200.0, 50.0, 100.0].map(|level| of(&noisy(100, &[level; 5]), 100, 1.0));
        assert!(rise.is_clear && rise.strength > 2.0 && (rise.level - 200.0).abs() < 3.0, "{rise:?}");
        assert!(!fall.is_clear && !none.is_clear && fall.strength < 0.5 && none.strength < 0.5, "{fall:?} {none:?}");
        assert!(of(&noisy(100, &[50.0; 5]), 100, 0.0).is_clear);
    }

    #[test]
    fn one_error_after_none_is_chance_and_many_are_not() {
        let is_clear = |after: &[f64]| {
            Deviation::measure(&[&[0.0; 30], after].concat(), 30, 1440, Class::Errors, 1.0).unwrap().is_clear
        };
        assert_eq!([&[1.0][..], &[0.0, 0.003], &[40.0], &[0.2; 3]].map(is_clear), [false, false, true, true]);
    }

    #[test]
    fn an_onset_that_is_given_two_steps_late_costs_little() {
        let values = noisy(100, &[200.0; 5]);
        let [timely, late] = [100, 102].map(|onset| of(&values, onset, 1.0).strength);
        assert!((late / timely - 1.0).abs() < 0.1, "{timely} {late}");
    }

    #[test]
    fn few_constant_huge_and_missing_values_give_a_finite_answer_or_none() {
        let nan = f64::NAN;
        for values in [&[1.0, 9.0][..], &[0.0, 0.0, 0.0, 1.0], &[0.0; 4], &[1e99, 1e99, -1e99], &[1.0, nan, nan, 2.0]] {
            let deviation = of(values, values.len() - 1, 0.0);
            assert!((0.0..5.0).contains(&deviation.strength), "{values:?} {deviation:?}");
        }
        for (values, onset) in [(&[][..], 0), (&[1.0], 0), (&[nan, 1.0], 1), (&[1.0, nan], 1)] {
            assert_eq!(Deviation::measure(values, onset, 1, Class::Other, 0.0), None, "{values:?}");
        }
    }
}
