//! The default monitor, `auto`: has the target left its relation to the context, for a moment or for long?
//!
//! The target is regressed on a [`design`] with weights for noise that grows with the level, and by generalised least
//! squares for [`noise`] that lasts. After the change, the residuals' means over windows of every length are held to
//! what that noise and the uncertain weights allow, in a [`scan`].

mod design;
mod noise;
mod scan;

use watchfire_detectors_core::fitted::MAX_SCORE;
use watchfire_detectors_core::fitted::linear::{Gram, Scale, Solution, dot, mean, sorted};
use watchfire_detectors_core::fitted::models::Table;

use self::design::{Design, Term};
use self::noise::{Noise, Whitened};
use crate::Monitor;
use crate::monitors::{Reading, band};

/// It learns from the newest steps before the change: a week of minutes.
pub(crate) const MAX_LEARNED: usize = 10_080;
/// For fitting, residuals are cut off at this many standard deviations.
const CUT_OFF: f64 = 4.0;

/// One step after the change. All but `expected` and `weight` count in the noise's local size.
struct Later {
    /// In the target's scale, with what is left of the noise from before the change.
    expected: f64,
    weight: f64,
    /// The value's distance from `expected`, and how much of that extrapolation may explain.
    distance: f64,
    slack: f64,
    least_effect: f64,
    /// How the forecast depends on each of the regression's weights.
    leverage: Vec<f64>,
}

pub(crate) fn read(monitor: &Monitor, whole: &Table, change: usize) -> Reading {
    let skipped = change.saturating_sub(MAX_LEARNED);
    let (table, change) = (whole.part(skipped..whole.len()), change - skipped);
    let scale = Scale::standard(&table.targets[0][..change]);
    if scale.unit == 0.0 || scale.unit.is_nan() {
        return constant(monitor, whole, skipped + change, scale.origin);
    }
    let (design, values) =
        (Design::new(&table, change), Vec::from_iter(table.targets[0].iter().map(|&x| scale.apply(x))));
    let learned = Vec::from_iter((0..change).map(|at| if design.is_usual(at) { values[at] } else { f64::NAN }));
    let (sizes, rows) = weighted(&design, &learned, scale);
    // Terms that the target does not need would hide how soon its noise decays, so that is fitted again without them.
    let needed = design.select(&Noise::fit(&rows).whiten(&rows).gram).0;
    let narrowed =
        |row: &Vec<f64>| row.iter().zip(needed.iter().chain([&true])).filter(|(_, is)| **is).map(|(x, _)| *x).collect();
    let noise = Noise::fit(&Vec::from_iter(rows.iter().map(narrowed)));
    let Whitened { gram, states, state_variance, .. } = noise.whiten(&rows);
    let (used, fit) = design.select(&gram);
    // A perfect fit still has rounding.
    let variance =
        (fit.squares / gram.rows.saturating_sub(used.iter().filter(|used| **used).count()).max(1) as f64).max(1e-12);
    let fitted: Vec<f64> = design.rows.iter().map(|row| dot(row, &fit.weights)).collect();
    // Noise that wanders leaves the level open, and its state makes up for that.
    let offset = mean((0..change).map(|at| (learned[at] - fitted[at]) / sizes[at]));
    let earlier: Vec<f64> = (0..change).map(|at| (learned[at] - fitted[at]) / sizes[at] - offset).collect();

    let (bends, bounds) = (design.bends(&gram, &used, variance), Bounds::of(&table.targets[0][..change]));
    let (state, mut left) = (states[states.len() - 1] - dot(&states, &fit.weights), 1.0);
    let later = |at: usize| {
        left *= noise.memory;
        let (weight, value) = (sizes[at], table.targets[0][at]);
        let expected = bounds.hold(scale.undo(fitted[at] + weight * left * state), value);
        let (distance, slack) = (
            (value - expected) / scale.unit / weight,
            design.slack(at, &fit.weights, &bends, expected.abs() / scale.unit).max(0.0) / weight,
        );
        Later {
            expected: scale.apply(expected),
            weight,
            distance,
            slack,
            least_effect: monitor.least_effect(expected) / scale.unit / weight,
            leverage: design.rows[at].iter().zip(&states).map(|(x, state)| x / weight - left * state).collect(),
        }
    };
    let later: Vec<Later> = (change..table.len()).map(later).collect();
    let Solution { covariance, .. } = fit;
    let (scores, limits) =
        scan::Scan { monitor, noise, variance, state_variance, covariance, earlier: &earlier, later: &later }.run();

    let usual = 3.0 * Scale::standard(&earlier).unit * scale.unit;
    let bands = std::iter::repeat_n([f64::NAN; 3], skipped)
        .chain(fitted[..change].iter().zip(&sizes).map(|(&x, size)| band(scale.undo(x + offset * size), usual * size)))
        .chain(later.iter().zip(limits).map(|(l, limit)| {
            band(
                scale.undo(l.expected),
                (limit + l.slack.min(10.0 * l.least_effect).max(l.slack.min(l.distance.abs()))) * l.weight * scale.unit,
            )
        }));
    Reading { model: describe(&design, &used, noise), bands: vec![bands.collect()], scores, p_value: None }
}

