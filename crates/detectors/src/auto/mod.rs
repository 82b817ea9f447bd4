//! The default detector: robust, seasonal, of constant cost a sample, and without settings.
//!
//! [`forecast`] says what to expect, from the recent level, from earlier days ([`cycles`]) and from any other
//! period ([`periodicity`]). A value that it misses may have a [`precedent`]. Otherwise eight [`views`] measure how far
//! the series is from that. Each has [`limits`], which follow from its own [`peaks`] and from the [`noise`] of the
//! moment, and the view that is furthest past its limit gives the verdict. An error must also pass a [`floor`], and a
//! distance that holds has a second limit, as a [`plateau`]. [`shift_tracker`] sees an anomaly through to its end.
//! [`tuned`] adds settings and a long memory.

mod correction;
mod cycles;
mod envelope;
mod floor;
mod forecast;
mod limits;
mod maxima;
mod noise;
mod numeric;
mod packed;
mod peaks;
mod periodicity;
mod plateau;
mod precedent;
mod scale;
mod shift_tracker;
mod tuned;
mod views;
mod weights;

use multiversion::multiversion;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use watchfire_state::StateError;
use watchfire_types::Step;

use self::correction::PeakCorrection;
use self::cycles::{CYCLES, Cycles, cycle_millis};
use self::envelope::{MeanSquare, ScoreEnvelope};
use self::floor::ErrorFloor;
use self::forecast::{Forecast, Forecaster, Seasons, vote};
use self::limits::Limits;
use self::maxima::block_steps;
use self::noise::{Noise, Volatility};
use self::numeric::{NOTHING, each, exp, larger, log, smaller, unless};
use self::peaks::Peaks;
use self::periodicity::Periodicity;
use self::plateau::Plateau;
use self::precedent::{Calendar, Precedent, Repeats};
use self::shift_tracker::{OUTLIERS, PreviousLevel, ShiftTracker};
use self::tuned::TunedAuto;
use self::views::{
    DISTANCE, ERROR, FLATLINE, LOCAL_ERROR, LONG_MEAN, Measured, PerView, SHORT_MEAN, STEP, Setting, VARIANCE, VIEWS,
    Views,
};
#[cfg(feature = "fit")]
pub use self::weights::WEIGHTS;
use crate::entry::{Algorithm, Entry};
use crate::{Detector, Evidence, Usual, Verdict};

pub(crate) const ENTRY: Entry = Entry {
    name: "auto",
    version: 2,
    space: tuned::SPACE,
    algorithm: Algorithm::Online {
        build: |step| Box::new(Auto::new(step)),
        tune: |step, chosen, threshold| Box::new(TunedAuto::new(step, chosen, threshold)),
        load: [
            |_, bytes| load::<Auto>(bytes, |auto| auto),
            |_, bytes| load::<TunedAuto>(bytes, |tuned| &mut tuned.auto),
        ],
    },
};

/// Loads a detector that is an [`Auto`], or has one. Its length tells the version, which the released API does not pass.
fn load<D: Detector + DeserializeOwned + 'static>(
    bytes: &[u8],
    auto: fn(&mut D) -> &mut Auto,
) -> Result<Box<dyn Detector>, StateError> {
    let (mut detector, mut rest) = postcard::take_from_bytes::<D>(bytes)?;
    if !rest.is_empty() {
        (auto(&mut detector).appended, rest) = postcard::take_from_bytes(rest)?;
    }
    if rest.is_empty() { Ok(Box::new(detector)) } else { Err(StateError::damaged("it has bytes left over")) }
}

const WARM_UP: u32 = 14;
/// The views that span several steps have peaks worth knowing after this many.
const FULL_WARM_UP: u32 = 60;
/// An error of more than this many usual peaks does not move the forecast.
const OUTLIER_PEAKS: f64 = 1.6;

#[derive(Serialize, Deserialize)]
pub(crate) struct Auto {
    /// The first value. All state is relative to it, so that an offset costs no precision.
    origin: f64,
    step: Step,
    seen: u32,
    forecaster: Forecaster,
    cycles: Cycles,
    periodicity: Periodicity,
    noise: Noise,
    views: Views,
    peaks: Peaks,
    /// What follows from the peaks, below and above: the limits and the mean largest error.
    limits: [Limits; 2],
    usual_error: [f64; 2],
    /// It only keeps its place in the saved state.
    unused: f64,
    correction: PeakCorrection,
    shift_tracker: ShiftTracker,
    envelope: ScoreEnvelope,
    #[serde(skip)]
    appended: Appended,
}

