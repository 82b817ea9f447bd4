//! Errors as counts, with requests as their exposure, in whatever unit the metrics give them.

pub(crate) mod scan;

use watchfire_detectors_core::fitted::linear::mean;
use watchfire_detectors_core::role::{Convention, Role, Unit};

use crate::frame::{Frame, counts_errors};

/// For a share of errors that is always 0, and has no requests beside it.
const ASSUMED_REQUESTS: f64 = 1000.0;

/// What a value of a metric of errors stands for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Counting {
    /// So many for each sample.
    Events,
    PerSecond,
    /// Of the requests, out of this whole.
    Share(f64),
    /// The share that succeeded.
    Successes(f64),
}

/// For each step. Both are NaN where either is unknown.
pub(crate) struct Counts {
    pub(crate) errors: Vec<f64>,
    /// 1 for each step, if no metric has them.
    pub(crate) requests: Vec<f64>,
    /// What a value of the metric is multiplied by to give the errors.
    pub(crate) factors: Vec<f64>,
}

fn is_whole(value: f64) -> bool {
    (value - value.round()).abs() < 0.01
}

impl Counting {
    /// `None` for a metric that counts no errors. The frames are those of all entities, and have one step.
    pub(crate) fn of(name: &str, frames: &[&Frame]) -> Option<Self> {
        let (convention, seconds) = (Convention::of(name), frames.first()?.step as f64 / 1000.0);
        let columns = || frames.iter().map(|frame| &frame.columns[name]);
        let values = || {
            columns().flat_map(|column| column.measured().map(|(_, value)| (value, value * column.samples_per_step)))
        };
        let (least, most) = values().fold((0.0, 0.0), |(low, high), (x, _)| (x.min(low), x.max(high)));
        let whole = if convention.unit == Unit::Percent { 100.0 } else { 1.0 };
        let says_rate = name.to_lowercase().contains("rate");
        let is_count = |count: f64| is_whole(count) && (count == 0.0 || count > 0.5);
        match convention.role {
            _ if least < 0.0 => None,
            Role::Availability => (convention.is_share() && most <= whole).then_some(Self::Successes(whole)),
            role if role != Role::Errors && (role != Role::Other || !counts_errors(name)) => None,
            _ if columns().any(|column| column.is_per_second) => Some(Self::PerSecond),
            _ if !convention.is_share() || most > whole && values().all(|(_, sum)| is_whole(sum)) => Some(Self::Events),
            // A rate is as often a count a second as a share, and only the first gives whole errors.
            _ if says_rate && whole == 1.0 && (most > 1.0 || values().all(|(x, _)| is_count(x * seconds))) => {
                Some(Self::PerSecond)
            }
            _ => Some(Self::Share(whole)),
        }
    }

    /// The counts of one entity. Where a series of errors has no sample but the entity has others, there was no error.
    pub(crate) fn counts(self, frame: &Frame, name: &str, load: Option<&str>) -> Counts {
        let (column, seconds) = (&frame.columns[name], frame.step as f64 / 1000.0);
        let failed = |value: f64| if let Self::Successes(whole) = self { whole - value } else { value };
        let is_sparse = 2 * column.measured().count() < (0..frame.length).filter(|&at| frame.is_alive(at)).count();
        let assumed = match self {
            // The least share that there is stands for one error.
            Self::Share(whole) | Self::Successes(whole) => {
                let shares = column.measured().map(|(_, value)| failed(value)).filter(|share| *share > 0.0);
                shares.reduce(f64::min).map_or(ASSUMED_REQUESTS, |least| (whole / least).max(ASSUMED_REQUESTS))
            }
            _ => 1.0,
        };
        let mut counts = Counts { errors: Vec::new(), requests: Vec::new(), factors: Vec::new() };
        for at in 0..frame.length {
            let requests = load.map(|load| &frame.columns[load]).map_or(assumed, |load| {
                load.values[at] * if load.is_per_second { seconds } else { load.samples_per_step }
            });
            let factor = match self {
                Self::Events => column.samples_per_step,
                Self::PerSecond => seconds,
                Self::Share(whole) | Self::Successes(whole) => requests / whole,
            };
            let errors = match column.is_measured[at] {
                true => failed(column.values[at]) * factor,
                false if is_sparse && frame.is_alive(at) && !matches!(self, Self::Successes(_)) => 0.0,
                false => f64::NAN,
            };
            // Requests that fail early may not have been counted.
            let requests = if load.is_some() && errors > requests { errors } else { requests };
            let known = if requests > 0.0 && errors >= 0.0 { 1.0 } else { f64::NAN };
            counts.errors.push(errors * known);
            counts.requests.push(requests * known);
            counts.factors.push(factor);
        }
        counts
    }
}

impl Counts {
    /// Whether the first steps have so few errors that their noise is that of counting them.
    pub(crate) fn are_few(&self, steps: usize, is_counter: bool) -> bool {
        let known = || self.errors[..steps].iter().copied().filter(|errors| !errors.is_nan());
        let has_zeros = mean(known().map(|errors| f64::from(errors == 0.0))) > 0.1;
        known().next().is_none() || mean(known()) < 30.0 && (is_counter || has_zeros || known().all(is_whole))
    }
}

/// The metric of the context that has the requests.
pub(crate) fn load_of(context: &[String]) -> Option<&str> {
    context.iter().find(|name| Convention::of(name).role == Role::Traffic).or(context.first()).map(String::as_str)
}
