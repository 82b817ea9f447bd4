//! Errors: how many more has the canary for its requests?
//!
//! Given the errors that both sides have in a step, the canary's are binomial, by its share of the requests and the ratio
//! of the two rates. So a burst that both have counts for nothing. A mean of likelihood ratios is a martingale, and by
//! Ville's inequality it ever reaches one over the risk with no more than that chance. The bounds are where it does.

use std::collections::BTreeMap;

use super::sides::Sides;
use super::{Comparison, HARMFUL_SHARE, MISS_RATE, Pair, Test};
use crate::counts::{Counting, load_of};
use crate::frame::Frame;
use crate::{Effect, EffectUnit, Monitor};

/// The canary may have this share more errors than the baseline, or so many more for a request, whichever is more.
pub(super) const TOLERANCE: f64 = 1.0;
const ALLOWANCE: f64 = 0.001;
/// The same for each step of a host, where the requests are unknown.
const ALLOWANCE_A_STEP: f64 = 0.1;
/// The alternatives to a rate or a ratio are these multiples of it, or these fractions.
const ALTERNATIVES: [f64; 5] = [1.5, 2.0, 3.0, 5.0, 30.0];
/// No ratio or rate is sought beyond this factor.
const FARTHEST: f64 = 1e12;

/// The errors and the requests of the canary, and of the baseline.
type Step = [[f64; 2]; 2];

pub(super) struct Errors {
    pairs: Vec<Pair>,
    steps: Vec<Step>,
    tolerance: f64,
    allowance: f64,
    unit: EffectUnit,
}

/// The value that is furthest up (`way` is 1) or down and is not ruled out, by a log-likelihood of its logarithm.
fn bound(likelihood: impl Fn(f64) -> f64, way: f64, risk: f64) -> f64 {
    let is_ruled_out = |x: f64| {
        let ratios = ALTERNATIVES.map(|factor| (likelihood(x - way * factor.ln()) - likelihood(x)).exp());
        ratios.iter().sum::<f64>() / ratios.len() as f64 >= 1.0 / risk
    };
    let (mut inner, mut outer) = (-way * FARTHEST.ln(), way * FARTHEST.ln());
    for _ in 0..20 {
        let middle = (inner + outer) / 2.0;
        *(if is_ruled_out(middle) { &mut outer } else { &mut inner }) = middle;
    }
    outer.exp()
}

/// How much more the counts vary than independent errors would, as when they come in clumps.
fn dispersion(steps: &[Step]) -> f64 {
    let total = |side: usize, at: usize| steps.iter().map(|step| step[side][at]).sum::<f64>();
    let rates = [0, 1].map(|side| total(side, 0) / total(side, 1));
    let about = |ratio: [f64; 2]| {
        let [squares, variance] = steps.iter().fold([0.0; 2], |[squares, variance], &[[c, c_load], [b, b_load]]| {
            let chance = ratio[0] * c_load / (ratio[0] * c_load + ratio[1] * b_load);
            [squares + (c - (c + b) * chance).powi(2), variance + (c + b) * chance * (1.0 - chance)]
        });
        squares / variance
    };
    // Clumps that only one side happens to have fit a ratio perfectly. They show in how its counts jump.
    let jumps = |side: usize| {
        let residual = |step: &Step| step[side][0] - rates[side] * step[side][1];
        steps.windows(2).map(|pair| (residual(&pair[1]) - residual(&pair[0])).powi(2)).sum::<f64>()
            / (2.0 * total(side, 0))
    };
    let seen = about(rates).max(jumps(usize::from(rates[1] > rates[0])).min(about([1.0; 2])));
    // A little of it is chance.
    (seen - (2.0 / steps.len() as f64).sqrt()).max(1.0)
}