/// The state that version 1 lacks. It is saved after all else.
#[derive(Default, Serialize, Deserialize)]
struct Appended {
    repeats: Repeats,
    /// The steps so far of the next two's block.
    steps: u16,
    floor: ErrorFloor,
    plateau: Plateau,
    distances: MeanSquare,
}

/// The views of one value beside their limits, as logarithms. Pairs are below normal, then above.
struct Reading {
    sizes: [PerView<f32>; 2],
    limits: [PerView<f32>; 2],
    /// The logarithm of each view's score.
    excess: PerView<f32>,
    lapse: PerView<f32>,
}

/// What a value is judged by.
struct Assessment<'a> {
    forecast: &'a Forecast,
    reading: &'a Reading,
    recent: f32,
}

impl Auto {
    pub(crate) fn new(step: Step) -> Self {
        Self {
            origin: 0.0,
            step,
            seen: 0,
            forecaster: Forecaster::default(),
            cycles: Cycles::new(step),
            periodicity: Periodicity::new(step),
            noise: Noise::new(step),
            views: Views::default(),
            peaks: Peaks::new(step),
            limits: Default::default(),
            usual_error: [0.0; 2],
            unused: 0.0,
            correction: PeakCorrection::new(step),
            shift_tracker: ShiftTracker::new(step),
            envelope: ScoreEnvelope::default(),
            appended: Appended::default(),
        }
    }

    /// The error from which a value is an outlier. A series that has never varied has no such limit yet.
    fn outlier_limit(&self, error: f64) -> f64 {
        let [own, other] = [error > 0.0, error <= 0.0].map(|above| self.usual_error[usize::from(above)]);
        if self.peaks.are_known() { OUTLIER_PEAKS * larger(own, 0.7 * other) } else { f64::INFINITY }
    }

    /// Takes `x` as the new level, at which the series has been for that many steps.
    fn restart_at(&mut self, x: f64, steps: u8, forecast: &Forecast, seasons: &Seasons) {
        self.forecaster.restart_at(x, seasons);
        self.periodicity.shift(x - forecast.best, steps.into());
    }

    /// After a level shift, corrects the forecast if the series is back, or if its new level has no season.
    fn reconsider(&mut self, x: f64, previous: PreviousLevel, seasons: &mut Seasons, forecast: &mut Forecast) {
        let error = (x - forecast.best).abs();
        let limit = self.outlier_limit(x - forecast.best);
        // The forecast as it would be without the shift, or the level before it, or what is usual at this time.
        let candidates = [forecast.best - previous.shift, previous.level, vote(&seasons.past, previous.level)];
        let [unshifted, level, usual] = candidates.map(|value| (x - value).abs());
        let distance = smaller(level, usual);
        if error > limit && smaller(unshifted, distance) < 0.4 * error {
            self.shift_tracker.come_back(true);
            self.noise.resume();
            self.restart_at(x, 1, forecast, seasons);
            self.views.base = if forecast.usual.is_none() { previous.level } else { self.views.base };
            seasons.periodicity = seasons.periodicity.map(|value| value + x - forecast.best);
            *forecast = self.forecaster.predict(seasons, self.views.base, x);
            forecast.best = x;
        } else if error <= limit && !forecast.is_periodic && distance < limit / 4.0 {
            self.shift_tracker.come_back(false);
        } else if self.shift_tracker.is_unsettled() && error > limit / 2.0 && (x - forecast.flat()).abs() < error / 2.0
        {
            // A count that is stuck at zero, say. The ranking of forecasts takes a while to see that.
            forecast.best = forecast.flat();
        }
    }

