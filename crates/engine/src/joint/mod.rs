//! Judges a host or a group as a whole: AlerTiger's concurrency filter, with its threshold learned.
//!
//! In each step the series' [`Contribution`]s add up to four measures. Each is held against its own earlier [`peaks`],
//! which rise with the number of series and with their unrest. So false reports do not. A burst that comes at
//! the same time on most days is a [`habit`].

mod habit;
mod peaks;

use std::array::from_fn;

use watchfire_state::{Persist, v2};
use watchfire_types::Slot;

use self::habit::Habit;
use self::peaks::Peaks;
use crate::config::policy::Policy;
use crate::config::settings::Timing;

/// The sizes of the largest moves.
const SIZE: usize = 0;
/// The mean size of all moves, in two steps running.
const BREADTH: usize = 1;
/// The highest score that any series has held for four steps.
const LASTING: usize = 2;
/// The highest score among the series that matter most, which need not last as long.
const IMPORTANT: usize = 3;
const MEASURES: usize = 4;

/// A measure is enough for a report at this many times its usual peak. `docs/reference/benchmarks.md` shows what these trade.
const MARGINS: [f32; MEASURES] = [2.5, 1.75, 3.0, 2.5];
/// No usual peak counts as less. With the margins, any flag that lasts is enough on a host that is calm.
const FLOORS: [f32; MEASURES] = [1e-3, 0.05, 1.0 / MARGINS[LASTING], 1.0 / MARGINS[IMPORTANT]];
/// How many of the largest moves count for their size.
const LEADERS: usize = 3;
/// An entity with fewer series has no breadth. An anomaly of any of them is evidence enough while it is young, and if
/// its steps are so long that an hour has this many at most.
const MANY: u32 = 8;
const FEW_STEPS: i64 = 2;
/// If their scores add up to this, one step is enough to open an anomaly.
const LEAST_SCORES: f32 = 1.25;
/// In such an entity this brief score is always enough, whatever incidents it has had.
const SEVERE: f32 = 3.0;
/// No move counts as more than this for the breadth.
const BROAD_SIZE: f32 = 3.0;
/// How much of a strength is left after a step, and of an echo.
const FADING: f32 = 0.8;
const ECHO_FADING: f32 = 0.995;
/// An aftershock must be this many times as strong as the echo; a job that no detector flags, this much stronger than usual.
const OVER_ECHO: f32 = 1.2;
const OVER_HABIT: f32 = 0.2;
/// No peak is learned as more than this many times the usual one.
const OVER_USUAL: f32 = 1.6;
/// A new entity only learns, for a step for every so many of its series and this many steps at most.
const SERIES_A_STEP: u32 = 4;
const LEARNING_STEPS: u32 = 144;

/// What one series adds in a step.
#[derive(Clone, Copy)]
pub(crate) struct Contribution {
    /// How far the value is from the expected one, in standard deviations of the series' values. The score says
    /// whether a move is rare; this says whether it would show in a plot of the week.
    pub(crate) size: f32,
    pub(crate) score: f32,
    /// The score that it has reached in this step and in one of the two before, and in all of the last four.
    pub(crate) brief: f32,
    pub(crate) lasting: f32,
    pub(crate) is_important: bool,
}

/// What an entity's series have done together so far.
#[derive(Default, Persist)]
#[persist(v2::JointEvidence)]
pub(crate) struct JointEvidence {
    peaks: Peaks,
    habit: Habit,
    /// The mean size of the moves in the step before.
    breadth: f32,
    /// The strength of late, as of the step before and of the one before that.
    recent: [f32; 2],
    /// The same of size and breadth alone, which fades more slowly. Aftershocks must outdo it.
    echo: [f32; 2],
}

/// The contributions of one step.
#[derive(Default)]
pub(crate) struct Tally {
    /// The size and the score of the largest moves, the largest first.
    leaders: [(f32, f32); LEADERS],
    count: u32,
    sizes: f32,
    lasting: f32,
    important: f32,
    important_count: u32,
}