impl Errors {
    pub(super) fn new(sides: &Sides, monitor: &Monitor, target: &str, counting: Counting) -> Self {
        let load = load_of(&monitor.context);
        let has_requests = load.is_some() || matches!(counting, Counting::Share(_) | Counting::Successes(_));
        let (unit, allowance) =
            if has_requests { (EffectUnit::PerRequest, ALLOWANCE) } else { (EffectUnit::PerStep, ALLOWANCE_A_STEP) };
        let (tolerance, allowance) = (monitor.tolerance.unwrap_or(TOLERANCE), monitor.allowance.unwrap_or(allowance));
        let mut errors = Self { pairs: Vec::new(), steps: Vec::new(), tolerance, allowance, unit };
        // A name that no host has is more likely wrong than a proof of health.
        if sides.frames().iter().all(|frame| frame.columns[target].measured().next().is_none()) {
            return errors;
        }
        let counts = |side: &[Frame]| Vec::from_iter(side.iter().map(|frame| counting.counts(frame, target, load)));
        let both = [counts(&sides.canary), counts(&sides.baseline)];
        for at in sides.grid.change..sides.grid.length {
            let known = |side: usize| both[side].iter().filter(move |host| !host.errors[at].is_nan());
            let step: Step = [0, 1].map(|side| {
                known(side).fold([0.0; 2], |[errors, load], host| [errors + host.errors[at], load + host.requests[at]])
            });
            let [[canary, load], [baseline, baseline_load]] = step;
            if load > 0.0 && baseline_load > 0.0 {
                let (factor, expected) =
                    (known(0).map(|host| host.factors[at]).sum::<f64>(), baseline / baseline_load * load);
                let shown = |count: f64| match counting {
                    Counting::Successes(whole) => whole - count / factor,
                    _ => count / factor,
                };
                let mut band = [0.0, expected, expected + (tolerance * expected).max(allowance * load)].map(shown);
                band.sort_by(f64::total_cmp);
                errors.pairs.push(Pair { at, canary: shown(canary), band });
                errors.steps.push(step);
            }
        }
        errors
    }
}

impl Test for Errors {
    fn pairs(&self) -> &[Pair] {
        &self.pairs
    }

    fn compare(&self, first: usize, times: f64, false_alarm: f64) -> Comparison {
        let steps = &self.steps[first..];
        let (weight, sum) = (times / dispersion(steps), |of: fn(&Step) -> f64| steps.iter().map(of).sum::<f64>());
        let [errors, requests, others, other_requests] =
            [sum(|s| s[0][0]), sum(|s| s[0][1]), sum(|s| s[1][0]), sum(|s| s[1][1])];
        let (rate, usual) =
            (errors / requests, sum(|[canary, baseline]| canary[1] * baseline[0] / baseline[1]) / requests);
        // The errors of both sides, by the odds that a request is the canary's, to 2%.
        let mut by_odds = BTreeMap::<i64, [f64; 2]>::new();
        for &[[canary, load], [baseline, baseline_load]] in steps.iter().filter(|step| step[0][0] + step[1][0] > 0.0) {
            let odds = (load / baseline_load).ln();
            let [count, odds_sum] = by_odds.entry((50.0 * odds) as i64).or_default();
            (*count, *odds_sum) = (*count + canary + baseline, *odds_sum + (canary + baseline) * odds);
        }
        let of_ratio = |x: f64| {
            weight * (errors * x - by_odds.values().map(|[n, odds]| n * (x + odds / n).exp().ln_1p()).sum::<f64>())
        };
        let of_rate = |count: f64, load: f64| move |x: f64| weight * (count * x - load * x.exp());
        let (least_ratio, most_ratio) = (bound(of_ratio, -1.0, false_alarm), bound(of_ratio, 1.0, MISS_RATE));
        let above = bound(of_rate(errors, requests), 1.0, MISS_RATE) - rate;
        let below = (others / other_requests - bound(of_rate(others, other_requests), -1.0, MISS_RATE)).max(0.0);
        let estimate = rate - usual;
        let by_ratio = if usual > 0.0 { (most_ratio - 1.0) * usual } else { f64::INFINITY };
        let upper = (estimate + above.hypot(below)).min(by_ratio).max(estimate);
        let lowest =
            estimate - (bound(of_rate(others, other_requests), 1.0, false_alarm) - others / other_requests).hypot(rate);
        let lower = if least_ratio > 1.0 {
            rate * (1.0 - 1.0 / least_ratio)
        } else {
            (rate * (1.0 - 1.0 / least_ratio)).max(lowest).min(-f64::MIN_POSITIVE)
        };
        let tolerance = (self.tolerance * usual).max(self.allowance);
        // Errors that clearly appear where there are none are a fault of the canary, however few.
        let (is_worse, has_appeared) = (least_ratio > 1.0, least_ratio > 1.0 && others == 0.0);
        let is_harmless = upper < tolerance && !has_appeared;
        Comparison {
            effect: Effect { estimate, lower: lower.min(estimate), upper, tolerance, unit: self.unit },
            sign: 1.0,
            is_harmful: has_appeared || is_worse && !is_harmless && estimate >= HARMFUL_SHARE * tolerance,
            is_harmless,
        }
    }

    fn least_steps(&self) -> usize {
        3
    }

    fn model(&self) -> String {
        let [[canary, load], [baseline, baseline_load]] =
            [0, 1].map(|side| [0, 1].map(|at| self.steps.iter().map(|step| step[side][at]).sum::<f64>()));
        let exposure = if self.unit == EffectUnit::PerStep { "steps" } else { "requests" };
        format!(
            "The canary had {canary:.0} errors in {load:.0} {exposure}, and the baseline {baseline:.0} in {baseline_load:.0}"
        )
    }
}
