//! The samples that an explanation is made from, by entity and series.

use std::collections::BTreeMap;

use foldhash::HashMap;
use watchfire_causes::median;
use watchfire_types::metric::Bucket;
use watchfire_types::{Form, Kind, Names, Observation, Time};

use super::Question;
use crate::config::labels;

const MINUTE: i64 = 60_000;
/// 1.6 GB.
const MAX_SAMPLES: usize = 100_000_000;
/// With no end given, no stretch is longer than this.
const LONGEST_MILLIS: i64 = 32 * 1440 * MINUTE;
/// So many steps count on either side of the onset.
const MAX_STEPS: i64 = 20_160;
const MAX_VERSIONS: usize = 1000;

pub(super) struct Store {
    at: i64,
    end: i64,
    /// Rows with other labels are other series.
    splits_by_labels: bool,
    /// Counters have been made rates already.
    pub(super) has_rates: bool,
    pub(super) entities: Vec<Entity>,
    by_name: HashMap<Vec<u8>, usize>,
    key: Vec<u8>,
    samples: usize,
    /// The first and the last time of all rows, also of those that were not kept.
    span: Option<[i64; 2]>,
}

#[derive(Default)]
pub(super) struct Entity {
    pub(super) kind: Kind,
    pub(super) group: String,
    pub(super) name: String,
    /// Those of the row that is nearest after the onset, or else before it; and how far that is.
    pub(super) labels: Names,
    distance: i64,
    /// Each version that it has had, with the first and the last time of that.
    pub(super) versions: Vec<(Option<String>, [i64; 2])>,
    pub(super) series: Vec<Series>,
    by_metric: HashMap<Box<[u8]>, usize>,
    /// The last row's labels with their place in `versions`, and its metrics with theirs in `series`.
    last_labels: Option<(Names, usize)>,
    last_shape: (Names, Vec<usize>),
}

pub(super) struct Series {
    pub(super) metric: String,
    samples: Vec<(i64, f64)>,
}

/// The steps of some series, counted from the one that begins at the onset.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub(super) at: i64,
    pub(super) step: i64,
    pub(super) first: i64,
    pub(super) last: i64,
    /// The end of the stretch.
    pub(super) end: i64,
}

impl Store {
    pub(super) fn new(question: &Question) -> Self {
        let (entities, by_name, key, samples, span) = Default::default();
        let (at, splits_by_labels) = (question.at.0, question.measure.is_some());
        let end = question.until.map_or(at + LONGEST_MILLIS, |until| until.0);
        Self { at, end, splits_by_labels, has_rates: false, entities, by_name, key, samples, span }
    }

    pub(super) fn push(&mut self, event: &Observation) -> Result<(), String> {
        let time = event.time.0;
        self.span = Some(self.span.map_or([time; 2], |[first, last]| [first.min(time), last.max(time)]));
        if event.form != Form::Samples {
            return Err(
                "these are raw inferences; explain what `watchfire detect --format statistics` makes of them".into()
            );
        } else if time >= self.end {
            return Ok(());
        }
        self.samples += event.values.len();
        if self.samples > MAX_SAMPLES {
            return Err(format!("there are over {MAX_SAMPLES} values up to the end of the stretch; give fewer rows"));
        }
        self.key.clear();
        self.key.extend([event.kind as u8, event.group.len() as u8, event.entity.len() as u8]);
        let labels = if self.splits_by_labels { event.labels.as_bytes() } else { &[] };
        [event.group.as_bytes(), event.entity.as_bytes(), labels]
            .iter()
            .for_each(|part| self.key.extend_from_slice(part));
        let index = self.by_name.get(&self.key).copied().unwrap_or_else(|| {
            let (kind, group, name) = (event.kind, event.group.clone(), event.entity.clone());
            self.entities.push(Entity { kind, group, name, distance: i64::MAX, ..Entity::default() });
            *self.by_name.entry(self.key.clone()).or_insert(self.entities.len() - 1)
        });
        self.entities[index].push(event, self.at);
        Ok(())
    }

