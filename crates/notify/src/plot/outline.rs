//! A series of any length, thinned for plotting.

use watchfire_detectors_core::Verdict;
use watchfire_types::{Chart, ChartPoint, Time, build};

/// A series is kept as the lowest and highest point of at most so many buckets.
const MAX_BUCKETS: usize = 1000;

#[derive(Default)]
pub(crate) struct Outline {
    buckets: Vec<[ChartPoint; 2]>,
    /// Each bucket takes 2 to the power of this many points, and the last has `filled`.
    doublings: u32,
    filled: u64,
}

/// The lowest and the highest point, except that a flagged one goes before any that is not.
fn extremes(a: [ChartPoint; 2], b: [ChartPoint; 2]) -> [ChartPoint; 2] {
    let key = |point: &ChartPoint, sign: f64| (point.is_flagged, sign * point.value);
    [(0, -1.0), (1, 1.0)].map(|(side, sign)| if key(&b[side], sign) > key(&a[side], sign) { b[side] } else { a[side] })
}

impl Outline {
    pub(crate) fn push_judged(&mut self, time: Time, value: f64, verdict: Option<Verdict>) {
        let band = verdict.map(|verdict| [verdict.lower, verdict.expected, verdict.upper]);
        self.push(build!(ChartPoint {
            time,
            value,
            band,
            is_flagged: verdict.is_some_and(|verdict| verdict.is_anomaly())
        }));
    }

    pub(crate) fn push(&mut self, point: ChartPoint) {
        if let Some(last) = self.buckets.last_mut().filter(|_| self.filled < 1 << self.doublings) {
            (*last, self.filled) = (extremes(*last, [point; 2]), self.filled + 1);
            return;
        }
        if self.buckets.len() == MAX_BUCKETS {
            self.buckets = self.buckets.chunks_exact(2).map(|pair| extremes(pair[0], pair[1])).collect();
            self.doublings += 1;
        }
        self.buckets.push([point; 2]);
        self.filled = 1;
    }

    pub(crate) fn chart(&self) -> Chart {
        let mut points = self.buckets.concat();
        points.sort_by_key(|point| point.time);
        points.dedup_by_key(|point| point.time);
        let step_millis = points.windows(2).map(|pair| pair[1].time.0 - pair[0].time.0).min().unwrap_or(1000);
        build!(Chart { metric: String::new(), step_millis, points })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outline_stays_small_and_keeps_a_lone_spike() {
        let mut outline = Outline::default();
        for t in 0..100_000 {
            outline.push(build!(ChartPoint {
                time: Time(t),
                value: if t == 54_321 { 99.0 } else { (t % 7) as f64 },
                band: None,
                is_flagged: false,
            }));
        }
        let points = outline.chart().points;
        assert!(points.len() <= 2 * MAX_BUCKETS);
        assert!(points.iter().any(|point| (point.time, point.value) == (Time(54_321), 99.0)));
    }
}
