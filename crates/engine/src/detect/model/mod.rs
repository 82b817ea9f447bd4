//! What a model has besides its series: the design's "summarise" stage, and the material for its reports.
//!
//! Raw inferences go into the [`tally`] of their step, and statistics that a team computed are only noted. When the
//! step closes, a tally becomes [`statistics`], with its [`labels`] and the drift of each [`distribution`]. Each
//! feature has a [`track`] of its latest steps, by which a report can [`compare`], and a [`behaviour`] that the next
//! stage checks.

pub(crate) mod behaviour;
mod compare;
mod distribution;
mod labels;
mod statistics;
mod tally;
mod track;

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use watchfire_detectors::Step;
use watchfire_events::{FeatureChange, FeatureValue, Names, Statistic};

use self::labels::{Waiting, Window};
use self::statistics::Measures;
pub(crate) use self::statistics::{Measure, share_error};
use self::tally::Tally;
use self::tally::feature::FeatureTally;
use self::tally::sample::{Drawn, Sample};
use self::track::Track;
use crate::grid::{Grid, Slot};
use crate::policy::Policy;
use crate::settings::Timing;
use crate::wire::model::{Behaviour, FeatureStep, TYPES};
use crate::wire::row::{Request, Row};

const MAX_FEATURES: usize = 2000;
const MAX_GIVEN: usize = 50_000;
/// The names under which an inference's score and the model's traffic go, and a feature that is called `score`.
const SCORE: &str = "score";
const TRAFFIC: &str = "traffic";
const FEATURE_SCORE: &str = "features.score";

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Model {
    open: Vec<Open>,
    tracks: BTreeMap<String, Track>,
    waiting: Waiting,
}

#[derive(Serialize, Deserialize)]
struct Open {
    times: Range<i64>,
    tally: Option<Tally>,
    /// The latest value of each statistic that was sent, with its time.
    given: BTreeMap<String, (i64, f64, Statistic)>,
}

/// A step that has just closed.
#[derive(Default)]
pub(super) struct Closed {
    /// If it had raw inferences or labels: the time of the newest, and the number of inferences.
    pub(super) raw: Option<(i64, u64)>,
    /// What was computed from those, by feature.
    pub(super) measures: Vec<(String, Vec<Measure>)>,
    /// Every feature that the model is known to have, in order of name.
    pub(super) features: Vec<FeatureStep>,
    sample: Sample,
}

impl Model {
    /// The times of the step that `time` lies in, and whether it has raw inferences already.
    #[inline]
    pub(super) fn step_of(&self, time: i64, grid: &Grid) -> (Range<i64>, bool) {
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
    pub(super) fn count(
        &mut self,
        row: &Row<'_>,
        request: &Request<'_>,
        names: &Names,
        timing: &Timing,
        policy: &Policy,
    ) -> [u64; 2] {
        let tally = self.open(row.time, &timing.grid).tally.get_or_insert_default();
        tally.add(row, request, names, Window::of(timing), policy.examples)
    }

    /// Takes statistics that a team computed, watched or not.
    pub(super) fn note(&mut self, row: &Row<'_>, names: &Names, grid: &Grid) {
        let given = &mut self.open(row.time, grid).given;
        for ((name, value), &more) in names.iter().zip(row.values()).zip(&row.statistics) {
            if given.get(name).map_or(given.len() < MAX_GIVEN, |known| known.0 <= row.time) {
                given.insert(name.into(), (row.time, value, more));
            }
        }
    }

    /// Drops all that it has learned. Steps that are open start it afresh.
    pub(super) fn forget(&mut self) {
        (self.tracks, self.waiting) = Default::default();
    }

    /// `traffic` is what a team's own statistics gave.
    pub(super) fn close(&mut self, slot: Slot, traffic: Option<f64>, timing: &Timing, policy: &Policy) -> Closed {
        let (mut tally, mut given, window) = (None::<Tally>, BTreeMap::new(), Window::of(timing));
        // There is more than one only after a change of time zone.
        for open in self.open.extract_if(.., |open| open.times.start < slot.end) {
            given.extend(open.given);
            match (&mut tally, open.tally) {
                (Some(tally), Some(other)) => tally.merge(other, window),
                (_, other) => tally = tally.or(other),
            }
        }
        let reference_steps = if timing.grid.step >= Step::DAY { 7 } else { 24 };
        self.tracks.retain(|_, track| {
            track.past.drain(..track.past.len().saturating_sub(reference_steps));
            track.absent += 1;
            track.absent <= timing.forget_steps
        });
        let (mut closed, mut found) = (Closed::default(), BTreeMap::new());
        self.close_given(slot, given, traffic, &mut found);
        if let Some(tally) = tally {
            self.close_tally(slot, tally, window, policy, &mut found, &mut closed);
        }
        for (name, track) in &mut self.tracks {
            let (behaviour, types) = found.remove(name).unwrap_or_default();
            track.doubt(slot.start, &behaviour, &types);
            let statistic =
                Statistic { is_score: track.is_score, importance: policy.importance_of(name, track.importance) };
            closed.features.push(FeatureStep { name: name.clone(), statistic, behaviour, types, exhibit: None });
        }
        closed
    }

    fn track(&mut self, name: &str) -> Option<&mut Track> {
        let has_room = self.tracks.len() <= MAX_FEATURES || self.tracks.contains_key(name);
        let track = has_room.then(|| self.tracks.entry(name.into()).or_default())?;
        track.absent = 0;
        Some(track)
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
            let Some(track) = self.track(feature) else { continue };
            (track.is_score, track.importance) = (more.is_score, more.importance.or(track.importance));
            if !value.is_nan() {
                by_feature.entry(feature).or_default().push(part, name, value, 0.0);
            }
        }
        for (feature, Measures(measures)) in by_feature {
            let Some(track) = self.tracks.get_mut(feature) else { continue };
            let of = |name: &str| measures.iter().find(|m| m.part.is_empty() && m.name == name).map(|m| m.value);
            let earlier = of("mean").and_then(|mean| Some([track.last_value("", "mean")?, track.wobble(mean)?]));
            found.insert(feature.into(), (behaviour::of_statistics(of, traffic, earlier), [0; _]));
            track.keep(slot.end, &measures, None);
        }
    }

