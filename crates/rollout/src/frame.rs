//! The thesis's preparation (section 4.2): metrics on one grid of steps, with gaps filled and incidents erased.

use std::collections::BTreeMap;
use std::ops::Range;

use watchfire_types::{Time, words};

use crate::{Fill, Rollout};

const MAX_STEPS: i64 = 500_000;
/// With no step given, a longer one is taken if there would be more than this many.
const USUAL_STEPS: i64 = 100_000;
/// A gap is filled if it has no more than this many steps, or this many of the metric's usual intervals.
const FILLED: i64 = 5;
/// A series of such a name often exists only from its first event on.
const ERROR_WORDS: [&str; 4] = ["error", "fail", "5xx", "exception"];

/// Each metric's times in milliseconds and its values, in any order.
pub type Samples = BTreeMap<String, Vec<(i64, f64)>>;

/// The steps of a frame.
#[derive(Clone, Copy)]
pub(crate) struct Grid {
    step: i64,
    start: i64,
    change: usize,
    pub(crate) length: usize,
}

/// A step begins at the change.
#[derive(Clone)]
pub(crate) struct Frame {
    pub(crate) step: i64,
    pub(crate) start: i64,
    /// The index of the first step after the change.
    pub(crate) change: usize,
    pub(crate) length: usize,
    pub(crate) columns: BTreeMap<String, Column>,
}

#[derive(Clone)]
pub(crate) struct Column {
    /// NaN where there is none.
    pub(crate) values: Vec<f64>,
    /// Whether a step had a sample of its own.
    pub(crate) is_measured: Vec<bool>,
    /// In a step that has any.
    pub(crate) samples_per_step: f64,
    /// Whether it is known to be a rate a second.
    pub(crate) is_per_second: bool,
}

impl Column {
    /// The steps that had a sample, with their values.
    pub(crate) fn measured(&self) -> impl Iterator<Item = (usize, f64)> {
        self.values.iter().copied().enumerate().filter(|(at, _)| self.is_measured[*at])
    }
}

pub(crate) fn counts_errors(name: &str) -> bool {
    ERROR_WORDS.iter().any(|word| name.to_lowercase().contains(word))
}

fn usual_interval(points: &[(i64, f64)]) -> Option<i64> {
    let mut intervals: Vec<i64> = points.windows(2).map(|pair| pair[1].0 - pair[0].0).filter(|&gap| gap > 0).collect();
    let middle = intervals.len().checked_sub(1)? / 2;
    Some(*intervals.select_nth_unstable(middle).1)
}

/// Whether a metric's query or name says that it is a rate a second.
fn says_per_second(rollout: &Rollout, name: &str) -> bool {
    let name_says = || {
        let name = name.to_lowercase();
        let has = |word: &str| name.split(|c: char| !c.is_alphanumeric()).any(|own| own == word);
        let is_built_in = !rollout.source.is_empty() && ["error_rate", "network_errors"].contains(&&name[..]);
        is_built_in || name == "request_rate" || ["rps", "qps"].into_iter().any(has) || name.contains("per_sec")
    };
    let query = rollout.metric(name).map(|metric| &metric.query).filter(|query| !query.is_empty());
    // A division, as opposed to a slash in a label's value, makes it a share.
    let divides = |query: &str| query.split('"').step_by(2).any(|outside| outside.contains('/'));
    query.map_or_else(name_says, |query| query.contains("rate(") && !divides(query))
}

impl Grid {
    /// For series that are [tidy](Frame::tidy).
    pub(crate) fn of(rollout: &Rollout, series: &[&Vec<(i64, f64)>], change: i64, end: i64) -> Result<Self, String> {
        let first = series.iter().filter_map(|points| Some(points.first()?.0)).fold(change, i64::min);
        let end = end.max(change);
        let step = rollout.step.map(|step| step.0).unwrap_or_else(|| {
            // A metric that comes only now and then has no say.
            let most = series.iter().map(|points| points.len()).max().unwrap_or(0);
            let regular = series.iter().filter(|points| points.len() >= most.min(30));
            let usual = regular.filter_map(|points| usual_interval(points)).max().unwrap_or(60_000);
            // Jitter in the times must not move the grid from one verdict to the next.
            let usual = if usual >= 5000 { (usual + 500) / 1000 * 1000 } else { usual };
            usual * (1 + (end - first) / usual / USUAL_STEPS)
        });
        let steps = |span: i64| (span + step - 1) / step;
        let (before, after) = (steps(change - first), steps(end - change));
        if before + after > MAX_STEPS {
            let (count, step) = (before + after, words::duration(step));
            return Err(format!("step: there would be {count} steps of {step}, and there can be {MAX_STEPS} at most"));
        }
        Ok(Self { step, start: change - before * step, change: before as usize, length: (before + after) as usize })
    }
}

