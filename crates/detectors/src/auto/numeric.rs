//! Arithmetic for the path that every sample takes. It has no branches or calls, so that loops over it vectorise.

/// Stands for the logarithm of 0. It is below that of any value that matters, and safe to add and subtract.
pub(super) const NOTHING: f32 = -600.0;

/// The larger of two numbers, with no special care for NaN, which would cost several instructions.
#[inline]
pub(super) fn larger<T: PartialOrd>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

#[inline]
pub(super) fn smaller<T: PartialOrd>(a: T, b: T) -> T {
    if a < b { a } else { b }
}

/// `x`, but no further from 0 than `limit`.
#[inline]
pub(super) fn clip(x: f64, limit: f64) -> f64 {
    smaller(larger(x, -limit), limit)
}

#[inline]
pub(super) fn median_of_three(a: f64, b: f64, c: f64) -> f64 {
    larger(smaller(a, b), smaller(larger(a, b), c))
}

/// The natural logarithm of the size of `x`, within 1e-4.
#[inline]
pub(super) fn log(x: f64) -> f32 {
    let high = (x.to_bits() >> 32) as u32 & 0x7fff_ffff;
    let mantissa = f32::from_bits((high & 0xf_ffff) << 3 | 1f32.to_bits());
    let t = (mantissa - std::f32::consts::SQRT_2) / (mantissa + std::f32::consts::SQRT_2);
    let exponent = (high >> 20) as i32 as f32 - 1022.5;
    larger(exponent * std::f32::consts::LN_2 + t * (2.0 + t * t * (0.666_3 + t * t * 0.412)), NOTHING)
}

/// The inverse of [`log`], within a hundred-thousandth.
#[inline]
pub(super) fn exp(x: f32) -> f64 {
    let biased = f64::from(smaller(larger(x, -700.0), 700.0)) * std::f64::consts::LOG2_E + 1023.5;
    let whole = biased as i32;
    let r = (biased - f64::from(whole) - 0.5) * std::f64::consts::LN_2;
    f64::from_bits((whole as u64) << 52)
        * (1.0 + r * (1.0 + r * (0.5 + r * (1.0 / 6.0 + r * (1.0 / 24.0 + r / 120.0)))))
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
            assert!((log(-x) - power).abs() < 1e-4 && (exp(power) / x - 1.0).abs() < 1e-5, "{power}");
        }
        assert_eq!(log(0.0), NOTHING);
    }
}
