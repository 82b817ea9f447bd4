//! The results of JMeter and k6, which have a row for each request. They are summed up in steps, for each page.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use watchfire_types::Time;

use super::series::{Id, Series};
use super::{FileError, Input, column};

const STEP_SECONDS: i64 = 10;
/// A counter is filled with zeros, so a stray time must not stretch a test for ever.
const MAX_STEPS: i64 = 31 * 8640;
/// Its CSV does not say which metrics are counters.
const K6_COUNTERS: [&str; 5] = ["http_reqs", "iterations", "dropped_iterations", "data_sent", "data_received"];

/// For each series, whether it is a counter, and by step the sum and the number of its values.
#[derive(Default)]
struct Steps(BTreeMap<Id, (bool, BTreeMap<i64, [f64; 2]>)>);

impl Steps {
    fn add(&mut self, id: Id, is_counter: bool, time: Time, value: f64) {
        let (_, steps) = self.0.entry(id).or_insert((is_counter, BTreeMap::new()));
        let [sum, count] = steps.entry(time.0.div_euclid(1000 * STEP_SECONDS)).or_default();
        if value.is_finite() {
            (*sum, *count) = (*sum + value, *count + 1.0);
        }
    }

    /// A counter becomes its rate a second, and anything else its mean.
    fn finish(self, input: &Input<'_>, into: &mut Series) -> Result<(), FileError> {
        for (id, (is_counter, steps)) in self.0 {
            let (first, last) = (steps.keys().next().copied().unwrap_or(0), steps.keys().last().copied().unwrap_or(0));
            if last - first > MAX_STEPS {
                return Err(input.fault("its times span more than 31 days; is one of them wrong?"));
            }
            let time = |step: i64| Time(step * 1000 * STEP_SECONDS);
            // The first and the last step are only partly in the test.
            let rate = |step| (step, steps.get(&step).map_or(0.0, |[sum, _]| sum / STEP_SECONDS as f64));
            let rates = (first + 1..last).filter(|_| is_counter).map(rate);
            let means = steps.iter().filter(|_| !is_counter).map(|(&step, [sum, count])| (step, sum / count));
            rates.chain(means).try_for_each(|(step, value)| input.check(into.push(id, time(step), value)))?;
        }
        Ok(())
    }
}

/// Shows `take` those cells of each row.
fn rows<const N: usize>(
    input: &mut Input<'_>,
    names: [&str; N],
    mut take: impl FnMut(&mut Input<'_>, [&str; N]) -> Result<(), FileError>,
) -> Result<(), FileError> {
    let header = input.row()?.unwrap_or_default();
    let columns = names.map(|name| column(&header, name));
    while let Some(row) = input.row()? {
        if row != header && row.iter().any(|cell| !cell.is_empty()) {
            input.check_width(&row, &header)?;
            take(input, columns.map(|at| at.map_or("", |at| &row[at][..])))?;
        }
    }
    Ok(())
}

pub(super) fn read_jmeter(input: &mut Input<'_>, into: &mut Series) -> Result<(), FileError> {
    let mut steps = Steps::default();
    rows(input, ["timeStamp", "elapsed", "label", "success"], |input, [time, elapsed, page, success]| {
        let (time, has_failed) = (input.time(time)?, !success.eq_ignore_ascii_case("true"));
        let values = [("requests", 1.0), ("latency_ms", input.number(elapsed)?), ("failure_rate", has_failed.into())];
        for (metric, value) in values {
            steps.add(input.check(into.id(None, Some(page), metric))?, metric == "requests", time, value);
        }
        Ok(())
    })?;
    steps.finish(input, into)
}

pub(super) fn read_k6_csv(input: &mut Input<'_>, into: &mut Series) -> Result<(), FileError> {
    let mut steps = Steps::default();
    rows(input, ["timestamp", "metric_name", "metric_value", "name"], |input, [time, metric, value, page]| {
        let (time, id) = (input.time(time)?, input.check(into.id(None, Some(page), metric))?);
        steps.add(id, K6_COUNTERS.contains(&metric), time, input.number(value)?);
        Ok(())
    })?;
    steps.finish(input, into)
}

/// It declares a metric, or is a point of one.
#[derive(Deserialize)]
struct K6Line {
    metric: String,
    data: K6Data,
}

#[derive(Deserialize)]
struct K6Data {
    r#type: Option<String>,
    time: Option<String>,
    value: Option<f64>,
    tags: Option<K6Tags>,
}

#[derive(Deserialize)]
struct K6Tags {
    name: Option<String>,
}

pub(super) fn read_k6_json(input: &mut Input<'_>, into: &mut Series) -> Result<(), FileError> {
    let (mut steps, mut counters) = (Steps::default(), BTreeSet::new());
    while let Some((line, text)) = input.lines.next()? {
        let read = serde_json::from_str(text);
        input.line = line;
        let K6Line { metric, data } = read.map_err(|error| input.fault(format!("not a line of k6: {error}")))?;
        if let Some((time, value)) = data.time.zip(data.value) {
            let id = input.check(into.id(None, data.tags.and_then(|tags| tags.name).as_deref(), &metric))?;
            steps.add(id, counters.contains(&metric), input.time(&time)?, value);
        } else if data.r#type.is_some_and(|kind| kind == "counter") {
            counters.insert(metric);
        }
    }
    steps.finish(input, into)
}