/// How far a step's measures have gone from their usual peaks, at 0, towards a report, at 1.
#[derive(Clone, Copy, Default)]
pub(crate) struct Strength {
    size: f32,
    breadth: f32,
    /// The breadth, even where that is no more than an aftershock.
    spread: f32,
    /// Of all measures: now, and of late as of two steps ago.
    highest: f32,
    before: f32,
    /// The usual peaks of the measures that one series can reach alone.
    usual: [f32; 2],
    /// The size of the smallest of the largest moves.
    leading: f32,
    /// Their scores leave no doubt.
    is_clear: bool,
    /// It has few series.
    is_narrow: bool,
    /// It is young, or its steps are long.
    has_few_steps: bool,
}

/// What an entity as a whole says of one of its series in a step.
#[derive(Clone, Copy, Default)]
pub(crate) struct Support {
    /// From 1 up, an anomaly of this series is reported. `None` if it is judged alone.
    pub(crate) level: Option<f32>,
    /// The entity's trouble begins now, so one flag is an anomaly.
    pub(crate) is_onset: bool,
    /// It is one of the largest moves of that trouble, so it needs no flag at all.
    pub(crate) is_leading: bool,
    /// It is one of many series that are off, so an anomaly of it goes on.
    pub(crate) is_carried: bool,
}

impl Tally {
    #[inline]
    pub(crate) fn add(&mut self, contribution: Option<Contribution>) {
        let Some(Contribution { size, score, brief, lasting, is_important }) = contribution else { return };
        (self.count, self.sizes) = (self.count + 1, self.sizes + size.min(BROAD_SIZE));
        self.lasting = self.lasting.max(lasting);
        if is_important {
            (self.important, self.important_count) = (self.important.max(brief), self.important_count + 1);
        }
        let mut moved = (size, score);
        for leader in &mut self.leaders {
            if moved.0 > leader.0 {
                std::mem::swap(leader, &mut moved);
            }
        }
    }

    fn scores(&self) -> [f32; LEADERS] {
        self.leaders.map(|(_, score)| score)
    }

    /// A mean in which one huge move does not drown the others.
    fn size(&self) -> f32 {
        let product: f32 = self.leaders.iter().map(|(size, _)| 1.0 + size).product();
        match self.count {
            1 => self.leaders[0].0,
            2 => product.sqrt() - 1.0,
            _ => product.cbrt() - 1.0,
        }
    }
}

impl JointEvidence {
    /// Judges a step, and learns from it.
    pub(crate) fn judge(&mut self, tally: &Tally, slot: Slot, timing: &Timing) -> Strength {
        if tally.count == 0 {
            return Strength::default();
        }
        let mean = if tally.count >= MANY { tally.sizes / tally.count as f32 } else { 0.0 };
        let breadth = mean.min(std::mem::replace(&mut self.breadth, mean));
        let measures = [tally.size(), breadth, tally.lasting, tally.important];
        let usual: [f32; MEASURES] = from_fn(|measure| {
            self.usual(measure, if measure == IMPORTANT { tally.important_count } else { tally.count })
        });
        let mut strengths: [f32; MEASURES] = from_fn(|measure| strength(measure, measures[measure], usual[measure]));
        let (job, scores) = (self.habit.follow(slot, strengths[SIZE].max(strengths[BREADTH])), tally.scores());
        let score: f32 = scores.iter().sum();
        // A move that no detector minds, such as a steep morning, is no news however large it is.
        if score <= 1.0 {
            strengths[SIZE] = 0.0;
        }
        if let Some(job) = job.filter(|_| scores.iter().all(|&score| score <= 1.0)) {
            let sudden = &mut strengths[SIZE..=BREADTH];
            sudden.iter_mut().filter(|strength| **strength < job + OVER_HABIT).for_each(|strength| *strength = 0.0);
        }
        let (sudden, echo) = (strengths[SIZE].max(strengths[BREADTH]), OVER_ECHO * self.echo[1]);
        let [size, breadth] = [SIZE, BREADTH].map(|at| if strengths[at] > echo { strengths[at] } else { 0.0 });
        let (highest, recent) = (strengths[LASTING..].iter().fold(size.max(breadth), |a, &b| a.max(b)), self.recent);
        (self.echo, self.recent) = (faded(self.echo, sudden, ECHO_FADING), faded(recent, highest, FADING));
        let has_few_steps = self.peaks.are_few(timing) || timing.steps_in(60, 1) <= FEW_STEPS;
        // Among a young entity's few peaks, one incident must not set the bar for the next.
        self.peaks.note(from_fn(|measure| measures[measure].min(OVER_USUAL * usual[measure])), timing);
        let leading = tally.leaders[(tally.count as usize).min(LEADERS) - 1].0;
        let (spread, is_narrow, is_clear) = (strengths[BREADTH], tally.count < MANY, score > LEAST_SCORES);
        let (usual, before) = ([usual[LASTING], usual[IMPORTANT]], recent[1]);
        Strength { size, breadth, spread, highest, before, usual, leading, is_clear, is_narrow, has_few_steps }
    }

