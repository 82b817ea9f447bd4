//! A regression with ARIMA errors (section 4.3.3): on the context, on Fourier terms, or with seasonal orders.
//!
//! It is fitted by conditional least squares, in turns for the [`process`] and for the regression. All orders are
//! conditioned on the same first steps, so their AICs can be compared, also with and without a difference.

mod process;

use serde::{Deserialize, Serialize};

use self::process::{Orders, Process};
use super::simplex::minimise;
use super::{Fit, Forecast, Model, Row, Table};
use crate::fitted::linear::{DAY, Gram, Scale, dot, fourier};
use crate::fitted::{ModelSettings, Season, Trend};

/// The thesis's table 6.1, and the highest order that its search tries.
const FOURIER_TERMS: usize = 5;
const SEARCHED: usize = 3;

#[derive(Clone, Serialize, Deserialize)]
pub struct Arima {
    target: Scale,
    regressors: Regressors,
    weights: Vec<f64>,
    process: Process,
    spread: f64,
    /// The regression's residuals and their errors; and since the last value, the response to one error.
    past: Vec<[f64; 2]>,
    response: Vec<[f64; 2]>,
    variance: f64,
}

#[derive(Clone, Serialize, Deserialize)]
struct Regressors {
    context: Vec<Scale>,
    /// Each season's length in milliseconds, and its number of harmonics.
    seasons: Vec<(i64, usize)>,
    trend: Option<Scale>,
}

impl Regressors {
    fn of(&self, row: &Row) -> Vec<f64> {
        let context = self.context.iter().zip(&row.context).map(|(scale, &value)| scale.apply(value));
        let waves = self.seasons.iter().flat_map(|&(period, terms)| fourier(row.time, period, 1..=terms));
        [1.0]
            .into_iter()
            .chain(context)
            .chain(waves)
            .chain(self.trend.map(|time| time.apply(row.time as f64)))
            .collect()
    }
}

impl Arima {
    pub(super) fn step(&mut self, row: &Row, value: f64) -> Forecast {
        let (base, memory) = (dot(&self.regressors.of(row), &self.weights), self.process.memory());
        let (expected, residual) = (self.process.expect(&self.past), self.target.apply(value) - base);
        let forecast = Forecast {
            expected: self.target.undo(base + expected),
            spread: self.spread * self.variance.sqrt(),
            doubt: 0.0,
        };
        self.past.push(if residual.is_nan() { [expected, 0.0] } else { [residual, residual - expected] });
        if residual.is_nan() {
            if self.response.is_empty() {
                self.response.extend(std::iter::repeat_n([0.0; 2], memory).chain([[1.0; 2]]));
            }
            let next = self.process.expect(&self.response);
            self.response.push([next, 0.0]);
            self.variance += next * next;
        } else {
            (self.response, self.variance) = (Vec::new(), 1.0);
        }
        for kept in [&mut self.past, &mut self.response].into_iter().filter(|kept| kept.len() > 2 * memory + 64) {
            kept.drain(..kept.len() - memory - 1);
        }
        forecast
    }
}

/// The regressors and then the target, with NaN in all where any has none.
struct Problem {
    columns: Vec<Vec<f64>>,
    /// The steps that are conditioned on, and how many values follow them.
    given: usize,
    count: f64,
}

struct Candidate {
    orders: Orders,
    point: Vec<f64>,
    squares: f64,
    criterion: f64,
}

impl Problem {
    /// The regression's weights, given the process; and its residuals.
    fn regress(&self, process: &Process) -> (Vec<f64>, Vec<f64>) {
        let filtered: Vec<_> = self.columns.iter().map(|column| process.filter(column, self.given)).collect();
        let (mut gram, mut row, last) = (Gram::new(filtered.len()), Vec::new(), filtered.len() - 1);
        for at in process.memory()..filtered[0].len() {
            row.clear();
            // A difference leaves only rounding of a constant.
            row.extend(filtered.iter().map(|column| if column[at][1].abs() < 1e-9 { 0.0 } else { column[at][1] }));
            gram.add(&row);
        }
        let weights = gram.solve().weights;
        let residual =
            |at: usize| self.columns[last][at] - weights.iter().zip(&self.columns).map(|(w, c)| w * c[at]).sum::<f64>();
        let residuals = (0..self.columns[last].len()).map(residual).collect();
        (weights, residuals)
    }

    fn estimate(&self, orders: Orders, residuals: &[f64], start: Option<&[f64]>) -> Candidate {
        let squares = |point: &[f64]| {
            Process::new(orders, point).filter(residuals, self.given).iter().map(|step| step[1] * step[1]).sum()
        };
        let (point, squares) = match start {
            Some(start) => minimise(start, 0.1, squares),
            None => minimise(&vec![0.0; orders.parameters()], 0.6, squares),
        };
        let criterion = self.count * (squares / self.count).max(1e-300).ln() + 2.0 * orders.parameters() as f64;
        Candidate { orders, point, squares, criterion }
    }

