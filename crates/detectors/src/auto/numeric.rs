//! Arithmetic for the path that every sample takes. It has no branches or calls, so that loops over it vectorise.

/// Stands for the logarithm of 0. It is below that of any value that matters, and safe to add and subtract.
pub(super) const NOTHING: f32 = -600.0;

/// As `std::array::from_fn`, which the compiler leaves as a call in a function as large as the per-sample one.
#[inline(always)]
pub(super) fn each<T: Copy, const N: usize>(of: impl Fn(usize) -> T) -> [T; N] {
    let mut all = [of(0); N];
    for (index, one) in all.iter_mut().enumerate() {
        *one = of(index);
    }
    all
}

/// The larger of two numbers, with no special care for NaN, which would cost several instructions.
#[inline(always)]
pub(super) fn larger<T: PartialOrd>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

#[inline(always)]
pub(super) fn smaller<T: PartialOrd>(a: T, b: T) -> T {
    if a < b { a } else { b }
}

/// `x`, but no further from 0 than `limit`.
#[inline(always)]
pub(super) fn clip(x: f64, limit: f64) -> f64 {
    smaller(larger(x, -limit), limit)
}

#[inline(always)]
pub(super) fn median_of_three(a: f64, b: f64, c: f64) -> f64 {
    larger(smaller(a, b), smaller(larger(a, b), c))
}

/// The natural logarithm of the size of `x`, within 2e-4.
#[inline(always)]
pub(super) fn log(x: f64) -> f32 {
    let high = (x.to_bits() >> 32) as u32 & 0x7fff_ffff;
    // The bits of a float are nearly its logarithm already. A polynomial in the mantissa makes up the rest.
    let t = f32::from_bits((high & 0xf_ffff) << 3 | 1f32.to_bits()) - 1.0;
    let exponent = ((high >> 20) as i32 - 1023) as f32 * std::f32::consts::LN_2;
    let squared = t * t;
    larger(exponent + t * (0.997_442 - 0.471_284 * t) + squared * t * (0.225_685 - 0.058_753 * t), NOTHING)
}

/// The inverse of [`log`], within 1e-4 of the value.
#[inline(always)]
pub(super) fn exp(x: f32) -> f64 {
    // Adding this leaves the nearest whole number, with a float's bias, in the lowest bits.
    const ROUNDER: f64 = (3u64 << 51) as f64 + 1023.0;
    let power = f64::from(smaller(larger(x, -700.0), 700.0)) * std::f64::consts::LOG2_E;
    let rounded = power + ROUNDER;
    let r = (power - (rounded - ROUNDER)) * std::f64::consts::LN_2;
    let squared = r * r;
    f64::from_bits(rounded.to_bits() << 52) * (1.0 + r + squared * (0.5 + r * (1.0 / 6.0) + squared * (1.0 / 24.0)))
}

/// 0 for true, and for false a number that puts any logarithm out of the running.
#[inline(always)]
pub(super) fn unless(condition: bool) -> f32 {
    f32::from_bits((-5000f32).to_bits() & u32::from(condition).wrapping_sub(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn log_and_exp_agree_with_the_standard_library() {
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..10_000 {
            let power = (random.f32() - 0.5) * 460.0;
            let x = f64::from(power).exp();
            assert!((log(-x) - power).abs() < 2e-4 && (exp(power) / x - 1.0).abs() < 1e-4, "{power}");
        }
        assert_eq!(log(0.0), NOTHING);
    }
}