    /// The usual peak of a measure over so many `series`; infinite while it is being learned.
    #[inline]
    fn usual(&self, measure: usize, series: u32) -> f32 {
        let is_learning = series >= MANY && self.peaks.steps() < (series / SERIES_A_STEP).min(LEARNING_STEPS);
        // Scores have a scale of their own, and sizes have none until there are peaks.
        let usual = self.peaks.usual().map(|usual| usual[measure]).or((measure >= LASTING).then_some(0.0));
        usual.filter(|_| !is_learning).map_or(f32::INFINITY, |usual| usual.max(FLOORS[measure]))
    }
}

/// 0 up to the usual peak, and 1 at the measure's margin.
#[inline]
fn strength(measure: usize, value: f32, usual: f32) -> f32 {
    if value > usual { (value / usual).ln() / MARGINS[measure].ln() } else { 0.0 }
}

/// A fading peak as of a step and of the one before, after one more step.
fn faded([peak, _]: [f32; 2], now: f32, left: f32) -> [f32; 2] {
    [now.max(if peak > 0.01 { left * peak } else { 0.0 }), peak]
}

impl Strength {
    /// For a series with that contribution and policy.
    #[inline]
    pub(crate) fn support(&self, contribution: Option<Contribution>, policy: &Policy) -> Support {
        let Some(Contribution { size, score, brief, lasting, is_important }) = contribution else {
            return Support::default();
        };
        let sensitivity = policy.sensitivity as f32;
        let is_enough = |strength: f32| strength * sensitivity >= 1.0;
        let important = if is_important { strength(IMPORTANT, brief, self.usual[1]) } else { 0.0 };
        let severe = if self.is_narrow { strength(IMPORTANT, brief, SEVERE / MARGINS[IMPORTANT]) } else { 0.0 };
        let own = strength(LASTING, lasting, self.usual[0]).max(important).max(severe);
        // One series' trouble speaks for those that begin with it, and not for all that stir while it lasts.
        let is_new = !is_enough(self.before);
        let level = sensitivity * own.max(if is_new { self.highest } else { self.size.max(self.breadth) });
        let is_believed = self.is_narrow && self.has_few_steps && sensitivity >= 1.0;
        let is_onset = is_new && (is_enough(self.breadth) || (is_enough(self.size) && self.is_clear));
        let is_borne_out = is_enough(self.breadth) || (is_enough(self.size) && score * LEADERS as f32 > 1.0);
        Support {
            level: (!is_believed || level >= 1.0).then_some(level),
            is_onset,
            is_leading: is_onset && is_borne_out && !self.is_narrow && policy.tuning.is_none() && size >= self.leading,
            is_carried: is_enough(2.0 * self.spread) && size >= 1.0,
        }
    }
}
