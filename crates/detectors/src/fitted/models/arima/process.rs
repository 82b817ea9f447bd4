//! An ARIMA process as one recursion: its polynomials multiplied out, differences included.

use serde::{Deserialize, Serialize};

/// p, d and q; P, D and Q; and the season's steps.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Orders {
    pub(super) plain: [usize; 3],
    pub(super) seasonal: [usize; 3],
    pub(super) period: usize,
}

impl Orders {
    pub(super) fn parameters(self) -> usize {
        self.plain[0] + self.plain[2] + self.seasonal[0] + self.seasonal[2]
    }

    /// How many steps the autoregression looks back.
    pub(super) fn reach(self) -> usize {
        self.plain[0] + self.plain[1] + self.period * (self.seasonal[0] + self.seasonal[1])
    }
}

/// A lag and its weight, for the values and for the errors.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Process([Vec<(usize, f64)>; 2]);

/// The polynomial 1 − Σ a·B^(i·period) whose partial autocorrelations are the tanh of those numbers, and which is
/// therefore stationary (Jones, 1980).
fn stationary(point: &[f64], period: usize) -> Vec<(usize, f64)> {
    let mut weights: Vec<f64> = Vec::new();
    for partial in point.iter().map(|x| x.tanh()) {
        weights = weights.iter().zip(weights.iter().rev()).map(|(a, b)| a - partial * b).chain([partial]).collect();
    }
    [(0, 1.0)].into_iter().chain((1..).zip(weights).map(|(lag, weight)| (lag * period, -weight))).collect()
}

fn product(a: Vec<(usize, f64)>, b: Vec<(usize, f64)>) -> Vec<(usize, f64)> {
    let mut terms = std::collections::BTreeMap::new();
    for ((i, x), (j, y)) in a.iter().flat_map(|a| b.iter().map(move |b| (a, b))) {
        *terms.entry(i + j).or_default() += x * y;
    }
    terms.into_iter().collect()
}

impl Process {
    /// `point` has an unbounded number for each parameter.
    pub(super) fn new(Orders { plain, seasonal, period }: Orders, mut point: &[f64]) -> Self {
        let mut factor = |order: usize, period| stationary(point.split_off(..order).unwrap_or_default(), period);
        let [values, errors] = [0, 2].map(|at| product(factor(plain[at], 1), factor(seasonal[at], period)));
        let differences = std::iter::repeat_n(1, plain[1]).chain(std::iter::repeat_n(period, seasonal[1]));
        let values = differences.map(|lag| vec![(0, 1.0), (lag, -1.0)]).fold(values, product);
        Self([values[1..].iter().map(|&(lag, weight)| (lag, -weight)).collect(), errors[1..].to_vec()])
    }

    pub(super) fn memory(&self) -> usize {
        self.0.iter().flatten().map(|term| term.0).max().unwrap_or(0)
    }

    /// From the values and the errors so far, each with at least [`memory`](Self::memory) entries.
    #[inline]
    pub(super) fn expect(&self, past: &[[f64; 2]]) -> f64 {
        let sum =
            |part: usize| self.0[part].iter().map(|&(lag, weight)| weight * past[past.len() - lag][part]).sum::<f64>();
        sum(0) + sum(1)
    }

    /// Each value and its error, after [`memory`](Self::memory) steps of zeros. The first `given` values have no error.
    /// One that is missing is taken to be as expected.
    pub(super) fn filter(&self, values: &[f64], given: usize) -> Vec<[f64; 2]> {
        let mut past = Vec::with_capacity(self.memory() + values.len());
        past.resize(self.memory(), [0.0; 2]);
        for (at, &value) in values.iter().enumerate() {
            let expected = self.expect(&past);
            past.push(if value.is_nan() {
                [expected, 0.0]
            } else {
                [value, if at < given { 0.0 } else { value - expected }]
            });
        }
        past
    }
}
