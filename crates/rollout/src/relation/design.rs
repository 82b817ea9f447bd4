//! What the target may depend on, which of that it does, and how far that can be trusted outside the earlier range.

use watchfire_detectors_core::fitted::linear::{DAY, Gram, Scale, Solution, dot, fourier, sorted};
use watchfire_detectors_core::fitted::models::Table;

/// Outside the context's earlier range, this share of the change that is expected may fail to come, or come on top;
/// and this share of a trend.
const EXTRAPOLATION: f64 = 0.15;
const TREND_DOUBT: f64 = 0.5;
/// A straight relation and a bent one are followed this far over that range, as a share of its top. Saturation is near.
const REACH: [f64; 2] = [0.45, 0.15];
/// Slow noise passes for a trend, so a trend must gain this many times as much as another term.
const TREND_PENALTY: f64 = 5.0;
/// The quantiles of the context at which the relation may have a kink.
const KINKS: [f64; 3] = [0.25, 0.7, 0.92];
/// A target may follow its context with a lag of about this many steps.
const LAG: f64 = 6.0;

/// A kind of column. All of one kind are used or left out together.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Term {
    Level,
    Context,
    Square,
    Kink,
    Lag,
    Day,
    Hours,
    Weekend,
    Trend,
}

impl Term {
    pub(super) fn words(self) -> &'static str {
        let words = [
            "a level",
            "the context",
            "its square",
            "kinks in it",
            "its recent past",
            "the time of day",
            "its finer course",
            "the weekend",
            "a trend",
        ];
        words[self as usize]
    }
}

pub(super) struct Design {
    pub(super) terms: Vec<Term>,
    /// For each step of both periods.
    pub(super) rows: Vec<Vec<f64>>,
    context: Vec<Context>,
    change: usize,
}

/// A context metric that varied, standardised.
struct Context {
    values: Vec<f64>,
    /// Where its 0 lies, and its usual range before the change.
    zero: f64,
    range: [f64; 2],
    kinks: [f64; KINKS.len()],
}

impl Design {
    pub(super) fn new(table: &Table, change: usize) -> Self {
        let standardised = |column: &Vec<f64>| {
            let scale = Some(Scale::standard(&column[..change])).filter(|scale| scale.unit > 0.0)?;
            let values: Vec<f64> = column.iter().map(|&value| scale.apply(value)).collect();
            let earlier = sorted(values[..change].iter().copied());
            let quantile = |level: f64| earlier[(level * earlier.len() as f64) as usize];
            // An outage or a surge may have lasted long, and still lies far from the rest.
            let [low, high] = [0.1, 0.9].map(quantile);
            let fence = if high > low { high - low } else { f64::INFINITY };
            let range = [quantile(0.005).max(low - fence), quantile(0.995).min(high + fence)];
            Some(Context { zero: scale.apply(0.0), range, kinks: KINKS.map(quantile), values })
        };
        let context: Vec<Context> = table.context.iter().filter_map(standardised).collect();
        let (mut columns, steps) = (vec![(Term::Level, vec![1.0; table.len()])], 0..table.len());
        let mut add = |term: Term, least_steps: usize, value: &mut dyn FnMut(usize) -> f64| {
            columns.extend((change >= least_steps).then(|| (term, steps.clone().map(value).collect())));
        };
        context.iter().for_each(|c| add(Term::Context, 0, &mut |at| c.values[at]));
        context.iter().for_each(|c| add(Term::Square, 0, &mut |at| c.values[at].powi(2)));
        for (c, kink) in context.iter().flat_map(|c| c.kinks.map(|kink| (c, kink))) {
            add(Term::Kink, 100 * context.len(), &mut |at| (c.values[at] - kink).abs());
        }
        for c in &context {
            let mut recent = f64::NAN;
            add(Term::Lag, 100, &mut |at| {
                recent = if recent.is_nan() { c.values[at] } else { recent + (c.values[at] - recent) / LAG };
                recent - c.values[at]
            });
        }
        // With context, a day's wave must show twice before it is believed.
        let day = ((DAY / table.step) as usize).max(1) * if context.is_empty() { 1 } else { 2 };
        for wave in (0..16).filter(|wave| DAY / table.step > wave + 4) {
            let (term, harmonic) = (if wave < 6 { Term::Day } else { Term::Hours }, 1 + wave as usize / 2);
            let value =
                &mut |at| fourier(table.time(at), DAY, harmonic..=harmonic).nth(wave as usize % 2).unwrap_or(0.0);
            add(term, day.max(if wave < 6 { 48 } else { 200 }), value);
        }
        // The first day of 1970 was a Thursday.
        add(Term::Weekend, (7 * DAY / table.step) as usize, &mut |at| {
            f64::from((table.time(at).div_euclid(DAY) + 3) % 7 >= 5)
        });
        add(Term::Trend, 0, &mut |at| at as f64 / change as f64 - 0.5);
        let rows = steps.map(|at| columns.iter().map(|(_, column)| column[at]).collect()).collect();
        Self { terms: columns.iter().map(|column| column.0).collect(), rows, context, change }
    }

