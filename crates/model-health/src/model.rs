//! One model's open steps, and its features' histories.

use std::collections::BTreeMap;
use std::ops::Range;

use watchfire_state::{Persist, v2};
use watchfire_types::{Classes, FeatureChange, FeatureValue, Grid, Names, Slot, Statistic, Step, build};

use crate::description::{Description, Subject};
use crate::feature_step::{Behaviour, FeatureStep, TYPES};
use crate::history::FeatureHistory;
use crate::input::{Event, Request};
use crate::labels::Waiting;
use crate::ledger::Ledger;
use crate::measure::{FEATURE_SCORE, Measure, SCORE};
use crate::monitor::Review;
use crate::options::Options;
use crate::performance::Performance;
use crate::statistics::{Measures, split_metric};
use crate::tally::feature::FeatureTally;
use crate::tally::sample::{Drawn, Sample};
use crate::tally::{MAX_FEATURES, Tally};
use crate::{behaviour, compare};

const MAX_GIVEN: usize = 50_000;
/// Examples are from this many rows of the sample.
const EXAMPLE_ROWS: usize = 128;
const TRAFFIC: &str = "traffic";

#[derive(Default, Persist)]
#[persist(v2::Model)]
pub struct Model {
    open: Vec<Open>,
    histories: BTreeMap<String, FeatureHistory>,
    waiting: Waiting,
    #[persist(optional)]
    ledger: Ledger,
}

#[derive(Persist)]
#[persist(v2::OpenStep)]
struct Open {
    times: Range<i64>,
    tally: Option<Tally>,
    /// The latest value of each statistic that was sent, with its time.
    given: BTreeMap<String, (i64, f64, Statistic)>,
}

/// A step that has just closed.
#[derive(Default)]
#[non_exhaustive]
pub struct Closed {
    /// If it had raw inferences or labels: the time of the newest, and the number of inferences.
    pub raw: Option<(i64, u64)>,
    /// What was computed from those, by feature.
    pub measures: Vec<(String, Vec<Measure>)>,
    /// Every feature that the model is known to have, in order of name.
    pub features: Vec<FeatureStep>,
    /// The time of its first inference.
    pub oldest: Option<i64>,
    /// Its own estimate, and then the performance of each step that has got labels in it.
    pub performance: Vec<Performance>,
    /// What a [`Monitor`](crate::Monitor) takes, if it had raw inferences or labels.
    pub review: Option<Review>,
    sample: Sample,
}

impl Model {
    /// The times of the step that `time` lies in, and whether it has raw inferences already.
    #[inline]
    pub fn step_of(&self, time: i64, grid: &Grid) -> (Range<i64>, bool) {
        self.open.iter().rfind(|open| open.times.contains(&time)).map_or_else(
            || {
                let slot = grid.slot(grid.index(time));
                (slot.start..slot.end, false)
            },
            |open| (open.times.clone(), open.tally.is_some()),
        )
    }

    fn open(&mut self, time: i64, grid: &Grid) -> &mut Open {
        let place = self.open.iter().rposition(|open| open.times.contains(&time)).unwrap_or_else(|| {
            self.open.push(Open { times: self.step_of(time, grid).0, tally: None, given: BTreeMap::new() });
            self.open.len() - 1
        });
        &mut self.open[place]
    }

    /// Takes an inference or a label. Gives how many of its values were taken, and how many there was no room for.
    pub fn count(
        &mut self,
        event: &Event<'_>,
        request: &Request<'_>,
        names: &Names,
        options: &Options<'_>,
    ) -> [u64; 2] {
        let tally = self.open(event.time, options.grid).tally.get_or_insert_default();
        tally.add(event, request, names, options.threshold(), options.examples)
    }

    /// Takes statistics that a team computed, watched or not.
    pub fn note(&mut self, event: &Event<'_>, names: &Names, grid: &Grid) {
        let given = &mut self.open(event.time, grid).given;
        for ((name, value), &more) in names.iter().zip(event.numbers()).zip(event.statistics) {
            if given.get(name).map_or(given.len() < MAX_GIVEN, |known| known.0 <= event.time) {
                given.insert(name.into(), (event.time, value, more));
            }
        }
    }

