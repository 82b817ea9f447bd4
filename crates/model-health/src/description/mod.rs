//! What one step's inferences were like, from a sample of whole rows: each feature by itself, its [`relations`] to the
//! others, and its values in each segment. It needs no history, so one step's can be held against any other's.

mod relations;
mod table;

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use watchfire_state::{Persist, v2};
use watchfire_types::{FeatureValue, words};

use self::relations::{Binning, Target, bearings, cohesions, is_above};
use self::table::{Column, columns};
use crate::measure::SCORE;
use crate::statistics::is_frequent;
use crate::tally::sample::Drawn;

const LEAST_ROWS: usize = 20;
/// The most important features have a description, and of those the first are held against each other and by segment.
const MAX_COLUMNS: usize = 256;
const MAX_RELATED: usize = 48;
const MAX_CATEGORIES: usize = 256;
/// A step is cut into this many buckets of as many rows each.
const BUCKETS: usize = 24;
/// Segments are the values of this many features, each with this share of the rows or more.
const MAX_SEGMENT_COLUMNS: usize = 8;
const MAX_SEGMENTS: usize = 48;
const SEGMENT_SHARE: f64 = 0.03;
/// Numbers with no more values than this are codes, and make segments too.
const MAX_CODES: usize = 8;
/// The column of each score's distance from its label. No feature has an empty name.
pub(crate) const MISS: &str = "";

/// One number about a feature in a step. They are stored in this order.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stat {
    /// How many rows of the sample have a value, and the share of all inferences that have none.
    Count,
    Missing,
    Mean,
    Deviation,
    Least,
    /// The percentiles 5, 50 and 95.
    Low,
    Median,
    High,
    Most,
    /// The share of the commonest value, and that value; for a category, its [`hash`].
    Pile,
    PileValue,
    /// The shares of the least and of the greatest value.
    Bottom,
    Top,
    /// How much of it the time within the step explains, as it does where requests share a value.
    Sharing,
    /// How much it and its closest other feature explain of one another.
    Cohesion,
    /// How much of the score it explains: alone, and beside the other features.
    Link,
    Bearing,
    /// The population stability index against the steps before.
    Drift,
    /// Against a baseline: the share of categories that it lacks, and the share that would have to move to match it.
    Novelty,
    Mix,
}

/// NaN where one is not known.
#[derive(Clone, Copy, Debug, Persist)]
#[persist(v2::Stats)]
pub(crate) struct Stats([f32; 20]);

/// Bit for bit, so that settings with a reference equal themselves.
impl PartialEq for Stats {
    fn eq(&self, other: &Self) -> bool {
        self.0.map(f32::to_bits) == other.0.map(f32::to_bits)
    }
}

impl Default for Stats {
    fn default() -> Self {
        Self([f32::NAN; _])
    }
}

impl Index<Stat> for Stats {
    type Output = f32;

    fn index(&self, which: Stat) -> &f32 {
        &self.0[which as usize]
    }
}

impl IndexMut<Stat> for Stats {
    fn index_mut(&mut self, which: Stat) -> &mut f32 {
        &mut self.0[which as usize]
    }
}

/// Stands for a name. A float holds it exactly.
pub(crate) fn hash(name: &str) -> u32 {
    (xxhash_rust::xxh3::xxh3_64(name.as_bytes()) >> 40) as u32
}

#[derive(Persist)]
#[persist(v2::Description)]
pub(crate) struct Description {
    pub(crate) rows: usize,
    /// The time of each bucket's first row.
    pub(crate) buckets: Vec<i64>,
    pub(crate) features: BTreeMap<String, FeatureDescription>,
    /// In order of feature.
    pub(crate) segments: Vec<Segment>,
}

/// One feature in one step.
#[derive(Clone, Default, Persist)]
#[persist(v2::FeatureDescription)]
pub(crate) struct FeatureDescription {
    pub(crate) stats: Stats,
    /// The commonest first, each with its hash and its share. Rare ones have no name.
    pub(crate) categories: Vec<(u32, f32, String)>,
    /// The hashes of the features that it is never below.
    pub(crate) above: Vec<u32>,
    /// For each bucket, the share that is missing and the mean.
    pub(crate) buckets: Vec<[f32; 2]>,
    /// For each segment, those and the deviation. None, if it is not among the first features.
    pub(crate) segments: Vec<[f32; 3]>,
}

