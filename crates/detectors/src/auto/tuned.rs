//! `auto` with settings, and with a memory of weeks that the plain one has no room for.
//!
//! It hears the plain detector's views through its own limits, and adds two that come of its [`BlockMaxima`]: an error
//! that is large for any week, and a departure from the usual course that few blocks have seen.

use serde::{Deserialize, Serialize};
use watchfire_state::StateError;
use watchfire_types::Step;

use super::maxima::{BlockMaxima, block_steps};
use super::numeric::{exp, median_of_three};
use super::{Assessment, Auto};
use crate::space::{Chosen, Dimension, Range, Space};
use crate::{Detector, Evidence, Verdict};

/// `docs/reference/detectors.md` explains each.
pub(crate) const SPACE: Space = Space(&[
    Dimension { name: "floor", range: Range::Real([0.9, 1.5, 2.5]) },
    Dimension { name: "ceiling", range: Range::Real([1.1, 1.5, 3.0]) },
    Dimension { name: "lasting", range: Range::Real([0.7, 1.0, 2.0]) },
    Dimension { name: "rarity", range: Range::Real([0.005, 0.05, 0.1]) },
    Dimension { name: "power", range: Range::Real([0.1, 0.3, 1.0]) },
    Dimension { name: "smoothing", range: Range::Whole([2, 4, 32]) },
]);

/// The ceiling goes by the error that this share of blocks passes.
const LARGE_ERRORS: f64 = 0.1;
/// Noise alone has rare peaks too, so no departure counts under this many median peaks.
const LEAST_DEPARTURE: f64 = 2.4;
/// An excursion has two flags, and up to five if its score is high enough for the filters to let it through.
const FLAGS: [u8; 2] = [2, 5];
const SEVERE: f64 = 1.4;
/// It ends after a calm under this score.
const CALM: f64 = 0.55;

#[derive(Serialize, Deserialize)]
pub(crate) struct TunedAuto {
    pub(super) auto: Auto,
    threshold: Option<f64>,
    floor: f64,
    ceiling: f64,
    lasting: f64,
    power: f64,
    gain: f64,
    block_steps: u32,
    steps: u32,
    errors: BlockMaxima,
    departures: BlockMaxima,
    /// The last two distances from the usual course, as powers, and their mean.
    distances: [f64; 2],
    departure: f64,
    /// For the plain detector's lasting views, and for departures.
    excursions: [Excursion; 2],
}

/// Makes a few flags of evidence that lasts.
#[derive(Serialize, Deserialize)]
struct Excursion {
    calm_steps: u32,
    left: u32,
    flags: u8,
}

impl Excursion {
    /// The score, but no more than 1 once the excursion has had its flags.
    fn heard(&mut self, score: f64) -> f64 {
        self.left = if score > CALM { self.calm_steps } else { self.left.saturating_sub(1) };
        self.flags = if self.left == 0 { 0 } else { self.flags };
        let is_flagged = score > 1.0 && self.flags < FLAGS[usize::from(score > SEVERE)];
        self.flags += u8::from(is_flagged);
        if is_flagged { score } else { score.min(1.0) }
    }
}

fn raise(x: f64, power: f64) -> f64 {
    x.abs().powf(power).copysign(x)
}

impl TunedAuto {
    pub(crate) fn new(step: Step, chosen: &Chosen, threshold: Option<f64>) -> Self {
        let (number, block_steps) = (|name| SPACE.number(chosen, name).unwrap_or(1.0), block_steps(step));
        Self {
            auto: Auto::new(step),
            threshold,
            floor: number("floor"),
            ceiling: number("ceiling"),
            lasting: number("lasting"),
            power: number("power"),
            gain: 1.0 / number("smoothing"),
            block_steps,
            steps: 0,
            errors: BlockMaxima::new(LARGE_ERRORS),
            departures: BlockMaxima::new(number("rarity")),
            distances: [0.0; 2],
            departure: 0.0,
            excursions: [24, block_steps / 2].map(|calm_steps| Excursion { calm_steps, left: 0, flags: 0 }),
        }
    }

