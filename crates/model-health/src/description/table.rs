//! A step's sample as columns, in order of time.

use foldhash::HashMap;
use watchfire_types::{Classes, FeatureValue};

use crate::measure::{FEATURE_SCORE, SCORE};
use crate::tally::feature::{category, norm};
use crate::tally::sample::Drawn;

/// A column has this many bins of numbers at most, and twice as many of categories. Each has about the second's rows.
const MAX_BINS: usize = 16;
const BIN_ROWS: usize = 12;
/// With the bin for missing values.
pub(super) const ALL_BINS: usize = 2 * MAX_BINS + 1;

/// One feature. It is numbers or texts, whichever it has more of. A vector counts by its length, and a list of texts by
/// its first.
pub(super) struct Column<'a> {
    /// NaN where it is missing. For texts, the index of the category.
    pub(super) values: Vec<f64>,
    /// With their counts, the commonest first. None if it is numbers.
    pub(super) categories: Vec<(&'a str, usize)>,
    /// The values that are not missing.
    pub(super) sorted: Vec<f64>,
    /// Of about equal size. Missing values have the last of [`ALL_BINS`].
    pub(super) bins: Vec<u8>,
    /// Each row's rank, around 0. Missing values have 0.
    pub(super) ranks: Vec<f32>,
}

/// A column for each name.
pub(super) fn columns<'a>(rows: &[&'a Drawn], names: &[&str]) -> Vec<Column<'a>> {
    let sent = |name: &'_ str| match name {
        SCORE => Classes::SCORE.as_bytes().to_vec(),
        FEATURE_SCORE => SCORE.as_bytes().to_vec(),
        _ => name.as_bytes().to_vec(),
    };
    let places: HashMap<Vec<u8>, usize> = names.iter().enumerate().map(|(at, name)| (sent(name), at)).collect();
    let (mut cells, score) = (vec![vec![FeatureValue::Missing; rows.len()]; names.len()], places.get(&sent(SCORE)));
    // Most rows have their features in the same order.
    let mut last = Vec::<(&[u8], Option<usize>)>::new();
    for (row, drawn) in rows.iter().enumerate() {
        if let Some((&at, number)) = score.zip(drawn.score) {
            cells[at][row] = FeatureValue::Number(number);
        }
        for (place, (name, value)) in drawn.features().enumerate() {
            if last.get(place).is_none_or(|known| known.0 != name) {
                last.truncate(place);
                last.push((name, places.get(name).copied()));
            }
            if let Some(at) = last[place].1 {
                cells[at][row] = value;
            }
        }
    }
    cells.into_iter().map(Column::new).collect()
}

fn plain(value: FeatureValue<'_>) -> FeatureValue<'_> {
    let FeatureValue::List(list) = value else { return value };
    match list.clone().next() {
        Some(text @ FeatureValue::Text(_)) => text,
        _ => FeatureValue::Number(norm(list)),
    }
}

impl<'a> Column<'a> {
    pub(super) fn new(mut cells: Vec<FeatureValue<'a>>) -> Self {
        let (mut counts, mut numbers) = (HashMap::<&str, usize>::default(), 0);
        for cell in &mut cells {
            *cell = plain(*cell);
            match *cell {
                FeatureValue::Text(text) => *counts.entry(category(text)).or_default() += 1,
                FeatureValue::Number(_) => numbers += 1,
                _ => {}
            }
        }
        if counts.values().sum::<usize>() <= numbers {
            counts.clear();
        }
        let mut categories = Vec::from_iter(counts.iter().map(|(&name, &count)| (name, count)));
        categories.sort_unstable_by(|a, b| b.1.cmp(&a.1).then(a.0.cmp(b.0)));
        counts.extend(categories.iter().enumerate().map(|(at, (name, _))| (*name, at)));
        let number = |cell: FeatureValue<'_>| match cell {
            FeatureValue::Number(x) if categories.is_empty() => x + 0.0,
            FeatureValue::Text(text) => counts.get(category(text)).map_or(f64::NAN, |&at| at as f64),
            _ => f64::NAN,
        };
        let values = Vec::from_iter(cells.into_iter().map(number));
        let mut order = Vec::from_iter(values.iter().copied().zip(0..).filter(|(x, _): &(f64, usize)| !x.is_nan()));
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mut bins, mut ranks) = (vec![ALL_BINS as u8 - 1; values.len()], vec![0.0; values.len()]);
        let (count, mut below) = (order.len(), 0);
        let most = (count / BIN_ROWS).clamp(2, if categories.is_empty() { MAX_BINS } else { 2 * MAX_BINS });
        for (place, tied) in order.chunk_by(|a, b| a.0 == b.0).enumerate() {
            let middle = (below as f32 + tied.len() as f32 / 2.0) / count as f32;
            let bin = if categories.is_empty() { (middle * most as f32) as usize } else { place };
            tied.iter().for_each(|&(_, row)| (bins[row], ranks[row]) = (bin.min(most - 1) as u8, middle - 0.5));
            below += tied.len();
        }
        Self { values, categories, sorted: order.into_iter().map(|(x, _)| x).collect(), bins, ranks }
    }

    pub(super) fn is_text(&self) -> bool {
        !self.categories.is_empty()
    }

    pub(super) fn varies(&self) -> bool {
        self.sorted.first() != self.sorted.last()
    }

    /// Of some rows: the share that is missing, and the mean and the deviation of the others.
    pub(super) fn moments(&self, rows: impl Iterator<Item = usize>) -> [f64; 3] {
        let origin = self.sorted.get(self.sorted.len() / 2).copied().unwrap_or(0.0);
        let (mut all, mut count, mut sum, mut squares) = (0.0, 0.0, 0.0, 0.0);
        for x in rows.map(|row| self.values[row] - origin) {
            all += 1.0;
            if !x.is_nan() {
                (count, sum, squares) = (count + 1.0, sum + x, squares + x * x);
            }
        }
        let mean = if self.is_text() { f64::NAN } else { sum / count };
        [1.0 - count / all, origin + mean, (squares / count - mean * mean).abs().sqrt()]
    }
}