/// The rows in which a feature has one value.
#[derive(Clone, Debug, PartialEq, Persist)]
#[persist(v2::Segment)]
pub(crate) struct Segment {
    pub(crate) feature: String,
    pub(crate) value: String,
    pub(crate) share: f32,
}

impl Segment {
    pub(crate) fn key(&self) -> u32 {
        hash(&self.feature).rotate_left(8) ^ hash(&self.value)
    }
}

/// What the whole step, and not only its sample, says of a feature.
pub(crate) struct Subject<'a> {
    pub(crate) name: &'a str,
    pub(crate) importance: f64,
    pub(crate) coverage: f64,
    pub(crate) drift: Option<f64>,
}

impl Description {
    /// `None` for too few rows.
    pub(crate) fn new(sample: &[Drawn], mut subjects: Vec<Subject<'_>>) -> Option<Self> {
        let mut rows = Some(Vec::from_iter(sample)).filter(|rows| rows.len() >= LEAST_ROWS)?;
        rows.sort_by_key(|drawn| drawn.time);
        subjects.retain(|subject| subject.name != MISS);
        subjects.sort_by(|a, b| {
            (b.name == SCORE)
                .cmp(&(a.name == SCORE))
                .then(b.importance.total_cmp(&a.importance))
                .then(a.name.cmp(b.name))
        });
        subjects.truncate(MAX_COLUMNS);
        let mut names = Vec::from_iter(subjects.iter().map(|subject| subject.name));
        let mut columns = columns(&rows, &names);
        let mut all = Vec::from_iter(columns.iter().map(FeatureDescription::new));
        for (described, subject) in all.iter_mut().zip(&subjects) {
            described.stats[Stat::Missing] = 1.0 - subject.coverage as f32;
            described.stats[Stat::Drift] = subject.drift.map_or(f32::NAN, |drift| drift as f32);
        }
        let first = usize::from(names.first() == Some(&SCORE));
        let related = first..names.len().min(first + MAX_RELATED);
        relate(&mut all, &columns, &names, related.clone(), rows[0].time < rows[rows.len() - 1].time);
        let segments = segments(&columns[related.clone()], &names[related.clone()], rows.len());

        let misses =
            Column::new(rows.iter().map(|it| it.miss.map_or(FeatureValue::Missing, FeatureValue::Number)).collect());
        if misses.sorted.len() >= LEAST_ROWS {
            all.push(FeatureDescription::new(&misses));
            columns.push(misses);
            names.push(MISS);
        }
        for at in (0..names.len()).filter(|&at| at < related.end || names[at] == MISS) {
            let of = |(_, rows): &(Segment, Vec<usize>)| columns[at].moments(rows.iter().copied()).map(|x| x as f32);
            all[at].segments = segments.iter().map(of).collect();
        }
        Some(Self {
            rows: rows.len(),
            buckets: buckets(rows.len()).map(|bucket| rows[bucket.start].time).collect(),
            features: names.into_iter().map(String::from).zip(all).collect(),
            segments: segments.into_iter().map(|(segment, _)| segment).collect(),
        })
    }

    /// The milliseconds that nearly all of its rows lie in.
    pub(crate) fn span(&self) -> i64 {
        self.buckets.last().zip(self.buckets.get(1)).map_or(0, |(last, second)| last - second)
    }
}

fn buckets(rows: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
    let count = BUCKETS.min(rows / 4);
    (0..count).map(move |at| at * rows / count..(at + 1) * rows / count)
}

