//! Few errors before and after a change: has any window since had more for its requests than chance allows?
//!
//! Given the errors of a window and of the time before the change together, the window's are binomial, with its share of
//! the requests as the chance. The evidence is that likelihood ratio, divided by how much more than Poisson's the counts
//! of such windows varied before. The threshold grows with each step, so that asking again adds little to false alarms.

use watchfire_detectors_core::fitted::MAX_SCORE;
use watchfire_detectors_core::fitted::linear::mean;

use super::Counts;
use crate::Monitor;
use crate::monitors::Reading;

/// The logarithm of the likelihood ratio that the first step after the change takes.
const EVIDENCE: f64 = 5.0;
/// One error can always be chance.
const LEAST_ERRORS: f64 = 1.5;
/// An entity with no history is taken to have had this many steps with no error.
const ASSUMED_STEPS: f64 = 30.0;
/// It takes this many windows to tell how much their counts vary.
const LEAST_WINDOWS: usize = 8;

/// The errors and the requests of some steps.
type Sum = [f64; 2];

fn evidence([errors, requests]: Sum, [earlier, exposure]: Sum) -> f64 {
    let rate = (errors + earlier) / (requests + exposure);
    let term = |count: f64, expected: f64| if count > 0.0 { count * (count / expected).ln() } else { 0.0 };
    term(errors, rate * requests) + term(earlier, rate * exposure)
}

/// For windows of 1, 2, 4 and more steps, their counts' variance over Poisson's. It never falls with the length.
fn dispersions(steps: &[Sum], rate: f64) -> Vec<f64> {
    let mut all = vec![1.0];
    for length in (0..).map(|power| 1 << power).take_while(|length| steps.len() / length >= LEAST_WINDOWS) {
        let sums = steps.chunks_exact(length).map(|window| [0, 1].map(|at| window.iter().map(|s| s[at]).sum::<f64>()));
        let [squares, expected] = sums.fold([0.0; 2], |[squares, expected], [errors, requests]| {
            [squares + (errors - rate * requests).powi(2), expected + rate * requests]
        });
        all.push((squares / expected).max(all[all.len() - 1]));
    }
    all.split_off(usize::from(all.len() > 1))
}

pub(crate) fn read(monitor: &Monitor, counts: &Counts, change: usize) -> Reading {
    let step = |at: usize| [counts.errors[at], counts.requests[at]];
    let known = |steps: std::ops::Range<usize>| steps.filter(|&at| !counts.errors[at].is_nan());
    let (before, after) =
        (Vec::from_iter(known(0..change).map(step)), Vec::from_iter(known(change..counts.errors.len())));
    let past = match before.is_empty() {
        true => [0.0, ASSUMED_STEPS * mean(after.iter().map(|&at| counts.requests[at]))],
        false => [0, 1].map(|at| before.iter().map(|step| step[at]).sum()),
    };
    let rate = past[0] / past[1];
    let (dispersions, mut sums) = (dispersions(&before, rate), vec![[0.0; 2]]);
    for &at in &after {
        let [errors, requests] = sums[sums.len() - 1];
        sums.push([errors + counts.errors[at], requests + counts.requests[at]]);
    }
    let window = |start: usize, end: usize| [0, 1].map(|at| sums[end][at] - sums[start][at]);
    let excess = |[errors, requests]: Sum| errors - rate * requests;
    // The best score of the windows that end with each step, and where that one starts.
    let best = |end: usize| {
        let lengths = (0..).map(|power| 1 << power).take_while(|length| *length < end).chain([end]);
        let score = |length: usize| {
            let (whole, late) = (window(end - length, end), window(end - length.div_ceil(2), end));
            let dispersion = dispersions[(length.ilog2() as usize).min(dispersions.len() - 1)];
            let score = evidence(whole, past) / dispersion / (EVIDENCE + (end as f64 + 1.0).ln());
            // A burst that is over says nothing of the steps since.
            let matters = excess(late) / excess(whole) >= 0.25
                && monitor.heeds(excess(whole))
                && excess(whole).abs() >= monitor.least_effect(rate * whole[1])
                && whole[0] + past[0] >= LEAST_ERRORS;
            (score.clamp(0.0, if matters { MAX_SCORE } else { 1.0 }), end - length, excess(whole).signum())
        };
        lengths.map(score).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
    };
    let (mut scores, mut open) = (vec![f64::NAN; counts.errors.len() - change], (0.0, usize::MAX, 0.0));
    for (index, &at) in after.iter().enumerate().rev() {
        let own = best(index + 1);
        if own.0 > 1.0 && (own.1 < open.1 || index < open.1) {
            open = own;
        }
        let is_flagged = index >= open.1 && excess(step(at)) * open.2 > 0.0;
        scores[at - change] = if is_flagged { open.0.max(own.0) } else { own.0.min(1.0) };
    }
    let band = |at: usize| {
        let expected = rate * counts.requests[at];
        let reach = 3.0 * (dispersions[0] * expected).sqrt();
        [(expected - reach).max(0.0), expected, expected + reach].map(|count| count / counts.factors[at])
    };
    let model = if rate > 0.0 { "Counts, at their earlier rate" } else { "There were none before the change" };
    Reading { model: model.into(), bands: vec![(0..counts.errors.len()).map(band).collect()], scores, p_value: None }
}