    /// Puts the samples in order. An error if the rows do not reach to both sides of the onset.
    pub(super) fn check(&mut self, at: Time) -> Result<(), String> {
        self.entities.iter_mut().flat_map(|it| &mut it.series).for_each(|it| it.samples.sort_by_key(|(time, _)| *time));
        self.entities.sort_by(|a, b| (&a.group, a.kind, &a.name).cmp(&(&b.group, b.kind, &b.name)));
        let [first, last] = self.span.ok_or("there are no rows")?.map(Time);
        // An onset that is given a little late may be past the last row.
        let slack = 2 * self.entities.first().map_or(MINUTE, |entity| step_of([entity].into_iter()));
        if at <= first || at.0 > last.0 + slack {
            return Err(format!("the rows run from {first} to {last}, so they say nothing of what began at {at}"));
        }
        Ok(())
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = Vec<&Entity>> {
        self.entities.chunk_by(|a, b| (&a.group, a.kind) == (&b.group, b.kind)).map(Vec::from_iter)
    }

    pub(super) fn labels_of(&self, group: &str, name: &str) -> Names {
        let own = &self.entities[self.entities.partition_point(|entity| entity.group[..] < *group)..];
        let mut own = own.iter().take_while(|entity| entity.group == group);
        own.find(|entity| entity.name == name).map(|entity| entity.labels.clone()).unwrap_or_default()
    }
}

impl Entity {
    fn push(&mut self, event: &Observation, at: i64) {
        let time = event.time.0;
        let distance = if time >= at { time - at } else { i64::MAX / 2 + (at - time) };
        if distance < self.distance {
            self.distance = distance;
            self.labels.clone_from(&event.labels);
        }
        if self.last_labels.as_ref().is_none_or(|(labels, _)| *labels != event.labels) {
            let version = labels::version(event.labels.pairs());
            if self.versions.last().is_none_or(|(last, _)| last.as_deref() != version)
                && self.versions.len() < MAX_VERSIONS
            {
                self.versions.push((version.map(String::from), [time; 2]));
            }
            self.last_labels = Some((event.labels.clone(), self.versions.len() - 1));
        }
        if let Some((_, [first, last])) = self.last_labels.as_ref().map(|(_, at)| &mut self.versions[*at]) {
            (*first, *last) = (time.min(*first), time.max(*last));
        }
        let Self { series, by_metric, last_shape: (names, indices), .. } = self;
        if *names != event.metrics {
            names.clone_from(&event.metrics);
            let index = |name: &[u8]| {
                by_metric.get(name).copied().unwrap_or_else(|| {
                    series.push(Series { metric: String::from_utf8_lossy(name).into(), samples: Vec::new() });
                    *by_metric.entry(name.into()).or_insert(series.len() - 1)
                })
            };
            indices.clear();
            indices.extend(event.metrics.iter_bytes().map(index));
        }
        for (&index, &value) in indices.iter().zip(&event.values).filter(|(_, value)| !value.is_nan()) {
            series[index].samples.push((time, value));
        }
    }
}

/// The usual time between two samples of a series.
fn step_of<'a>(entities: impl Iterator<Item = &'a Entity>) -> i64 {
    let of_series = |series: &Series| {
        let gaps = series.samples.windows(2).rev().map(|pair| (pair[1].0 - pair[0].0) as f64);
        median(gaps.filter(|&gap| gap > 0.0).take(200))
    };
    let steps = entities.flat_map(|entity| &entity.series).filter_map(of_series).take(100);
    // The lower of two middles, since a sparse series has gaps of several steps.
    let mut steps = Vec::from_iter(steps);
    steps.sort_by(f64::total_cmp);
    steps.get(steps.len() / 4).map_or(MINUTE, |&step| step as i64).max(1)
}

/// By metric, the entities that have it with their series. A histogram's buckets say nothing one by one.
pub(super) fn by_metric<'a>(entities: &[&'a Entity]) -> BTreeMap<&'a str, Vec<(&'a Entity, &'a Series)>> {
    let mut all = BTreeMap::<&str, Vec<_>>::new();
    for (&entity, series) in entities.iter().flat_map(|entity| entity.series.iter().map(move |it| (entity, it))) {
        if !series.samples.is_empty() && Bucket::of(&series.metric).is_none() {
            all.entry(&series.metric).or_default().push((entity, series));
        }
    }
    all
}

impl Axis {
    /// `None` if the entities have no value before the onset.
    pub(super) fn of(entities: &[&Entity], question: &Question) -> Option<Self> {
        let (at, step) = (question.at.0, step_of(entities.iter().copied()));
        let end =
            question.until.map_or(at + (15 * step).clamp(15 * MINUTE, 30 * MINUTE).max(3 * step), |until| until.0);
        let series = || entities.iter().flat_map(|entity| &entity.series);
        let first = series().filter_map(|series| series.samples.first()).map(|(time, _)| *time).min()?;
        let last = series().filter_map(|it| it.samples[..it.samples.partition_point(|(time, _)| *time < end)].last());
        let last = last.map(|(time, _)| *time).max()?;
        let [first, last] = [first, last].map(|time| (time - at).div_euclid(step).clamp(-MAX_STEPS, MAX_STEPS));
        (first < 0).then_some(Self { at, step, first, last, end })
    }

    pub(super) fn len(&self) -> usize {
        (self.last - self.first + 1) as usize
    }

    /// The place of the onset's step. That may be past the last.
    pub(super) fn onset(&self) -> usize {
        -self.first as usize
    }

    pub(super) fn index(&self, time: i64) -> i64 {
        (time - self.at).div_euclid(self.step)
    }

    pub(super) fn time(&self, place: usize) -> Time {
        Time(self.at + (self.first + place as i64) * self.step)
    }

    /// A value for each step: the mean, or a counter's rate a second. NaN is none. If `adds`, samples of one moment
    /// count as their sum.
    pub(super) fn values(&self, series: &Series, is_counter: bool, adds: bool) -> Vec<f64> {
        let (mut sums, mut last) = (vec![[0.0; 2]; self.len()], None::<(i64, f64)>);
        for &(time, value) in series.samples.iter().take_while(|(time, _)| *time < self.end) {
            let (part, weight) = match last.replace((time, value)) {
                Some((then, _)) if then == time && adds && !is_counter => (value, 0.0),
                _ if !is_counter => (value, 1.0),
                Some((then, earlier)) if value >= earlier => (value - earlier, (time - then) as f64 / 1000.0),
                _ => continue,
            };
            if let Some(sum) = usize::try_from(self.index(time) - self.first).ok().and_then(|at| sums.get_mut(at)) {
                *sum = [sum[0] + part, sum[1] + weight];
            }
        }
        sums.into_iter().map(|[sum, weight]| if weight > 0.0 { sum / weight } else { f64::NAN }).collect()
    }
}