    fn close_tally(
        &mut self,
        slot: Slot,
        tally: Tally,
        window: Window,
        policy: &Policy,
        found: &mut Found,
        closed: &mut Closed,
    ) {
        let (mut tallies, nothing) = (BTreeMap::new(), FeatureTally::default());
        for named in &tally.features {
            let name = if named.name == SCORE { FEATURE_SCORE } else { &named.name };
            if let Some(track) = self.track(name) {
                track.importance = named.importance.map(|(_, importance)| importance).or(track.importance);
                tallies.insert(name, &named.tally);
            }
        }
        for name in policy.profile.iter().flat_map(|profile| profile.features()).filter(|&name| name != SCORE) {
            if self.track(name).is_some() {
                tallies.entry(name).or_insert(&nothing);
            }
        }
        if tally.score.present > 0 {
            let track = self.tracks.entry(SCORE.into()).or_default();
            (track.is_score, track.absent) = (true, 0);
            tallies.insert(SCORE, &tally.score);
        }
        for (name, track) in self.tracks.iter_mut().filter(|_| tally.inferences > 0) {
            // One that has vanished from the inferences has a coverage of 0.
            let Some(own) = tallies.get(&name[..]).copied().or(track.distributions().next().map(|_| &nothing)) else {
                continue;
            };
            let (Measures(measures), distribution) = track.measure(own, tally.inferences);
            track.keep(slot.end, &measures, Some(distribution));
            found.insert(name.clone(), (behaviour::of_tally(own, tally.inferences), own.types));
            closed.measures.push((name.clone(), measures));
        }
        let (mut performance, mut traffic) = (Measures::default(), Measures::default());
        self.waiting
            .close(tally.labels, slot.end, window)
            .into_iter()
            .for_each(|(name, x)| performance.push("", name, x, 0.0));
        traffic.push("", "count", tally.inferences as f64, (tally.inferences as f64).sqrt());
        closed.measures.extend([(SCORE.into(), performance.0), (TRAFFIC.into(), traffic.0)]);
        (closed.raw, closed.sample) = (Some((tally.newest, tally.inferences)), tally.sample);
    }

    /// The feature that a metric is of.
    pub(super) fn feature_of<'a>(&self, metric: &'a str) -> &'a str {
        split_metric(metric, |feature| self.tracks.contains_key(feature)).0
    }

    /// For how many steps there has been something odd about a feature, and since when.
    pub(super) fn doubt_of(&self, feature: &str) -> Option<(u32, i64)> {
        self.tracks.get(feature)?.doubted
    }

    /// A feature before `start`, and in the step that has just closed.
    pub(super) fn compare(&self, feature: &str, start: i64, closed: &Closed, policy: &Policy) -> Option<FeatureChange> {
        let drawn = closed.sample.iter().map(|drawn| (value_in(drawn, feature), drawn.request_id.as_str()));
        compare::compare(feature, self.tracks.get(feature)?, start, policy.examples.then(|| drawn.collect()))
    }
}

/// By feature: how it behaved, and how many values of each type it had.
type Found = BTreeMap<String, (Behaviour, [u64; TYPES])>;

fn value_in<'a>(drawn: &'a Drawn, feature: &str) -> FeatureValue<'a> {
    match feature {
        SCORE => drawn.score.map_or(FeatureValue::Missing, FeatureValue::Number),
        FEATURE_SCORE => drawn.feature(SCORE),
        _ => drawn.feature(feature),
    }
}

/// A metric's feature, part and statistic. What follows `=` or `[` is a part only if what comes before is a feature.
pub(crate) fn split_metric(metric: &str, is_feature: impl Fn(&str) -> bool) -> (&str, &str, &str) {
    let (whole, statistic) = metric.rsplit_once('.').unwrap_or((metric, ""));
    let end = whole.match_indices(['=', '[']).map(|(at, _)| at).find(|&at| is_feature(&whole[..at]));
    let (feature, part) = whole.split_at(end.unwrap_or(whole.len()));
    (feature, part, statistic)
}