    /// The forecast's verdict, with its band kept between the floor and the ceiling.
    fn outlier(&mut self, value: f64, plain: Verdict) -> Verdict {
        self.errors.note((value - plain.expected).abs());
        let Some([median, rare]) = self.errors.ranks.filter(|ranks| ranks[0] > 0.0) else { return plain };
        let bound = |reach: f64| reach.min(self.ceiling * rare).max(self.floor * median);
        Verdict::new(value, plain.expected, bound(plain.expected - plain.lower), bound(plain.upper - plain.expected))
    }

    /// A low power makes it a matter of ratios, so that a busy hour's noise does not hide a quiet hour's fault.
    fn departure(&mut self, value: f64, usual: f64, evidence: Evidence) -> Option<Verdict> {
        let (center, [last, before]) = (raise(usual, self.power), self.distances);
        self.distances = [raise(value, self.power) - center, last];
        self.departure += self.gain * (median_of_three(self.distances[0], last, before) - self.departure);
        self.departures.note(self.departure.abs());
        let [median, rare] = self.departures.ranks.filter(|ranks| ranks[0] > 1e-4 * center.abs())?;
        let limit = rare.max(LEAST_DEPARTURE * median);
        let [below, above] = [-limit, limit].map(|side| (raise(center + side, 1.0 / self.power) - usual).abs());
        // A value that is back does not bear the mean out.
        let size = self.departure.abs().min(2.0 * (self.distances[0] * self.departure.signum()).max(0.0));
        Some(Verdict::new(value, usual, below.min(1e150), above.min(1e150)).with_score(size / limit).on(evidence))
    }

    fn judge(&mut self, local_step: i64, value: f64, is_holiday: bool) -> Option<Verdict> {
        let look = |auto: &Auto, assessment: &Assessment<'_>| {
            let (plain, (view, excess)) = (auto.plain(value, assessment), auto.loudest(assessment.reading));
            let lasting = auto.by_view(view, value, plain, assessment).with_score(exp(excess));
            let evidence = if assessment.forecast.usual.is_some() { Evidence::Shape } else { Evidence::Shift };
            (plain, lasting, auto.origin + assessment.forecast.usual.unwrap_or(auto.views.base), evidence)
        };
        let (own, seen) = self.auto.observe_and(local_step, value, is_holiday, look)?;
        let Some((plain, lasting, usual, evidence)) = seen else { return Some(own) };
        let threshold = self.threshold.unwrap_or(1.0);
        let mut verdict = self.outlier(value, plain).scaled(threshold);
        let mut is_displaced = own.is_displaced;
        let others = [Some(lasting.scaled(self.lasting)), self.departure(value, usual, evidence)];
        for (other, excursion) in others.into_iter().zip(&mut self.excursions) {
            let Some(other) = other.map(|other| other.scaled(threshold)) else { continue };
            let score = if self.threshold.is_some() { excursion.heard(other.score) } else { other.score };
            is_displaced |= other.is_anomaly() && score <= 1.0;
            if score > verdict.score && (self.threshold.is_none() || !verdict.is_anomaly()) {
                // The band stays the forecast's unless the other view raises the flag.
                let is_flag = score > 1.0 && self.threshold.is_some();
                verdict = if is_flag { other } else { verdict.with_score(score).on(other.evidence) };
            }
        }
        self.steps = (self.steps + 1) % self.block_steps;
        if self.steps == 0 {
            self.errors.end_block();
            self.departures.end_block();
        }
        Some(Verdict { is_displaced, ..verdict })
    }
}

impl Detector for TunedAuto {
    fn usual(&self, value: f64) -> Option<crate::Usual> {
        self.auto.usual(value)
    }

    fn observe(&mut self, local_step: i64, value: f64) -> Option<Verdict> {
        self.judge(local_step, value, false)
    }

    fn observe_holiday(&mut self, local_step: i64, value: f64) -> Option<Verdict> {
        self.judge(local_step, value, true).map(|verdict| verdict.sparing_a_fall(value))
    }

    fn save(&self) -> Result<Vec<u8>, StateError> {
        Ok(postcard::to_stdvec(&(self, &self.auto.appended))?)
    }
}
