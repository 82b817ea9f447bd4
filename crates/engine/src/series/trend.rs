//! Slow rises in what can fill up: a leak, and the time until it is full.
//!
//! Both go by the floor, which is the lowest value of each half hour. So a garbage collector's sawtooth and temporary
//! files do not matter. Values are turned so that more is fuller.

use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, Evidence, Slot, Time, build, detectors, words};

use super::recovery::ACCEPT_AFTER;
use super::subject::{Subject, Updates};
use crate::daily::DailyPeaks;
use crate::messages::signal::Outcome;
use watchfire_detectors_core::role::{Resource, Unit};

const HOUR: i64 = 3_600_000;
const BLOCK: i64 = HOUR / 2;
const FLOORS: usize = 48;
/// A rise is steady if it shows in four stretches in a row, each of one of these numbers of blocks.
const SPANS: [usize; 5] = [12, 8, 4, 2, 1];
/// A leak's floor is this many times what earlier days reached.
const LEAK: f64 = 1.2;
/// A prediction reaches no further than this, nor than so many times the time that it rests on.
const HORIZON: i64 = 36 * HOUR;
const REACH: i64 = 4;

#[derive(Persist)]
#[persist(v2::Trend)]
pub(super) struct Trend {
    /// The open block, and its floor so far.
    block: i64,
    floor: f64,
    /// Those of the blocks before, the oldest first.
    floors: Vec<f32>,
    peaks: DailyPeaks,
    highest: f64,
    /// The leak, and the prediction.
    open: [Option<Box<OpenTrend>>; 2],
}

#[derive(Persist)]
#[persist(v2::OpenTrend)]
struct OpenTrend {
    anomaly: Anomaly,
    /// The floor at which it is over.
    back: f64,
    /// Since when it has not risen further, and its floor then.
    level: (Time, f64),
}

/// A steady rise over that many blocks.
struct Rise {
    blocks: usize,
    from: f64,
    per_block: f64,
}

/// The series as of the block that has just ended.
struct Now<'a> {
    subject: &'a Subject<'a>,
    time: Time,
    block_millis: i64,
    sign: f64,
    floor: f64,
    full: Option<f64>,
}

impl Default for Trend {
    fn default() -> Self {
        let (floors, peaks, open) = Default::default();
        Self { block: i64::MIN, floor: f64::MAX, floors, peaks, highest: 0.0, open }
    }
}

impl Trend {
    pub(super) fn is_open(&self) -> bool {
        self.open.iter().any(Option::is_some)
    }

    pub(super) fn step(
        &mut self,
        slot: Slot,
        (time, value): (Time, f64),
        subject: &Subject<'_>,
        updates: &mut Updates<'_>,
    ) {
        let (policy, block_millis) = (subject.policy, BLOCK.max(slot.step.millis()));
        let (block, sign) = (slot.start.div_euclid(block_millis), policy.convention.harmful_sign());
        self.highest = self.highest.max(value);
        if block > self.block {
            if block > self.block + 2 {
                self.floors.clear();
            } else {
                self.floors.drain(..(self.floors.len() + 1).saturating_sub(FLOORS));
                self.floors.push(self.floor as f32);
                self.peaks.note(self.block * block_millis, self.floor);
                let limit = if sign > 0.0 { policy.max } else { policy.min };
                let full = limit.or(policy.convention.full(self.highest)).map(|full| sign * full);
                self.judge(&Now { subject, time, block_millis, sign, floor: self.floor, full }, updates);
            }
            (self.block, self.floor) = (block, f64::MAX);
        }
        self.floor = self.floor.min(sign * value);
    }

    pub(super) fn end(&mut self, time: Time, updates: &mut Updates<'_>) {
        self.open.iter_mut().filter_map(Option::take).for_each(|open| updates.close(open.anomaly, time, Outcome::Gone));
    }

    fn judge(&mut self, now: &Now<'_>, updates: &mut Updates<'_>) {
        let margin = 0.01 * self.highest;
        for place in 0..2 {
            let prediction = self.open[place].as_ref().filter(|_| place == 1).and_then(|_| self.filling(now));
            let Some(open) = &mut self.open[place] else {
                self.open[place] = if place == 0 { self.leak(now) } else { self.filling(now) }.map(Box::new);
                self.open[place].iter().for_each(|open| updates.open(open.anomaly.clone()));
                continue;
            };
            let is_full = now.full.is_some_and(|full| now.floor >= full - margin);
            if now.floor > open.level.1 + 2.0 * margin {
                (open.level, open.anomaly.value) = ((now.time, now.floor), Some(now.sign * now.floor));
                prediction.into_iter().for_each(|latest| open.anomaly.note = latest.anomaly.note);
                updates.refresh(open.anomaly.clone(), None);
            }
            let outcome = if now.floor <= open.back {
                Outcome::Recovered
            } else if now.time.0 - open.level.0.0 >= ACCEPT_AFTER && !is_full {
                Outcome::NewLevel { before: open.anomaly.expected.unwrap_or_default(), now: now.sign * now.floor }
            } else {
                continue;
            };
            updates.close(open.anomaly.clone(), now.time, outcome);
            self.open[place] = None;
            self.floors.clear();
        }
    }