impl Frame {
    /// Has the samples from before `end`.
    pub(crate) fn new(rollout: &Rollout, samples: Samples, change: i64, end: i64) -> Result<Self, String> {
        let samples = Self::tidy(rollout, samples, change, end);
        let mut frame = Self::on(Grid::of(rollout, &Vec::from_iter(samples.values()), change, end)?, rollout, &samples);
        frame.count_absent_errors_as_none();
        frame.erase(rollout);
        Ok(frame)
    }

    /// The samples that are wanted, in order.
    pub(crate) fn tidy(rollout: &Rollout, mut samples: Samples, change: i64, end: i64) -> Samples {
        let (wanted, earliest) = (rollout.wanted(), rollout.before.map_or(i64::MIN, |before| change - before.0));
        samples.retain(|name, _| wanted.contains(&name[..]));
        for points in samples.values_mut() {
            points.retain(|&(time, value)| (earliest..end).contains(&time) && value.abs() < 1e100);
            points.sort_by_key(|point| point.0);
            points.dedup();
        }
        samples
    }

    pub(crate) fn empty(Grid { step, start, change, length }: Grid) -> Self {
        Self { step, start, change, length, columns: BTreeMap::new() }
    }

    /// With nothing erased.
    pub(crate) fn on(grid: Grid, rollout: &Rollout, samples: &Samples) -> Self {
        let mut frame = Self::empty(grid);
        for name in rollout.wanted() {
            let column = frame.column(rollout, name, samples.get(name).map_or(&[], |points| points));
            frame.columns.insert(name.into(), column);
        }
        frame
    }

    /// Whether any metric had a sample in that step.
    pub(crate) fn is_alive(&self, at: usize) -> bool {
        self.columns.values().any(|column| column.is_measured[at])
    }

    /// Whether data that came every `usual_gap` steps has stopped, if `last` is its last step.
    pub(crate) fn has_stopped(&self, last: usize, usual_gap: f64) -> bool {
        (self.length - 1 - last) as f64 > (5.0 * usual_gap).max(180_000.0 / self.step as f64)
    }

    pub(crate) fn blank(&mut self, steps: Range<usize>) {
        for column in self.columns.values_mut() {
            steps.clone().for_each(|at| (column.values[at], column.is_measured[at]) = (f64::NAN, false));
        }
    }

    pub(crate) fn time(&self, index: usize) -> Time {
        Time(self.start + index as i64 * self.step)
    }

    fn index(&self, time: i64) -> usize {
        (time - self.start).div_euclid(self.step).clamp(0, self.length as i64) as usize
    }

    /// A gauge's step has the mean of its samples. A counter's has its rate a second, interpolated.
    fn column(&self, rollout: &Rollout, name: &str, points: &[(i64, f64)]) -> Column {
        let (metric, mut sums) = (rollout.metric(name), vec![[0.0; 2]; self.length]);
        let longest = FILLED * usual_interval(points).unwrap_or(0).max(self.step);
        let mut add = |index: usize, value: f64, weight: f64| {
            sums[index] = [sums[index][0] + value * weight, sums[index][1] + weight]
        };
        let is_counter = metric
            .and_then(|metric| metric.counter)
            .unwrap_or(watchfire_types::metric::is_counter(name) && metric.is_none_or(|m| m.query.is_empty()));
        if is_counter {
            // A counter of errors that is born after the change has risen from 0.
            let is_born =
                |&&(time, _): &&(i64, f64)| counts_errors(name) && self.change > 0 && time >= self.time(self.change).0;
            if let Some(&(time, count)) = points.first().filter(is_born) {
                add(self.index(time), 1000.0 * count / self.step as f64, self.step as f64);
            }
            // An interval in which it was reset says nothing of the rate.
            for pair in points
                .windows(2)
                .filter(|pair| pair[1].1 >= pair[0].1 && (1..=longest).contains(&(pair[1].0 - pair[0].0)))
            {
                let ((from, earlier), (to, later)) = (pair[0], pair[1]);
                for index in self.index(from)..=self.index(to - 1) {
                    let overlap = to.min(self.time(index + 1).0) - from.max(self.time(index).0);
                    add(index, 1000.0 * (later - earlier) / (to - from) as f64, overlap as f64);
                }
            }
        } else {
            points.iter().for_each(|&(time, value)| add(self.index(time), value, 1.0));
        }
        let mut values: Vec<f64> = sums.iter().map(|[sum, weight]| sum / weight).collect();
        let is_measured: Vec<bool> = values.iter().map(|value| !value.is_nan()).collect();
        // Not across the change, so that neither period has values of the other.
        let (before, after) = values.split_at_mut(self.change);
        let how = metric.map(|metric| metric.fill).unwrap_or_default();
        fill(before, how, (longest / self.step) as usize);
        // A filled value is less exact. It is judged only if the metric is coarser than the step, so that this is usual.
        let measured = is_measured[..self.change].iter().filter(|is| **is).count();
        if 5 * measured < 4 * before.iter().filter(|value| !value.is_nan()).count() {
            fill(after, how, (longest / self.step) as usize);
        }
        let samples_per_step = (points.len() as f64 / is_measured.iter().filter(|is| **is).count() as f64).max(1.0);
        Column { values, is_measured, samples_per_step, is_per_second: is_counter || says_per_second(rollout, name) }
    }