    /// Hyndman and Khandakar's stepwise search: on to the best neighbour, for as long as that is better.
    fn search(&self, from: Orders, residuals: &[f64]) -> Candidate {
        let (mut best, mut tried) = (self.estimate(from, residuals, None), vec![from.plain]);
        loop {
            let [p, d, q] = best.orders.plain;
            let near =
                [[p + 1, d, q], [p, d, q + 1], [p.wrapping_sub(1), d, q], [p, d, q.wrapping_sub(1)], [p, 1 - d, q]];
            let new: Vec<_> = near.into_iter().filter(|n| n[0].max(n[2]) <= SEARCHED && !tried.contains(n)).collect();
            tried.extend(&new);
            let rated = new.into_iter().map(|plain| self.estimate(Orders { plain, ..from }, residuals, None));
            match rated.min_by(|a, b| a.criterion.total_cmp(&b.criterion)) {
                Some(next) if next.criterion < best.criterion => best = next,
                _ => return best,
            }
        }
    }
}

pub(super) fn fit(settings: &ModelSettings, table: &Table) -> Result<Fit, String> {
    let period =
        settings.period.unwrap_or((if table.step >= DAY { 7 * DAY } else { DAY } / table.step).max(2) as usize);
    let order = |given: &[usize]| <[usize; 3]>::try_from(given).ok();
    let orders = Orders {
        plain: order(&settings.order).unwrap_or([1, 0, 1]),
        seasonal: order(&settings.seasonal_order).unwrap_or_default(),
        period,
    };
    if period.saturating_mul(orders.seasonal.iter().sum()) >= table.len() {
        return Err(format!(
            "these seasonal orders look back further than the {} steps before the change",
            table.len()
        ));
    }
    let has_waves = settings.seasonal_order.is_empty() && settings.season != Some(Season::None);
    let seasons = settings.period.map_or(table.seasons().collect(), |steps| vec![steps as i64 * table.step]);
    let terms =
        |period: i64| settings.fourier_terms.unwrap_or(FOURIER_TERMS).min((period / table.step - 1) as usize / 2);
    let regressors = Regressors {
        context: table.context.iter().map(|column| Scale::standard(column)).collect(),
        seasons: seasons.into_iter().filter(|_| has_waves).map(|period| (period, terms(period))).collect(),
        trend: (settings.trend == Some(Trend::Linear))
            .then(|| Scale { origin: table.start as f64, unit: (table.step * table.len() as i64) as f64 }),
    };
    let (target, mut columns) = (Scale::standard(&table.targets[0]), Vec::<Vec<f64>>::new());
    for row in (0..table.len()).map(|at| table.row(at)) {
        let values = [regressors.of(&row), vec![target.apply(row.targets[0])]].concat();
        let gap = 0.0 * values.iter().sum::<f64>();
        columns.resize(values.len(), Vec::new());
        columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value + gap));
    }
    let first = columns[0].iter().position(|value| !value.is_nan()).unwrap_or(0);
    let given =
        first + if settings.order.is_empty() { Orders { plain: [SEARCHED, 1, 0], ..orders } } else { orders }.reach();
    let count = columns[0].iter().skip(given).filter(|value| !value.is_nan()).count();
    let needed = 2 * (columns.len() + orders.parameters());
    if count < needed {
        return Err(format!("these orders take {} steps before the change", given + needed));
    }
    let problem = Problem { columns, given, count: count as f64 };
    let (mut weights, mut residuals) =
        problem.regress(&Process::new(Orders { plain: [0; 3], seasonal: [0; 3], period }, &[]));
    let mut best = if settings.order.is_empty() {
        problem.search(orders, &residuals)
    } else {
        problem.estimate(orders, &residuals, None)
    };
    for _ in 0..2 {
        (weights, residuals) = problem.regress(&Process::new(best.orders, &best.point));
        best = problem.estimate(best.orders, &residuals, Some(&best.point));
    }
    let (process, Orders { plain, seasonal, .. }) = (Process::new(best.orders, &best.point), best.orders);
    let mut description = format!("ARIMA{plain:?}");
    description +=
        &if seasonal == [0; 3] { String::new() } else { format!("{seasonal:?} with a season of {period} steps") };
    description += &format!(", on {} regressors and a constant", weights.len() - 1);
    let (past, spread) =
        (process.filter(&residuals[..given], given), target.unit * (best.squares / problem.count).sqrt());
    let mut model = Arima { target, regressors, weights, process, spread, past, response: Vec::new(), variance: 1.0 };
    let past = (given..table.len()).map(|at| vec![model.step(&table.row(at), table.targets[0][at])]).collect();
    Ok(Fit { model: Model::Arima(model), description, past })
}