    /// Drops all that it has learned. Steps that are open start it afresh.
    pub fn forget(&mut self) {
        (self.histories, self.waiting, self.ledger) = Default::default();
    }

    /// `traffic` is what a team's own statistics gave.
    pub fn close(
        &mut self,
        slot: Slot,
        traffic: Option<f64>,
        options: &Options<'_>,
        importance_of: impl Fn(&str, Option<f64>) -> Option<f64>,
    ) -> Closed {
        let (mut tally, mut given) = (None::<Tally>, BTreeMap::new());
        // There is more than one only after a change of time zone.
        for open in self.open.extract_if(.., |open| open.times.start < slot.end) {
            given.extend(open.given);
            match (&mut tally, open.tally) {
                (Some(tally), Some(other)) => tally.merge(other),
                (_, other) => tally = tally.or(other),
            }
        }
        let reference_steps = if options.grid.step >= Step::DAY { 7 } else { 24 };
        self.histories.retain(|_, history| {
            history.past.drain(..history.past.len().saturating_sub(reference_steps));
            history.absent += 1;
            history.absent <= options.forget_steps
        });
        let (mut closed, mut found) = (Closed::default(), BTreeMap::new());
        self.close_given(slot, given, traffic, &mut found);
        if let Some(tally) = tally {
            self.close_tally(slot, tally, options, &mut found, &mut closed);
        }
        for (name, history) in &mut self.histories {
            let (behaviour, types) = found.remove(name).unwrap_or_default();
            history.doubt(slot, &behaviour, &types);
            let statistic =
                build!(Statistic { is_score: history.is_score, importance: importance_of(name, history.importance) });
            closed.features.push(FeatureStep { name: name.clone(), statistic, behaviour, types, exhibit: None });
        }
        let description = closed.description();
        closed
            .review
            .iter_mut()
            .zip(description)
            .for_each(|(review, description)| review.description = Some(description));
        closed
    }

    fn history(&mut self, name: &str) -> Option<&mut FeatureHistory> {
        let has_room = self.histories.len() <= MAX_FEATURES || self.histories.contains_key(name);
        let history = has_room.then(|| self.histories.entry(name.into()).or_default())?;
        history.absent = 0;
        Some(history)
    }

    fn close_given(
        &mut self,
        slot: Slot,
        given: BTreeMap<String, (i64, f64, Statistic)>,
        traffic: Option<f64>,
        found: &mut Found,
    ) {
        let mut by_feature = BTreeMap::<&str, Measures>::new();
        for (metric, &(_, value, more)) in &given {
            let (feature, part, name) =
                split_metric(metric, |feature| given.contains_key(&format!("{feature}.coverage")));
            let Some(history) = self.history(feature) else { continue };
            (history.is_score, history.importance) = (more.is_score, more.importance.or(history.importance));
            if !value.is_nan() {
                by_feature.entry(feature).or_default().push(part, name, value, 0.0);
            }
        }
        for (feature, Measures(measures)) in by_feature {
            let Some(history) = self.histories.get_mut(feature) else { continue };
            let of = |name: &str| measures.iter().find(|m| m.part.is_empty() && m.name == name).map(|m| m.value);
            let earlier = of("mean").and_then(|mean| Some([history.last_value("", "mean")?, history.wobble(mean)?]));
            found.insert(feature.into(), (behaviour::of_statistics(of, traffic, earlier), [0; _]));
            history.keep(slot.end, &measures, None);
        }
    }