    /// A count of errors that begins after the change was 0 before, wherever the host sent anything else. One that came
    /// only now and then before, and not since, is 0 likewise.
    fn count_absent_errors_as_none(&mut self) {
        let is_alive: Vec<bool> = (0..self.length).map(|at| self.is_alive(at)).collect();
        let (before, after) = (0..self.change, self.change..self.length);
        let count = |steps: &[bool]| steps.iter().filter(|is| **is).count();
        for (_, column) in self.columns.iter_mut().filter(|(name, _)| counts_errors(name)) {
            let absent = match [&before, &after].map(|period| count(&column.is_measured[period.clone()])) {
                [0, seen] if seen > 0 => before.clone(),
                [seen, 0] if seen > 0 && 2 * seen < count(&is_alive[before.clone()]) => after.clone(),
                _ => continue,
            };
            absent.filter(|&at| is_alive[at]).for_each(|at| (column.values[at], column.is_measured[at]) = (0.0, true));
        }
    }

    pub(crate) fn erase(&mut self, rollout: &Rollout) {
        let incidents = rollout.incidents.iter();
        let mut erased: Vec<_> =
            incidents.map(|i| self.index(i.start.0)..self.index(i.end.0 + self.step).min(self.change)).collect();
        let warm = self.time(self.change).0 + rollout.warm_up.map_or(0, |span| span.0);
        erased.push(self.change..self.index(warm + self.step - 1));
        erased.into_iter().for_each(|steps| self.blank(steps));
    }
}

fn fill(values: &mut [f64], how: Fill, longest: usize) {
    let known: Vec<usize> = (0..values.len()).filter(|&at| !values[at].is_nan()).collect();
    for pair in known.windows(2).filter(|pair| pair[1] - pair[0] <= longest + 1) {
        let (previous, next) = (values[pair[0]], values[pair[1]]);
        for (at, value) in values[pair[0]..pair[1]].iter_mut().enumerate().skip(1) {
            *value = match how {
                Fill::Linear => previous + (next - previous) * at as f64 / (pair[1] - pair[0]) as f64,
                Fill::Previous => previous,
                Fill::Next => next,
                Fill::None => f64::NAN,
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn prepared(more: &str, name: &str, points: &[(i64, f64)]) -> String {
        let rollout = format!(r#"{{"step": "10s", "monitors": [{{"targets": ["{name}"]}}] {more}}}"#);
        let samples = [(name.into(), points.iter().map(|&(second, value)| (1000 * second, value)).collect())].into();
        let frame = Frame::new(&serde_json::from_str(&rollout).unwrap(), samples, 50_000, 80_000).unwrap();
        format!("{:?}", frame.columns[name].values)
    }

    #[test]
    fn gauges_are_averaged_and_filled_as_asked_but_not_across_the_change() {
        let points = [(35, 7.0), (0, 0.0), (5, 2.0), (60, 9.0), (79, 5.0), (80, 99.0)];
        let filled = |how: &str| prepared(&format!(r#", "metrics": [{{"name": "g", "fill": "{how}"}}]"#), "g", &points);
        assert_eq!(filled("linear"), "[1.0, 3.0, 5.0, 7.0, NaN, NaN, 9.0, 5.0]");
        assert_eq!(filled("previous"), "[1.0, 1.0, 1.0, 7.0, NaN, NaN, 9.0, 5.0]");
        assert_eq!(filled("next"), "[1.0, 7.0, 7.0, 7.0, NaN, NaN, 9.0, 5.0]");
    }

    #[test]
    fn a_counter_becomes_a_rate_through_a_reset_and_incidents_and_the_warm_up_are_erased() {
        let points = [(0, 900.0), (15, 930.0), (30, 990.0), (40, 5.0), (50, 45.0), (79, 74.0)];
        assert_eq!(prepared("", "n_total", &points), "[2.0, 3.0, 4.0, 4.0, 4.0, 1.0, 1.0, 1.0]");
        let more =
            r#", "warm_up": "5s", "incidents": [{"start": "1970-01-01T00:00:12Z", "end": "1970-01-01T00:00:20Z"}]"#;
        assert_eq!(prepared(more, "n_total", &points), "[2.0, NaN, NaN, 4.0, 4.0, NaN, 1.0, 1.0]");
    }
}