fn describe(design: &Design, used: &[bool], noise: Noise) -> String {
    let mut terms: Vec<&str> =
        design.terms.iter().zip(used).filter(|(_, used)| **used).map(|(term, _)| Term::words(*term)).collect();
    terms.dedup();
    format!("A regression on {}, with noise that {}", terms.join(" and "), noise.words())
}

/// Any move of a constant is flagged.
fn constant(monitor: &Monitor, table: &Table, change: usize, level: f64) -> Reading {
    let reach = monitor.least_effect(level).max(1e-10 * level.abs());
    let score = |value: &f64| {
        if monitor.heeds(value - level) && value != &level {
            ((value - level).abs() / reach).clamp(0.0, MAX_SCORE)
        } else {
            0.0 * value.abs()
        }
    };
    let (bands, scores) =
        (vec![vec![band(level, reach); table.len()]], table.targets[0][change..].iter().map(score).collect());
    Reading { model: "A constant".into(), bands, scores, p_value: None }
}

/// For each step, how large the noise is there, as a multiple of its usual size.
///
/// That goes by the residuals' changes from step to step, since noise that lasts would fake a dependence on the level.
fn sizes(fitted: &[f64], residuals: &[f64], zero: f64) -> Vec<f64> {
    let moves: Vec<f64> = residuals.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    let (usual, mut by_level) = (mean(moves.iter().copied()).max(1e-12), Gram::new(3));
    moves.iter().zip(fitted).for_each(|(size, &level)| by_level.add(&[1.0, level, (size / usual).clamp(0.0, 10.0)]));
    let Solution { weights, squares, covariance, .. } = by_level.solve();
    let grows = weights[1] > 3.0 * (squares / by_level.rows as f64 * covariance[(1, 1)]).sqrt();
    let levels = sorted(fitted.iter().zip(residuals).map(|(level, residual)| level + 0.0 * residual));
    let [low, high] = [1, 99].map(|percent| levels.get(levels.len() * percent / 100).copied().unwrap_or(0.0));
    let size = |(at, &level): (usize, &f64)| {
        let within = if grows { (weights[0] + weights[1] * level.clamp(low, high)).max(0.25) } else { 1.0 };
        // Over the earlier range it may grow in proportion, and under it need not shrink.
        if at >= residuals.len() && level > high && low > zero {
            within * (level - zero) / (high - zero)
        } else {
            within
        }
    };
    fitted.iter().enumerate().map(size).collect()
}

/// The noise's sizes; and the design's rows before the change, each with its value, cut off and divided by that size.
fn weighted(design: &Design, values: &[f64], scale: Scale) -> (Vec<f64>, Vec<Vec<f64>>) {
    let mut gram = Gram::new(design.terms.len() + 1);
    design.rows.iter().zip(values).for_each(|(row, value)| gram.add(&[row, &[*value][..]].concat()));
    // A first fit, with only the terms that can be followed far.
    let is_plain = |at: usize| !matches!(design.terms[at], Term::Square | Term::Kink | Term::Lag | Term::Trend);
    let [fitted, levels] = [gram.solve(), gram.solve_with(|at| if is_plain(at) { 0.0 } else { f64::INFINITY })]
        .map(|fit| Vec::from_iter(design.rows.iter().map(|row| dot(row, &fit.weights))));
    let mut residuals: Vec<f64> = values.iter().zip(&fitted).map(|(value, fitted)| value - fitted).collect();
    let sizes = sizes(&levels, &residuals, scale.apply(0.0));
    residuals.iter_mut().zip(&sizes).for_each(|(residual, size)| *residual /= size);
    let cut_off =
        |limit: f64| CUT_OFF * mean(residuals.iter().map(|r| (r * r).clamp(0.0, limit * limit))).sqrt().max(0.0);
    let limit = cut_off(cut_off(f64::INFINITY));
    let row = |at: usize| {
        let value = fitted[at] / sizes[at] + residuals[at].clamp(-limit, limit);
        design.rows[at].iter().map(|x| x / sizes[at]).chain([value]).collect()
    };
    let rows = (0..values.len()).map(row).collect();
    (sizes, rows)
}

/// A metric that was never negative is not expected to be, and a share is not expected to pass its whole.
struct Bounds([f64; 2]);

impl Bounds {
    fn of(values: &[f64]) -> Self {
        let is_within = |high: f64| !values.iter().any(|value| *value < 0.0 || *value > high);
        let ceiling = [1.0, 100.0].into_iter().find(|&high| is_within(high)).unwrap_or(f64::INFINITY);
        Self([if is_within(f64::INFINITY) { 0.0 } else { f64::NEG_INFINITY }, ceiling])
    }

    /// A value over the ceiling shows that there is none.
    fn hold(&self, expected: f64, value: f64) -> f64 {
        expected.clamp(self.0[0], if value > self.0[1] { f64::INFINITY } else { self.0[1] })
    }
}
