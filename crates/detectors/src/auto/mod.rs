//! The default detector: robust, seasonal, of constant cost a sample, and without settings.
//!
//! [`forecast`] says what to expect, from the recent level and from the same time in earlier cycles, which
//! [`cycles`] keeps. [`band`] says how far from that is still normal. Values outside the band do not move the
//! forecast, unless they last: then they are the new level.

mod band;
mod cycles;
mod forecast;

use serde::{Deserialize, Serialize};

use self::band::Band;
use self::cycles::Cycles;
use self::forecast::{Forecaster, Forecasts};
use crate::{Detector, StateError, Step, Verdict};

const WARM_UP: u32 = 14;
/// For how many steps after a level shift a return to the old level is a recovery, and not news.
const RECOVERY_STEPS: u32 = 2016;
/// For how many steps after a level shift a value that merely stays put is normal.
const UNSETTLED_STEPS: u32 = 150;
/// Earlier cycles are kept as `f32`, which values must not overflow.
const LARGEST: f64 = 1e37;

#[derive(Serialize, Deserialize)]
pub(crate) struct Auto {
    /// The first value. All state is relative to it, so that an offset costs no precision.
    origin: f64,
    seen: u32,
    /// After this many flagged values in a row, they are the new level.
    settle_steps: u32,
    run: Run,
    forecaster: Forecaster,
    band: Band,
    cycles: Cycles,
    before_shift: Option<Box<BeforeShift>>,
}

/// The flagged values since the last normal one.
#[derive(Default, Serialize, Deserialize)]
struct Run {
    length: u32,
    /// The latest error, and how much the errors differ from one to the next.
    error: f64,
    jitter: f64,
}

#[derive(Serialize, Deserialize)]
struct BeforeShift {
    forecaster: Forecaster,
    noise: f64,
    /// The value of `seen` at the shift.
    at: u32,
}

impl Auto {
    pub(crate) fn new(step: Step) -> Self {
        Self {
            origin: 0.0,
            seen: 0,
            settle_steps: if step >= Step::DAY { 5 } else { 15 },
            run: Run::default(),
            forecaster: Forecaster::default(),
            band: Band::new(step),
            cycles: Cycles::new(step),
            before_shift: None,
        }
    }

    /// Goes back to the level before the last shift, if that explains `x` much better than `expected` does.
    fn recover(&mut self, x: f64, expected: f64, past: &cycles::Past) -> Option<Forecasts> {
        let before = self.before_shift.as_ref().filter(|before| self.seen - before.at <= RECOVERY_STEPS)?;
        let forecasts = before.forecaster.predict(past);
        if (x - forecasts.best).abs() > 0.4 * (x - expected).abs() {
            return None;
        }
        let before = self.before_shift.take()?;
        self.forecaster = before.forecaster;
        self.band.widen_to(before.noise.max((x - forecasts.best).abs() / 2.0));
        Some(forecasts)
    }

    fn extend_run(&mut self, x: f64, error: f64, past: &cycles::Past) {
        let run = &mut self.run;
        if run.length > 0 {
            run.jitter += ((error - run.error).abs() - run.jitter) / f64::from(run.length.min(4));
        }
        run.length += 1;
        run.error = error;
        self.band.remember(error);
        if run.length >= self.settle_steps {
            let (forecaster, noise) = (self.forecaster.clone(), self.band.noise());
            self.before_shift = Some(Box::new(BeforeShift { forecaster, noise, at: self.seen }));
            self.forecaster.restart_at(x, past);
            self.band.widen_to(run.jitter);
            self.run = Run::default();
        }
    }
}

impl Detector for Auto {
    fn observe(&mut self, local_step: i64, value: f64) -> Option<Verdict> {
        if self.seen == 0 {
            self.origin = value;
        }
        let x = (value - self.origin).clamp(-LARGEST, LARGEST);
        let past = self.cycles.advance(local_step, x);
        self.seen = self.seen.saturating_add(1);
        let mut forecasts = self.forecaster.predict(&past);
        let origin = self.origin;
        let judge = |band: &Band, expected: f64| {
            let (below, above) = band.reach();
            let rounding = 1e-6 * expected.abs();
            Verdict::new(value, origin + expected, below.max(rounding), above.max(rounding))
        };
        let mut verdict = judge(&self.band, forecasts.best);
        if verdict.is_anomaly()
            && let Some(recovered) = self.recover(x, forecasts.best, &past)
        {
            forecasts = recovered;
            verdict = judge(&self.band, forecasts.best);
        }

        // A new level may have no season, as when a count is stuck at zero, and the ranking takes a while to see that.
        if verdict.is_anomaly()
            && self.before_shift.as_ref().is_some_and(|before| self.seen - before.at <= UNSETTLED_STEPS)
        {
            let flat = judge(&self.band, forecasts.flat());
            if !flat.is_anomaly() {
                (forecasts.best, verdict) = (forecasts.flat(), flat);
            }
        }

        let error = x - forecasts.best;
        let warm = self.seen > WARM_UP;
        let limit = if warm { verdict.upper - verdict.lower } else { f64::INFINITY };
        self.forecaster.rank(&forecasts, x, limit);
        if warm && verdict.is_anomaly() {
            if self.run.length == 0 {
                self.band.learn(error / verdict.score);
            }
            self.extend_run(x, error, &past);
        } else {
            self.run = Run::default();
            self.forecaster.learn(&forecasts, x, &past, limit / 2.0);
            if self.seen > 1 {
                self.band.learn(error);
            }
        }
        warm.then_some(verdict)
    }

    fn save(&self) -> Result<Vec<u8>, StateError> {
        Ok(postcard::to_stdvec(self)?)
    }
}
