//! Histograms whose bounds are the powers of 2^(2^-scale), as OpenTelemetry's exponential and Prometheus' native ones.

use std::collections::BTreeMap;

use watchfire_types::{Reason, Reject};

/// Finer buckets are joined. At this scale each is 9% wider than the one before.
const FINEST: i32 = 3;
const MAX_BUCKETS: usize = 500;

/// Each bound with the count up to it, ending at infinity. The sides are the negative and the positive buckets, each by
/// the power that ends it furthest from zero.
pub(super) fn cumulative(scale: i32, zeros: f64, sides: [Vec<(i64, f64)>; 2]) -> Result<Vec<(f64, f64)>, Reject> {
    if !(-10..=20).contains(&scale) {
        return Err(Reject::unreadable(format!("a histogram has the unknown scale {scale}")));
    }
    let shift = (scale - FINEST).max(0);
    let edge = |power: i64| (power as f64 * f64::from(shift - scale).exp2()).exp2();
    let mut buckets: Vec<([f64; 2], f64)> = Vec::from_iter((zeros > 0.0).then_some(([0.0; 2], zeros)));
    for (side, is_negative) in sides.into_iter().zip([true, false]) {
        let mut joined = BTreeMap::<i64, f64>::new();
        for (power, count) in side.into_iter().filter(|(_, count)| *count > 0.0) {
            *joined.entry(((power - 1) >> shift) + 1).or_default() += count;
        }
        let edges =
            |power: i64| if is_negative { [-edge(power), -edge(power - 1)] } else { [edge(power - 1), edge(power)] };
        buckets.extend(joined.into_iter().map(|(power, count)| (edges(power), count)));
    }
    if buckets.len() > MAX_BUCKETS {
        return Err(Reject::new(Reason::Oversized, format!("a histogram has more than {MAX_BUCKETS} buckets")));
    }
    buckets.sort_by(|a, b| a.0[1].total_cmp(&b.0[1]));
    let (mut bounds, mut sum) = (Vec::<(f64, f64)>::new(), 0.0);
    for ([low, high], count) in buckets {
        if low < high && bounds.last().is_none_or(|last| last.0 < low) {
            bounds.push((low, sum));
        }
        sum += count;
        bounds.push((high, sum));
    }
    bounds.push((f64::INFINITY, sum));
    Ok(bounds)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_get_both_edges_and_fine_ones_are_joined() {
        let bounds = cumulative(0, 1.0, [vec![(1, 2.0)], vec![(1, 3.0), (2, 0.0), (3, 4.0)]]).unwrap();
        let wanted = [(-2.0, 0.0), (-1.0, 2.0), (0.0, 3.0), (1.0, 3.0), (2.0, 6.0), (4.0, 6.0), (8.0, 10.0)];
        assert_eq!(bounds, [&wanted[..], &[(f64::INFINITY, 10.0)]].concat());
        let fine = cumulative(5, 0.0, [vec![], vec![(29, 1.0), (32, 1.0), (33, 1.0)]]).unwrap();
        assert_eq!(fine[..3], [(0.875f64.exp2(), 0.0), (2.0, 2.0), (1.125f64.exp2(), 3.0)]);
    }
}
