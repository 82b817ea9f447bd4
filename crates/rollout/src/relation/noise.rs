//! Noise as a state that decays, up to a random walk, with independent noise on top.

use watchfire_detectors_core::fitted::linear::Gram;

/// The steps over which the state decays, and the ratios of the independent noise, that are tried.
const SPANS: [f64; 13] = [0.3, 1.0, 2.0, 3.5, 6.0, 10.0, 18.0, 32.0, 64.0, 128.0, 300.0, 1000.0, 1e5];
const RATIOS: [f64; 8] = [0.0, 0.3, 1.0, 3.0, 10.0, 40.0, 200.0, 2000.0];
/// Of the kinds of noise whose log-likelihood is within this of the best, the longest lasting is taken.
const PLAUSIBLE: f64 = 2.5;

/// Variances count in that of the state's change in one step.
#[derive(Clone, Copy)]
pub(super) struct Noise {
    /// The share of the state that is left a step later.
    pub(super) memory: f64,
    ratio: f64,
}

/// Rows after a Kalman filter has taken the noise's memory out of each column.
pub(super) struct Whitened {
    pub(super) gram: Gram,
    /// Each column's state after the last row, and that state's variance.
    pub(super) states: Vec<f64>,
    pub(super) state_variance: f64,
    log_variances: f64,
}

impl Noise {
    /// By restricted maximum likelihood. Each row has the regressors and then the value.
    pub(super) fn fit(rows: &[Vec<f64>]) -> Self {
        let rated = |noise: Self| {
            let whitened = noise.whiten(rows);
            let (fit, count) = (whitened.gram.solve(), whitened.gram.rows.saturating_sub(whitened.states.len() - 1));
            (-(count as f64 * fit.squares.max(1e-300).ln() + whitened.log_variances + fit.log_determinant) / 2.0, noise)
        };
        let mut at = 0;
        // The best ratio moves little from one span to the next.
        let best_of = |span: f64| {
            let with = |at: usize| rated(Self { memory: (-1.0 / span).exp(), ratio: RATIOS[at] });
            let mut best = with(at);
            for direction in [1, -1] {
                while let Some(next) = at.checked_add_signed(direction).filter(|&next| next < RATIOS.len()) {
                    let Some(better) = Some(with(next)).filter(|other| other.0 > best.0) else { break };
                    (best, at) = (better, next);
                }
            }
            best
        };
        let all = SPANS.map(best_of);
        let highest = all.iter().map(|one| one.0).fold(f64::MIN, f64::max);
        all.iter().rfind(|one| one.0 >= highest - PLAUSIBLE).unwrap_or(&all[0]).1
    }

    pub(super) fn whiten(self, rows: &[Vec<f64>]) -> Whitened {
        let (width, decay) = (rows[0].len(), self.memory * self.memory);
        let (mut gram, mut states, mut errors) = (Gram::new(width), vec![0.0; width], vec![0.0; width]);
        let (mut state_variance, mut log_variances) = (1.0 / (1.0 - decay), 0.0);
        for row in rows {
            states.iter_mut().for_each(|state| *state *= self.memory);
            state_variance = decay * state_variance + 1.0;
            if !row[width - 1].is_nan() {
                let variance = state_variance + self.ratio;
                let (gain, scale) = (state_variance / variance, variance.sqrt().recip());
                for ((state, error), value) in states.iter_mut().zip(&mut errors).zip(row) {
                    (*error, *state) = ((value - *state) * scale, *state + gain * (value - *state));
                }
                gram.add(&errors);
                (state_variance, log_variances) = (state_variance * (1.0 - gain), log_variances + variance.ln());
            }
        }
        Whitened { gram, states, state_variance, log_variances }
    }

    /// The variance of the mean of `length` steps, as a factor on the first one's state variance and a rest.
    pub(super) fn of_mean(self, length: usize) -> [f64; 2] {
        let (mut sum, mut squares, count) = (1.0, 0.0, length as f64);
        for _ in 1..length {
            (squares, sum) = (squares + sum * sum, 1.0 + self.memory * sum);
        }
        [(sum / count).powi(2), squares / (count * count) + self.ratio / count]
    }

    /// The variance of half the difference between the means of two windows in a row, from the variogram.
    pub(super) fn of_contrast(self, length: usize) -> f64 {
        let half_square = |lag: usize| (1.0 - self.memory.powi(lag as i32)) / (1.0 - self.memory.powi(2)) + self.ratio;
        let pairs = |lag: usize| lag.min(2 * length - lag) as f64 - 2.0 * length.saturating_sub(lag) as f64;
        (1..2 * length).map(|lag| pairs(lag) * half_square(lag)).sum::<f64>() / (2 * length * length) as f64
    }

    pub(super) fn words(self) -> String {
        match -1.0 / self.memory.ln() {
            ..1.5 => "does not last".into(),
            span @ ..2000.0 => format!("may last some {span:.0} steps"),
            _ => "may wander".into(),
        }
    }
}