    /// On a holiday, the verdict on a value that is lower than usual. The day is recorded as if it had been usual.
    #[cold]
    fn spare(&mut self, x: f64, forecast: &Forecast) -> Option<Verdict> {
        let usual = match (forecast.usual, self.cycles.here()[CYCLES - 1]) {
            (Some(_), last_week) if !last_week.is_nan() => last_week,
            (Some(_), _) => vote(self.cycles.here(), self.views.base),
            (None, _) => self.views.base,
        };
        let shortfall = Some(usual - x).filter(|&shortfall| shortfall > 0.0 && self.seen > WARM_UP)?;
        self.cycles.raise_latest(shortfall);
        let [below, above] = self.usual_error.map(|error| OUTLIER_PEAKS * error);
        Some(Verdict::new(self.origin + x, self.origin + usual, below, above).sparing_a_fall(self.origin + x))
    }

    #[inline(always)]
    fn read(&self, measured: &Measured, volatility: Volatility, floor: f32) -> Reading {
        let mut sizes: PerView<f32> = each(|view| log(measured.views[view]));
        // The plateau's limit is for the distance that has held, so for this step's it is as much further out.
        let plateau = larger(self.appended.plateau.limit(), floor) + sizes[DISTANCE] - measured.held;
        let (mut floors, shifts) = ([floor; VIEWS], limits::shifts(volatility));
        (sizes[LOCAL_ERROR], floors[FLATLINE]) = (larger(sizes[ERROR] - volatility.recent, NOTHING), NOTHING);
        let signs: PerView<u32> = each(|view| (measured.views[view].to_bits() >> 63) as u32);
        let sizes: [PerView<f32>; 2] =
            [each(|view| sizes[view] + unless(signs[view] == 1)), each(|view| sizes[view] + unless(signs[view] == 0))];
        let mut limits = [self.limits[0].under(&shifts, &floors), self.limits[1].under(&shifts, &floors)];
        for (side, limits) in limits.iter_mut().enumerate() {
            let least = self.appended.floor.limit(side);
            limits[ERROR] = larger(limits[ERROR], least);
            limits[LOCAL_ERROR] = larger(limits[LOCAL_ERROR], least - volatility.recent);
            limits[DISTANCE] = smaller(limits[DISTANCE], plateau);
        }
        let excess = |view: usize| larger(sizes[0][view] - limits[0][view], sizes[1][view] - limits[1][view]);
        Reading { excess: each(excess), sizes, limits, lapse: measured.lapse }
    }

    /// The forecast's verdict.
    #[inline(always)]
    fn plain(&self, value: f64, Assessment { forecast, reading, recent }: &Assessment<'_>) -> Verdict {
        let [below, above] =
            each(|side| exp(smaller(reading.limits[side][ERROR], reading.limits[side][LOCAL_ERROR] + recent)));
        Verdict::new(value, self.origin + forecast.best, below, above)
    }

    /// The logarithm of the score of each view that is awake.
    #[inline(always)]
    fn heard(&self, reading: &Reading) -> PerView<f32> {
        let heard: PerView<f32> = each(|view| reading.excess[view] + reading.lapse[view]);
        if !self.shift_tracker.is_any_resting() && self.seen > FULL_WARM_UP {
            return heard;
        }
        let is_awake = |view: usize| !self.shift_tracker.is_resting(view) && self.seen > FULL_WARM_UP;
        each(|view| heard[view] + unless(is_awake(view)))
    }

    /// Of the views that span several steps, the one with the highest score, and that score's logarithm.
    fn loudest(&self, reading: &Reading) -> (usize, f32) {
        let heard = self.heard(reading);
        let louder = |best: (usize, f32), view: usize| if heard[view] > best.1 { (view, heard[view]) } else { best };
        (DISTANCE..VIEWS).fold((DISTANCE, NOTHING / 2.0), louder)
    }

    /// The band and the evidence of such a view.
    fn by_view(&self, view: usize, value: f64, plain: Verdict, assessment: &Assessment<'_>) -> Verdict {
        let usual = assessment.forecast.usual.unwrap_or(self.views.base);
        let (evidence, expected) = match view {
            VARIANCE => return plain.on(Evidence::Variance),
            FLATLINE => return plain.on(Evidence::Flatline),
            STEP => (Evidence::Shift, self.views.before_step(assessment.forecast)),
            LONG_MEAN => (Evidence::Drift, usual),
            _ => (if assessment.forecast.usual.is_some() { Evidence::Shape } else { Evidence::Shift }, usual),
        };
        let [below, above] = assessment.reading.limits.map(|limits| exp(limits[view]));
        Verdict::new(value, self.origin + expected, below, above).on(evidence)
    }