    fn close_tally(
        &mut self,
        slot: Slot,
        mut tally: Tally,
        options: &Options<'_>,
        found: &mut Found,
        closed: &mut Closed,
    ) {
        let (mut tallies, nothing) = (BTreeMap::new(), FeatureTally::default());
        for named in &tally.features {
            let name = if named.name == SCORE { FEATURE_SCORE } else { &named.name };
            if let Some(history) = self.history(name) {
                history.importance = named.importance.map(|(_, importance)| importance).or(history.importance);
                tallies.insert(name, &named.tally);
            }
        }
        for name in options.profile.iter().flat_map(|profile| profile.features()).filter(|&name| name != SCORE) {
            if self.history(name).is_some() {
                tallies.entry(name).or_insert(&nothing);
            }
        }
        if tally.score.present > 0 {
            let history = self.histories.entry(SCORE.into()).or_default();
            (history.is_score, history.absent) = (true, 0);
            tallies.insert(SCORE, &tally.score);
        }
        for (name, history) in self.histories.iter_mut().filter(|_| tally.inferences > 0) {
            // One that has vanished from the inferences has a coverage of 0.
            let Some(own) = tallies.get(&name[..]).copied().or(history.distributions().next().map(|_| &nothing)) else {
                continue;
            };
            let (Measures(measures), distribution) = history.measure(own, tally.inferences);
            history.keep(slot.end, &measures, Some(distribution));
            found.insert(name.clone(), (behaviour::of_tally(own, tally.inferences), own.types));
            closed.measures.push((name.clone(), measures));
        }
        let (mut performance, mut traffic) = (Measures::default(), Measures::default());
        let balance = self.ledger.close(&mut tally, &mut self.waiting, slot.end, options);
        balance.joined.statistics().for_each(|(name, x)| performance.push("", name, x, 0.0));
        traffic.push("", "count", tally.inferences as f64, (tally.inferences as f64).sqrt());
        closed.measures.extend([(SCORE.into(), performance.0), (TRAFFIC.into(), traffic.0)]);
        closed.performance = balance.estimate.iter().cloned().chain(balance.revised).collect();
        closed.review = Some(Review {
            times: [tally.oldest.unwrap_or(tally.newest), tally.newest],
            inferences: tally.inferences as f64,
            labels: [balance.joined.count, balance.joined.unmatched],
            settled: balance.settled,
            estimate: balance.estimate,
            description: None,
        });
        tally.sample.trim();
        (closed.raw, closed.oldest, closed.sample) =
            (Some((tally.newest, tally.inferences)), tally.oldest, tally.sample);
    }

    /// The feature that a metric is of.
    pub fn feature_of<'a>(&self, metric: &'a str) -> &'a str {
        split_metric(metric, |feature| self.histories.contains_key(feature)).0
    }

    /// For how many steps there has been something odd about a feature, and since when.
    pub fn doubt_of(&self, feature: &str) -> Option<(u32, i64)> {
        self.histories.get(feature)?.doubted
    }

    /// A feature before `start`, and in the step that has just closed.
    pub fn compare(&self, feature: &str, start: i64, closed: &Closed, examples: bool) -> Option<FeatureChange> {
        let drawn = closed
            .sample
            .rows()
            .iter()
            .take(EXAMPLE_ROWS)
            .map(|drawn| (value_in(drawn, feature), drawn.request_id.as_str()));
        compare::compare(feature, self.histories.get(feature)?, start, examples.then(|| drawn.collect()))
    }
}

impl Closed {
    /// What is known of a feature besides its values.
    pub fn statistic_of(&self, feature: &str) -> Statistic {
        let found = self.features.binary_search_by(|known| known.name.as_str().cmp(feature));
        found.map(|at| self.features[at].statistic).unwrap_or_default()
    }

    fn description(&self) -> Option<Description> {
        let subjects = self.measures.iter().filter_map(|(name, measures)| {
            let of = |wanted: &str| measures.iter().find(|measure| measure.name == wanted).map(|measure| measure.value);
            let importance = self.statistic_of(name).importance.unwrap_or(0.0);
            Some(Subject { name, importance, coverage: of("coverage")?, drift: of("psi") })
        });
        Description::new(self.sample.rows(), subjects.collect())
    }
}

/// By feature: how it behaved, and how many values of each type it had.
type Found = BTreeMap<String, (Behaviour, [u64; TYPES])>;

fn value_in<'a>(drawn: &'a Drawn, feature: &str) -> FeatureValue<'a> {
    match feature {
        SCORE => drawn.score.map_or_else(|| drawn.feature(Classes::SCORE), FeatureValue::Number),
        FEATURE_SCORE => drawn.feature(SCORE),
        _ => drawn.feature(feature),
    }
}
