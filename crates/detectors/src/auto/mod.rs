//! The default detector: robust, seasonal, of constant cost a sample, and without settings.
//!
//! [`forecast`] says what to expect, from the recent level, from earlier days ([`cycles`]) and from any other
//! period ([`rhythm`]). Eight [`views`] measure how far the series is from that. Each has [`limits`], which follow
//! from its own [`peaks`] and from the [`noise`] of the moment, and the view that is furthest past its limit gives
//! the verdict. [`course`] sees an anomaly through to its end. [`tuned`] adds settings and a long memory.

mod course;
mod cycles;
mod forecast;
mod lessons;
mod limits;
mod noise;
mod numeric;
mod packed;
mod peaks;
mod records;
mod rhythm;
mod scale;
pub(crate) mod tuned;
mod unease;
mod views;

use multiversion::multiversion;
use serde::{Deserialize, Serialize};

use self::course::{Course, Former, OUTLIERS};
use self::cycles::Cycles;
use self::forecast::{Forecast, Forecaster, Seasons, vote};
use self::lessons::Lessons;
use self::limits::Limits;
use self::noise::{Noise, Weather};
use self::numeric::{NOTHING, each, exp, larger, log, smaller, unless};
use self::peaks::Peaks;
use self::rhythm::Rhythm;
use self::unease::Unease;
use self::views::{
    DISTANCE, ERROR, LOCAL_ERROR, LONG_MEAN, Measured, PerView, SHORT_MEAN, STEP, STILLNESS, Setting, VARIANCE, VIEWS,
    Views,
};
use crate::{Detector, Evidence, StateError, Step, Verdict};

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
    rhythm: Rhythm,
    noise: Noise,
    views: Views,
    peaks: Peaks,
    /// What follows from the peaks, below and above: the limits and the mean largest error. Then the usual peak.
    limits: [Limits; 2],
    usual_error: [f64; 2],
    usual_peak: f64,
    lessons: Lessons,
    course: Course,
    unease: Unease,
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
struct Sight<'a> {
    forecast: &'a Forecast,
    reading: &'a Reading,
    spell: f32,
}