    /// The forecast's verdict, unless that is normal and another view is past its limit.
    #[inline(always)]
    fn judge(&self, value: f64, assessment: &Assessment<'_>) -> Verdict {
        let plain = self.plain(value, assessment);
        let score = exp(self.heard(assessment.reading)[DISTANCE..].iter().copied().fold(NOTHING / 2.0, larger));
        if plain.is_anomaly() {
            return plain;
        }
        if score <= 1.0 {
            // Squared, since one of eight views is often at half its limit.
            return plain.with_score(larger(plain.score, score).powi(2));
        }
        self.by_view(self.loudest(assessment.reading).0, value, plain, assessment).with_score(score)
    }

    #[inline(always)]
    fn learn_peaks(&mut self, reading: &Reading, seasons: &Seasons, forecast: &Forecast) {
        let mut sizes = reading.sizes;
        if self.shift_tracker.is_any_resting() {
            sizes = sizes.map(|side| each(|view| side[view] + unless(!self.shift_tracker.withholds(view))));
        }
        self.correction.follow(seasons, forecast, &sizes, &mut self.peaks);
        if self.peaks.learn(&sizes) {
            end_batch(self, forecast.is_periodic);
        }
    }

    /// Judges and learns, and lets `look` see what the judgement was made of, unless that was a precedent
    /// or a holiday.
    #[inline(always)]
    fn observe_and<T>(
        &mut self,
        local_step: i64,
        value: f64,
        is_holiday: bool,
        look: impl FnOnce(&Self, &Assessment<'_>) -> T,
    ) -> Option<(Verdict, Option<T>)> {
        // A first value that dwarfs the next, such as a counter's largest, would leave them no digits.
        if self.seen <= WARM_UP && value.abs() < 1e-6 * self.origin.abs() {
            *self = Self::new(self.step);
        }
        if self.seen == 0 {
            self.origin = value;
        }
        self.seen = self.seen.saturating_add(1);
        let (x, youth) = (value - self.origin, 1.0 / f64::from(self.seen));
        let mut seasons =
            Seasons { past: self.cycles.advance(local_step, x), periodicity: self.periodicity.advance(local_step, x) };
        let mut forecast = self.forecaster.predict(&seasons, self.views.base, x);
        if is_holiday && let Some(verdict) = self.spare(x, &forecast) {
            return Some((verdict, None));
        }
        if let Some(previous) = self.shift_tracker.previous() {
            self.reconsider(x, previous, &mut seasons, &mut forecast);
        }
        let error = x - forecast.best;
        let limit = self.outlier_limit(error);
        // A series that has never varied has nothing to measure a move by, so its first counts in full.
        let has_varied = limit > 1e-200;
        let clipped = if has_varied { limit } else { f64::INFINITY };

        let (forecaster, cycles, base) = (&self.forecaster, &self.cycles, self.views.base);
        let (time, week) = (local_step * self.step.millis(), CYCLES as i64 * cycle_millis(self.step));
        let calendar =
            Calendar { forecast: &forecast, forecaster, past: &seasons.past, cycles, base, limit, time, week };
        if let Some(Precedent { value: known, reach }) = calendar.precedent(x, &mut self.appended.repeats) {
            // Nothing else learns of it, so the band for other times stays as narrow as it was.
            self.forecaster.rank(&forecast, x, 2.0 * clipped, youth);
            let verdict = Verdict::new(value, self.origin + known, reach, reach);
            return Some((verdict.with_score(verdict.score.min(1.0).powi(2)), None));
        }

        let volatility = self.noise.volatility(local_step);
        let is_away = self.shift_tracker.is_resting(DISTANCE) && self.shift_tracker.previous().is_some();
        let setting = Setting { forecast: &forecast, peak: clipped / OUTLIER_PEAKS, outlier: limit, youth, is_away };
        let measured = self.views.measure(x, &setting);
        // What the stored cycles lose in rounding or blur is no move.
        let rounding = if forecast.usual.is_some() { 2e-4 } else { 1e-9 } * forecast.best.abs();
        let blur = if forecast.is_periodic { 0.0 } else { self.cycles.blur() };
        let reading = self.read(&measured, volatility, log(larger(rounding, blur)));
        self.appended.plateau.note(measured.held);
        self.appended.floor.note(each(|side| reading.sizes[side][ERROR]));
        let assessment = Assessment { forecast: &forecast, reading: &reading, recent: volatility.recent };
        let (mut verdict, seen) = (self.judge(value, &assessment), look(self, &assessment));
        let envelope = self.envelope.follow(self.appended.distances.standardize(measured.views[DISTANCE], rounding));
        if !verdict.is_anomaly() {
            verdict.score = larger(verdict.score, envelope);
        }
        let is_warm = self.seen > WARM_UP;

        self.forecaster.rank(&forecast, x, 2.0 * clipped, youth);
        self.noise.learn(error.abs(), 2.0 * clipped, youth);
        self.learn_peaks(&reading, &seasons, &forecast);
        let is_outlier =
            is_warm && (error.abs() > limit || (verdict.is_anomaly() && verdict.evidence == Evidence::Outlier));
        if self.shift_tracker.count_outlier(is_outlier, forecast.best, error) {
            self.restart_at(x, OUTLIERS, &forecast, &seasons);
        } else if !is_outlier {
            self.forecaster.learn(&forecast, x, &seasons, 2.0 * limit, youth);
        }
        self.shift_tracker.follow(is_warm && verdict.is_anomaly(), &reading.excess);
        let is_still_seen =
            |view| self.shift_tracker.is_resting(view) && reading.excess[view] + reading.lapse[view] > -0.5;
        verdict.is_displaced =
            self.shift_tracker.previous().is_some() || is_still_seen(DISTANCE) || is_still_seen(SHORT_MEAN);
        is_warm.then_some((verdict, Some(seen)))
    }
}

/// The eight views fit one AVX2 register. Rust fuses no operations by itself, so every processor gives the same bits.
#[multiversion(targets("x86_64+avx2"))]
fn observe(auto: &mut Auto, local_step: i64, value: f64, is_holiday: bool) -> Option<Verdict> {
    auto.observe_and(local_step, value, is_holiday, |_, _| ()).map(|(verdict, _)| verdict)
}

#[multiversion(targets("x86_64+avx2"))]
fn end_batch(auto: &mut Auto, is_periodic: bool) {
    auto.peaks.end_batch();
    let is_first_cycle = auto.seen < auto.correction.cycle_steps && !is_periodic;
    for side in 0..2 {
        auto.limits[side] = Limits::new(&auto.peaks, side, auto.noise.level(), log(auto.views.ties), is_first_cycle);
        auto.usual_error[side] = exp(auto.peaks.sides[side].mean[ERROR]);
    }
    let appended = &mut auto.appended;
    appended.steps = appended.steps.saturating_add(auto.peaks.batch_steps.into());
    if u32::from(appended.steps) >= block_steps(auto.step) {
        appended.steps = 0;
        appended.floor.end_block(each(|side| auto.peaks.sides[side].usual[ERROR]));
        appended.plateau.end_block(auto.noise.level());
    }
}

impl Detector for Auto {
    fn observe(&mut self, local_step: i64, value: f64) -> Option<Verdict> {
        observe(self, local_step, value, false)
    }

    fn observe_holiday(&mut self, local_step: i64, value: f64) -> Option<Verdict> {
        observe(self, local_step, value, true).map(|verdict| verdict.sparing_a_fall(value))
    }

    fn usual(&self, value: f64) -> Option<Usual> {
        let (past, x) = (self.cycles.here(), value - self.origin);
        let (most, last_week) = (vote(past, self.views.base), past[past.len() - 1]);
        let level = self.origin + if (x - last_week).abs() < (x - most).abs() { last_week } else { most };
        past.iter().any(|value| !value.is_nan()).then(|| Usual { level, is_seasonal: self.forecaster.has_season() })
    }

    fn save(&self) -> Result<Vec<u8>, StateError> {
        Ok(postcard::to_stdvec(&(self, &self.appended))?)
    }
}
