//! A feature that has one value, or none, where it is known to vary: AlerTiger's second case study (section 5).

use watchfire_state::{Persist, v2};
use watchfire_types::{Evidence, words};

use super::{Finding, Transition};
use crate::feature_step::{Behaviour, Variety};

/// It is stuck if chance would give that many equal values less often than this.
const CHANCE: f64 = 1e-9;
/// The share that one value is taken to have at most, where the statistics do not bound it.
const ASSUMED_TOP_SHARE: f64 = 0.98;
/// A feature shows that it is meant to vary by doing so for this many steps in a row, or for all that it has had.
const STEADY_STEPS: u32 = 7;
/// With no deviation sent for the model, a mean is another if it is this many of the profile's away.
const DEVIATIONS: f64 = 0.25;

/// One feature of one model.
#[derive(Default, Persist)]
#[persist(v2::StuckCheck)]
pub struct StuckCheck {
    steps: u32,
    /// In how many steps in a row it has varied, and whether it ever has.
    varied: u32,
    has_varied: bool,
    /// How it last varied, if it did so steadily.
    variety: Option<Variety>,
    run: Option<Run>,
}

/// Steps in a row with the same one value.
#[derive(Persist)]
#[persist(v2::StuckRun)]
struct Run {
    behaviour: Behaviour,
    start: i64,
    steps: u32,
    count: f64,
    /// `Some` once it is an anomaly. It stays one for as long as it lasts.
    heard: Option<u32>,
}

/// Where a feature is known to vary, and how.
pub struct Reference<'a> {
    pub place: &'a str,
    pub variety: Variety,
}

impl StuckCheck {
    /// How it varied in its latest step, if it does so steadily.
    pub fn variety(&self) -> Option<Variety> {
        self.variety.filter(|_| self.varied > 0)
    }

    /// Takes a step. True if that ends a run of one value.
    pub fn follow(&mut self, behaviour: &Behaviour, time: i64) -> bool {
        let (key, count) = match behaviour.clone() {
            Behaviour::Unknown => return false,
            Behaviour::Varies(variety) => {
                (self.steps, self.varied) = (self.steps.saturating_add(1), self.varied.saturating_add(1));
                self.variety = (self.varied >= self.steps.min(STEADY_STEPS)).then_some(variety);
                self.has_varied = true;
                return self.run.take().is_some();
            }
            Behaviour::Constant { words, value, count } => (Behaviour::Constant { words, value, count: 0.0 }, count),
            Behaviour::Empty { count } => (Behaviour::Empty { count: 0.0 }, count),
            same @ Behaviour::SameMean(_) => (same, 0.0),
        };
        (self.steps, self.varied) = (self.steps.saturating_add(1), 0);
        let has_ended = self.run.take_if(|run| run.behaviour != key).is_some();
        let run = self.run.get_or_insert(Run { behaviour: key, start: time, steps: 0, count: 0.0, heard: None });
        (run.steps, run.count) = (run.steps.saturating_add(1), run.count + count);
        has_ended
    }

    /// `others` count only for a feature that has never varied in this model.
    pub fn judge<'a>(&mut self, others: impl Iterator<Item = Reference<'a>>, duration: u32) -> Transition {
        let Some(run) = self.run.as_mut().filter(|run| run.steps >= duration && run.heard.is_none()) else {
            return Transition::None;
        };
        // A feature that had values and has lost them is left to its coverage.
        let own = self.variety.filter(|_| !matches!(run.behaviour, Behaviour::Empty { .. }));
        let own = own.map(|variety| Reference { place: "this model before", variety });
        let others = others.take(if self.has_varied { 0 } else { usize::MAX });
        let Some(reference) = own.into_iter().chain(others).find(|reference| run.is_unlike(&reference.variety)) else {
            return Transition::None;
        };
        run.heard = Some(0);
        Transition::Open(run.finding(&reference))
    }
}

impl Run {
    fn is_unlike(&self, variety: &Variety) -> bool {
        let share = match self.behaviour {
            Behaviour::Constant { value, .. } => variety.top_share.unwrap_or_else(|| most_at(value, variety)),
            Behaviour::Empty { .. } => 1.0 - variety.coverage.min(ASSUMED_TOP_SHARE),
            Behaviour::SameMean(mean) => {
                let near = variety.wobble.or(variety.deviation.map(|deviation| DEVIATIONS * deviation));
                return variety.mean.zip(near).is_some_and(|(usual, near)| (mean - usual).abs() > near);
            }
            _ => 1.0,
        };
        share.powf(self.count) < CHANCE
    }

    fn finding(&self, Reference { place, variety }: &Reference<'_>) -> Finding {
        let requests = if self.count.is_finite() {
            format!("all {} requests", words::number(self.count))
        } else {
            "every request".into()
        };
        let usual = match (variety.mean.map(words::number), variety.deviation.map(words::number)) {
            (Some(mean), Some(deviation)) => format!(", with a mean of {mean} and a deviation of {deviation}"),
            (Some(mean), None) => format!(", with a mean of about {mean}"),
            _ => String::new(),
        };
        let varies = format!("In {place} it varies{usual}.");
        let (statistic, value, expected, note) = match &self.behaviour {
            Behaviour::Constant { words, value: None, .. } => {
                ("distinct", 1.0, None, format!("It is {words} in {requests}. {varies}"))
            }
            Behaviour::Constant { words, .. } => {
                ("std", 0.0, variety.deviation, format!("It is {words} in {requests}. {varies}"))
            }
            Behaviour::SameMean(mean) => (
                "mean",
                *mean,
                variety.mean,
                format!("Its mean is exactly {} in every step. {varies}", words::number(*mean)),
            ),
            _ => {
                let note = format!(
                    "It is missing in {requests}. In {place} its coverage is {}.",
                    words::percent(variety.coverage)
                );
                ("coverage", 0.0, Some(variety.coverage), note)
            }
        };
        Finding { evidence: Evidence::Stuck, statistic, start: self.start, steps: self.steps, value, expected, note }
    }
}

/// The largest share that a value can have, by Cantelli's inequality. That is exact for a feature of 0 and 1, and says
/// nothing of a value at the mean, which is where a standardised feature has its default.
fn most_at(value: Option<f64>, variety: &Variety) -> f64 {
    let (Some(value), Some(mean), Some(deviation)) = (value, variety.mean, variety.deviation) else {
        return ASSUMED_TOP_SHARE;
    };
    let bound = 1.0 / (1.0 + ((value - mean) / deviation).powi(2));
    let is_binary = (mean * (1.0 - mean) / deviation.powi(2) - 1.0).abs() < 0.05;
    if is_binary { bound } else { bound.min(ASSUMED_TOP_SHARE) }
}