impl Auto {
    pub(crate) fn new(step: Step) -> Self {
        Self {
            origin: 0.0,
            step,
            seen: 0,
            forecaster: Forecaster::default(),
            cycles: Cycles::new(step),
            rhythm: Rhythm::new(step),
            noise: Noise::new(step),
            views: Views::default(),
            peaks: Peaks::new(step),
            limits: Default::default(),
            usual_error: [0.0; 2],
            usual_peak: f64::MAX,
            lessons: Lessons::new(step),
            course: Course::new(step),
            unease: Unease::default(),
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
        self.rhythm.shift(x - forecast.best, steps.into());
    }

    /// After a level shift, corrects the forecast if the series is back, or if its new level has no season.
    fn reconsider(&mut self, x: f64, former: Former, seasons: &mut Seasons, forecast: &mut Forecast) {
        let error = (x - forecast.best).abs();
        let limit = self.outlier_limit(x - forecast.best);
        // The forecast as it would be without the shift, or the level before it, or what is usual at this time.
        let candidates = [forecast.best - former.shift, former.level, vote(&seasons.past, former.level)];
        let [unshifted, level, usual] = candidates.map(|value| (x - value).abs());
        let distance = smaller(level, usual);
        if error > limit && smaller(unshifted, distance) < 0.4 * error {
            self.course.come_back(true);
            self.noise.resume();
            self.restart_at(x, 1, forecast, seasons);
            self.views.base = if forecast.usual.is_none() { former.level } else { self.views.base };
            seasons.rhythm = seasons.rhythm.map(|value| value + x - forecast.best);
            *forecast = self.forecaster.predict(seasons, self.views.base, x);
            forecast.best = x;
        } else if error <= limit && !forecast.is_rhythmic && distance < limit / 4.0 {
            self.course.come_back(false);
        } else if self.course.is_unsettled() && error > limit / 2.0 && (x - forecast.flat()).abs() < error / 2.0 {
            // A count that is stuck at zero, say. The ranking of forecasts takes a while to see that.
            forecast.best = forecast.flat();
        }
    }

    #[inline(always)]
    fn read(&self, measured: &Measured, weather: Weather, floor: f32) -> Reading {
        let mut sizes: PerView<f32> = each(|view| log(measured.views[view]));
        let (mut floors, shifts) = ([floor; VIEWS], limits::shifts(weather));
        (sizes[LOCAL_ERROR], floors[STILLNESS]) = (larger(sizes[ERROR] - weather.spell, NOTHING), NOTHING);
        let signs: PerView<u32> = each(|view| (measured.views[view].to_bits() >> 63) as u32);
        let sizes: [PerView<f32>; 2] =
            [each(|view| sizes[view] + unless(signs[view] == 1)), each(|view| sizes[view] + unless(signs[view] == 0))];
        let limits = [self.limits[0].under(&shifts, &floors), self.limits[1].under(&shifts, &floors)];
        let excess = |view: usize| larger(sizes[0][view] - limits[0][view], sizes[1][view] - limits[1][view]);
        Reading { excess: each(excess), sizes, limits, lapse: measured.lapse }
    }

    /// The forecast's verdict.
    #[inline(always)]
    fn plain(&self, value: f64, Sight { forecast, reading, spell }: &Sight<'_>) -> Verdict {
        let [below, above] =
            each(|side| exp(smaller(reading.limits[side][ERROR], reading.limits[side][LOCAL_ERROR] + spell)));
        Verdict::new(value, self.origin + forecast.best, below, above)
    }

    /// The logarithm of the score of each view that is awake.
    #[inline(always)]
    fn heard(&self, reading: &Reading) -> PerView<f32> {
        let heard: PerView<f32> = each(|view| reading.excess[view] + reading.lapse[view]);
        if !self.course.is_any_resting() && self.seen > FULL_WARM_UP {
            return heard;
        }
        let is_awake = |view: usize| !self.course.is_resting(view) && self.seen > FULL_WARM_UP;
        each(|view| heard[view] + unless(is_awake(view)))
    }

    /// Of the views that span several steps, the one with the highest score, and that score's logarithm.
    fn loudest(&self, reading: &Reading) -> (usize, f32) {
        let heard = self.heard(reading);
        let louder = |best: (usize, f32), view: usize| if heard[view] > best.1 { (view, heard[view]) } else { best };
        (DISTANCE..VIEWS).fold((DISTANCE, NOTHING / 2.0), louder)
    }

    /// The band and the evidence of such a view.
    fn by_view(&self, view: usize, value: f64, plain: Verdict, sight: &Sight<'_>) -> Verdict {
        let usual = sight.forecast.usual.unwrap_or(self.views.base);
        let (evidence, expected) = match view {
            VARIANCE => return plain.on(Evidence::Variance),
            STILLNESS => return plain.on(Evidence::Flatline),
            STEP => (Evidence::Shift, self.views.before_step(sight.forecast)),
            LONG_MEAN => (Evidence::Drift, usual),
            _ => (if sight.forecast.usual.is_some() { Evidence::Shape } else { Evidence::Shift }, usual),
        };
        let [below, above] = sight.reading.limits.map(|limits| exp(limits[view]));
        Verdict::new(value, self.origin + expected, below, above).on(evidence)
    }

    /// The forecast's verdict, unless that is normal and another view is past its limit.
    #[inline(always)]
    fn judge(&self, value: f64, sight: &Sight<'_>) -> Verdict {
        let plain = self.plain(value, sight);
        let score = exp(self.heard(sight.reading)[DISTANCE..].iter().copied().fold(NOTHING / 2.0, larger));
        if plain.is_anomaly() {
            return plain;
        }
        if score <= 1.0 {
            // Squared, since one of eight views is often at half its limit.
            return plain.with_score(larger(plain.score, score).powi(2));
        }
        self.by_view(self.loudest(sight.reading).0, value, plain, sight).with_score(score)
    }

    #[inline(always)]
    fn learn_peaks(&mut self, reading: &Reading, seasons: &Seasons, forecast: &Forecast) {
        let mut sizes = reading.sizes;
        if self.course.is_any_resting() {
            sizes = sizes.map(|side| each(|view| side[view] + unless(!self.course.withholds(view))));
        }
        self.lessons.follow(seasons, forecast, &sizes, &mut self.peaks);
        if self.peaks.learn(&sizes) {
            end_beat(self, forecast.is_rhythmic);
        }
    }

    /// Judges and learns, and lets `look` see what the judgement was made of.
    #[inline(always)]
    fn observe_and<T>(
        &mut self,
        local_step: i64,
        value: f64,
        look: impl FnOnce(&Self, &Sight<'_>) -> T,
    ) -> Option<(Verdict, T)> {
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
            Seasons { past: self.cycles.advance(local_step, x), rhythm: self.rhythm.advance(local_step, x) };
        let mut forecast = self.forecaster.predict(&seasons, self.views.base, x);
        if let Some(former) = self.course.former() {
            self.reconsider(x, former, &mut seasons, &mut forecast);
        }
        let error = x - forecast.best;
        let limit = self.outlier_limit(error);
        // A series that has never varied has nothing to measure a move by, so its first counts in full.
        let has_varied = limit > 1e-200;
        let clipped = if has_varied { limit } else { f64::INFINITY };

        let weather = self.noise.weather(local_step);
        let is_away = self.course.is_resting(DISTANCE) && self.course.former().is_some();
        let setting = Setting { forecast: &forecast, peak: clipped / OUTLIER_PEAKS, outlier: limit, youth, is_away };
        let measured = self.views.measure(x, &setting);
        // What the stored cycles lose in rounding or blur is no move.
        let rounding = if forecast.usual.is_some() { 2e-4 } else { 1e-9 } * forecast.best.abs();
        let blur = if forecast.is_rhythmic { 0.0 } else { self.cycles.blur() };
        let reading = self.read(&measured, weather, log(larger(rounding, blur)));
        let sight = Sight { forecast: &forecast, reading: &reading, spell: weather.spell };
        let (mut verdict, seen) = (self.judge(value, &sight), look(self, &sight));
        let unease = self.unease.follow(error.abs(), larger(self.usual_peak, rounding));
        if !verdict.is_anomaly() {
            verdict.score = larger(verdict.score, unease);
        }
        let is_warm = self.seen > WARM_UP;

        self.forecaster.rank(&forecast, x, 2.0 * clipped, youth);
        self.noise.learn(error.abs(), 2.0 * clipped, youth);
        self.learn_peaks(&reading, &seasons, &forecast);
        let is_outlier =
            is_warm && (error.abs() > limit || (verdict.is_anomaly() && verdict.evidence == Evidence::Outlier));
        if self.course.count_outlier(is_outlier, forecast.best, error) {
            self.restart_at(x, OUTLIERS, &forecast, &seasons);
        } else if !is_outlier {
            self.forecaster.learn(&forecast, x, &seasons, 2.0 * limit, youth);
        }
        self.course.follow(is_warm && verdict.is_anomaly(), &reading.excess);
        let is_still_seen = |view| self.course.is_resting(view) && reading.excess[view] + reading.lapse[view] > -0.5;
        verdict.is_displaced = self.course.former().is_some() || is_still_seen(DISTANCE) || is_still_seen(SHORT_MEAN);
        is_warm.then_some((verdict, seen))
    }
}

/// The eight views fit one AVX2 register. Rust fuses no operations by itself, so every processor gives the same bits.
#[multiversion(targets("x86_64+avx2"))]
fn observe(auto: &mut Auto, local_step: i64, value: f64) -> Option<Verdict> {
    auto.observe_and(local_step, value, |_, _| ()).map(|(verdict, ())| verdict)
}

#[multiversion(targets("x86_64+avx2"))]
fn end_beat(auto: &mut Auto, is_rhythmic: bool) {
    auto.peaks.end_beat();
    let is_first_cycle = auto.seen < auto.lessons.cycle_steps && !is_rhythmic;
    for side in 0..2 {
        auto.limits[side] = Limits::new(&auto.peaks, side, auto.noise.level(), log(auto.views.ties), is_first_cycle);
        auto.usual_error[side] = exp(auto.peaks.sides[side].mean[ERROR]);
    }
    auto.usual_peak = exp(auto.peaks.usual(ERROR));
}

impl Detector for Auto {
    fn observe(&mut self, local_step: i64, value: f64) -> Option<Verdict> {
        observe(self, local_step, value)
    }

    fn save(&self) -> Result<Vec<u8>, StateError> {
        Ok(postcard::to_stdvec(self)?)
    }
}