    /// The steady rises that end now, the longest first.
    fn rises(&self) -> impl Iterator<Item = Rise> {
        SPANS.into_iter().filter_map(|span| {
            let stretches = self.floors[self.floors.len().checked_sub(4 * span)?..].chunks(span);
            let mut lows = [0.0; 4];
            for (low, stretch) in lows.iter_mut().zip(stretches) {
                *low = f64::from(stretch.iter().copied().fold(f32::MAX, f32::min));
            }
            let mean = (lows[3] - lows[0]) / 3.0;
            let is_steady =
                mean > 0.0 && lows.windows(2).all(|pair| (0.5..1.7).contains(&((pair[1] - pair[0]) / mean)));
            is_steady.then(|| Rise { blocks: 4 * span, from: lows[0], per_block: mean / span as f64 })
        })
    }

    /// The highest floor of a usual day, once it has seen one.
    fn usual(&self) -> Option<f64> {
        self.peaks.median().filter(|_| self.floors.len() == FLOORS)
    }

    fn leak(&self, now: &Now<'_>) -> Option<OpenTrend> {
        let is_memory = now.subject.policy.convention.resource == Resource::Memory && now.sign > 0.0;
        let usual = self.usual().filter(|&usual| is_memory && usual > 0.0 && now.floor >= LEAK * usual)?;
        // Shorter stretches may be the teeth of a slow sawtooth.
        let rise = self.rises().find(|rise| rise.blocks >= 8 && rise.per_block * rise.blocks as f64 >= 0.05 * usual)?;
        let above = self.floors.iter().rev().take_while(|&&floor| f64::from(floor) > usual).count() as i64;
        let least = now.subject.policy.least_deviation(usual);
        (above >= 8 && now.floor - usual >= least).then(|| {
            let hourly = words::number(rise.per_block * HOUR as f64 / now.block_millis as f64);
            let (floor, before) = (words::number(now.floor), words::number(usual));
            let note = format!("Its lowest values keep rising, by about {hourly} an hour. They are at {floor}, and were at {before} on earlier days.");
            now.open(detectors::LEAK, Time(now.time.0 - above * now.block_millis), [usual, 1.1 * usual], note)
        })
    }

    fn filling(&self, now: &Now<'_>) -> Option<OpenTrend> {
        let full = now.full.filter(|&full| now.floor < full && !now.subject.is_rollup)?;
        let horizon = match self.usual() {
            // It gets this full every day, and is cleared in time.
            Some(usual) if now.floor < usual + 0.1 * (full - usual) => return None,
            Some(_) => HORIZON,
            None => HORIZON / 3,
        };
        let (rise, left) = self.rises().find_map(|rise| {
            let left = ((full - now.floor) / rise.per_block - 1.0).max(0.5) * now.block_millis as f64;
            (left <= horizon.min(REACH * rise.blocks as i64 * now.block_millis) as f64).then_some((rise, left as i64))
        })?;
        let scale = match now.subject.policy.convention {
            convention if convention.unit == Unit::Percent => Some(1.0),
            convention => convention.full(self.highest).filter(|&whole| whole > 0.0).map(|whole| 100.0 / whole),
        };
        let show = |turned: f64| match scale {
            Some(scale) => format!("{}%", words::number(now.sign * turned * scale)),
            None => words::number(now.sign * turned),
        };
        let left = words::duration(if left > HOUR { (left + HOUR / 2) / HOUR * HOUR } else { left / 60_000 * 60_000 });
        let (span, [from, floor]) =
            (words::duration(rise.blocks as i64 * now.block_millis), [rise.from, now.floor].map(show));
        let note = format!(
            "It reaches {} in about {left}. It has gone steadily from {from} to {floor} in {span}.",
            show(full)
        );
        Some(now.open(detectors::TIME_TO_FULL, now.time, [rise.from, (rise.from + now.floor) / 2.0], note))
    }
}

impl Now<'_> {
    fn open(&self, detector: &str, start: Time, [before, back]: [f64; 2], note: String) -> OpenTrend {
        let (value, expected, note) = (Some(self.sign * self.floor), Some(self.sign * before), Some(note));
        let finding = self.subject.finding(detector, start);
        let anomaly = build!(Anomaly { value, expected, note, evidence: Evidence::Drift, steps: 1, ..finding });
        OpenTrend { anomaly, back, level: (self.time, self.floor) }
    }
}