    /// Whether the context is about within its usual range. Other steps would bend the relation, and are not learned.
    pub(super) fn is_usual(&self, at: usize) -> bool {
        let is_within = |Context { values, range: [low, high], .. }: &Context| {
            (2.0 * values[at] - low - high).abs() <= 1.2 * (high - low)
        };
        self.context.iter().all(|context| context.range[0] == context.range[1] || is_within(context))
    }

    /// Leaves out each kind of term that does not pay by the Bayesian information criterion.
    pub(super) fn select(&self, gram: &Gram) -> (Vec<bool>, Solution) {
        let count = gram.rows as f64;
        let rated = |used: Vec<bool>| {
            let fit = gram.solve_with(|at| if used[at] { 0.0 } else { f64::INFINITY });
            let costs = self
                .terms
                .iter()
                .zip(&used)
                .map(|(term, &used)| f64::from(used) * if *term == Term::Trend { TREND_PENALTY } else { 1.0 });
            (count * fit.squares.max(1e-12).ln() + count.ln() * costs.sum::<f64>(), used, fit)
        };
        let mut best = rated(vec![true; self.terms.len()]);
        for term in [Term::Hours, Term::Kink, Term::Lag, Term::Weekend, Term::Day, Term::Trend, Term::Square] {
            let without = rated(self.terms.iter().zip(&best.1).map(|(own, &used)| used && *own != term).collect());
            if without.0 <= best.0 {
                best = without;
            }
        }
        (best.1, best.2)
    }

    /// For each context metric: the most that its square may weigh for all that the data show, and whether it does
    /// bend.
    pub(super) fn bends(&self, gram: &Gram, used: &[bool], variance: f64) -> Vec<(f64, bool)> {
        let is_used = |at: usize| self.terms[at] == Term::Square || (used[at] && self.terms[at] != Term::Kink);
        let fit = gram.solve_with(|at| if is_used(at) { 0.0 } else { f64::INFINITY });
        let is_bent =
            self.terms.iter().zip(used).any(|(term, &used)| used && matches!(term, Term::Square | Term::Kink));
        let squares = (0..self.terms.len()).filter(|&at| self.terms[at] == Term::Square);
        squares
            .map(|at| (fit.weights[at].abs() + 2.0 * (variance * fit.covariance[(at, at)]).sqrt(), is_bent))
            .collect()
    }

    /// How far the target may be off in a step only because the context or the time is where it has not been.
    /// `level` is the size of what is expected.
    pub(super) fn slack(&self, at: usize, weights: &[f64], bends: &[(f64, bool)], level: f64) -> f64 {
        let trend = weights[weights.len() - 1] * (at - self.change) as f64 / self.change as f64;
        let (mut edge, mut slack) = (self.rows[at].clone(), TREND_DOUBT * trend.abs());
        for (index, (context, &(bend, is_bent))) in self.context.iter().zip(bends).enumerate() {
            let ([low, high], value) = (context.range, context.values[at]);
            let (held, count) = (value.clamp(low, high), self.context.len());
            let beyond = (value - held).abs();
            if value > high && beyond > REACH[usize::from(is_bent)] * (high - context.zero).abs().max(high - low) {
                return f64::INFINITY;
            }
            // However little is known of the bend, a small change of the context makes no large one of the target.
            let most = 2.0 * level * beyond / (held - context.zero).abs();
            slack += (bend * beyond * (high - low + beyond) * if is_bent { 2.0 } else { 1.0 }).min(most);
            (edge[1 + index], edge[1 + count + index]) = (held, held * held);
            for (place, kink) in (1 + 2 * count + KINKS.len() * index..).zip(context.kinks) {
                if self.terms.get(place) == Some(&Term::Kink) {
                    edge[place] = (held - kink).abs();
                }
            }
        }
        slack + EXTRAPOLATION * (dot(&self.rows[at], weights) - dot(&edge, weights)).abs()
    }
}