impl FeatureDescription {
    fn new(column: &Column<'_>) -> Self {
        let (mut stats, sorted, rows) = (Stats::default(), &column.sorted, column.values.len());
        let mut set =
            |which: Stat, value: f64| stats[which] = Some(value as f32).filter(|x| x.is_finite()).unwrap_or(f32::NAN);
        let (count, runs) = (sorted.len() as f64, || sorted.chunk_by(|a, b| a == b));
        set(Stat::Count, count);
        if let Some(pile) = runs().rev().max_by_key(|run| run.len()) {
            set(Stat::Pile, pile.len() as f64 / count);
            set(Stat::PileValue, column.categories.first().map_or(pile[0], |(name, _)| hash(name).into()));
        }
        if let Some((bottom, top)) = runs().next().zip(runs().next_back()).filter(|_| !column.is_text()) {
            let [_, mean, deviation] = column.moments(0..rows);
            set(Stat::Mean, mean);
            set(Stat::Deviation, deviation);
            set(Stat::Bottom, bottom.len() as f64 / count);
            set(Stat::Top, top.len() as f64 / count);
            let levels =
                [(Stat::Least, 0.0), (Stat::Low, 0.05), (Stat::Median, 0.5), (Stat::High, 0.95), (Stat::Most, 1.0)];
            levels.into_iter().for_each(|(which, level)| set(which, sorted[(level * (count - 1.0)).round() as usize]));
        }
        let category = |&(name, own): &(&str, usize)| {
            (hash(name), own as f32 / count as f32, if is_frequent(own as u64) { name.into() } else { String::new() })
        };
        let bucket = |rows| {
            let [missing, mean, _] = column.moments(rows);
            [missing as f32, mean as f32]
        };
        Self {
            stats,
            categories: column.categories.iter().take(MAX_CATEGORIES).map(category).collect(),
            buckets: buckets(rows).map(bucket).collect(),
            ..Self::default()
        }
    }
}

/// The columns before those that are `related` are the score's, if there is one.
fn relate(
    all: &mut [FeatureDescription],
    columns: &[Column<'_>],
    names: &[&str],
    related: std::ops::Range<usize>,
    has_times: bool,
) {
    let binnings = Vec::from_iter(columns.iter().map(|column| Binning::new(&column.bins)));
    let targets = Vec::from_iter(columns.iter().map(Target::of));
    let rows = columns.first().map_or(0, |column| column.values.len());
    let times = Vec::from_iter((0..).zip(buckets(rows)).flat_map(|(at, bucket)| std::iter::repeat_n(at, bucket.len())));
    let times = Binning::new(&times);
    for (described, target) in all.iter_mut().zip(&targets).filter(|_| has_times) {
        described.stats[Stat::Sharing] = times.share_of(target);
    }
    if related.start == 1 && columns[0].varies() {
        for ((described, binning), bearing) in
            all[1..].iter_mut().zip(&binnings[1..]).zip(bearings(&binnings[1..], &targets[0]))
        {
            (described.stats[Stat::Link], described.stats[Stat::Bearing]) = (binning.share_of(&targets[0]), bearing);
        }
    }
    for (at, cohesion) in related.clone().zip(cohesions(&binnings[related.clone()], &targets[related.clone()])) {
        let below = related.clone().filter(|&other| other != at && is_above(&columns[at], &columns[other]));
        (all[at].stats[Stat::Cohesion], all[at].above) = (cohesion, below.map(|other| hash(names[other])).collect());
    }
}

/// Each with its rows. Texts come before codes, and large segments before small ones.
fn segments(columns: &[Column<'_>], names: &[&str], rows: usize) -> Vec<(Segment, Vec<usize>)> {
    let mut order = Vec::from_iter(columns.iter().zip(names));
    order.sort_by_key(|(column, _)| !column.is_text());
    let least = (SEGMENT_SHARE * rows as f64).max(0.5 * LEAST_ROWS as f64);
    let of_column = |(column, name): (&Column<'_>, &&str)| {
        let runs = Vec::from_iter(column.sorted.chunk_by(|a, b| a == b));
        let is_code = column.is_text() || (runs.len() <= MAX_CODES && runs.iter().all(|run| run[0].fract() == 0.0));
        let large = runs.into_iter().filter(|run| is_code && run.len() as f64 >= least && 10 * run.len() <= 9 * rows);
        let segment = |run: &[f64]| {
            let value = column
                .categories
                .get(run[0] as usize)
                .map_or_else(|| words::number_beside(run[0], 1.0), |it| it.0.into());
            let own = Vec::from_iter((0..rows).filter(|&row| column.values[row] == run[0]));
            (Segment { feature: (*name).into(), value, share: run.len() as f32 / rows as f32 }, own)
        };
        Some(Vec::from_iter(large.map(segment))).filter(|all| !all.is_empty())
    };
    let mut all = Vec::from_iter(order.into_iter().filter_map(of_column).take(MAX_SEGMENT_COLUMNS).flatten());
    all.sort_by(|a, b| b.0.share.total_cmp(&a.0.share));
    all.truncate(MAX_SEGMENTS);
    all.sort_by(|a, b| a.0.feature.cmp(&b.0.feature));
    all
}
