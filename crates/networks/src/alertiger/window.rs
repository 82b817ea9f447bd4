//! The network's input: a history without its newest values, normalised (section 3.2.3), and what simple fits make of
//! it.
//!
//! The fits go beyond the paper. A small network cannot learn from the values alone to follow a strong weekly
//! pattern to within its noise, so its baseline head chooses among their forecasts.

use std::f64::consts::TAU;
use std::sync::LazyLock;

/// How many of the newest values are omitted, so that the forecast does not follow an anomaly at once.
pub const OMITTED: usize = 3;
pub const WEEK: usize = 7;
/// The least-squares fits; then the newest level, the same with the weekdays' pattern, and the median.
pub const FITS: usize = LINEAR_FITS + 3;
const LINEAR_FITS: usize = 8;
/// The least spread of a fit, in deviations of the window.
const LEAST_SPREAD: f64 = 1e-3;
const LONGEST: usize = History::Long.steps();

/// How many steps a network looks back (section 3.2.1).
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum History {
    Short,
    Long,
}

impl History {
    /// Both, each at the index that `as usize` gives.
    pub const ALL: [Self; 2] = [Self::Short, Self::Long];

    /// The paper's H.
    pub const fn steps(self) -> usize {
        match self {
            Self::Short => 14,
            Self::Long => 28,
        }
    }

    const fn kept(self) -> usize {
        self.steps() - OMITTED
    }

    /// The length of [`Window::inputs`].
    pub(super) const fn inputs(self) -> usize {
        self.kept() + WEEK + 2 * FITS + 2
    }
}

/// 0 is Monday. Step 0, the first day of 1970, was a Thursday.
pub fn weekday(step: i64) -> usize {
    (step + 3).rem_euclid(WEEK as i64) as usize
}

/// One history, ready for the network. Its unit is the standard deviation of its values, and its 0 their mean.
#[derive(Clone)]
pub struct Window {
    pub history: History,
    inputs: [f32; History::Long.inputs()],
    /// Each fit's forecast, and the logarithm of its residuals' spread.
    pub forecasts: [f32; FITS],
    pub log_spreads: [f32; FITS],
    /// The logarithm of the interquartile range of the week-over-week differences.
    pub log_irregularity: f32,
    pub(super) weekday: usize,
    pub mean: f64,
    /// 0 for a constant window, whose band then has no width.
    pub deviation: f64,
}

impl Window {
    /// The window for judging `step`. `past` ends with the step before, and has NaN where a value is missing.
    /// `None` if it is too short, or has too many gaps.
    pub fn new(history: History, past: &[f64], step: i64) -> Option<Self> {
        let (past, kept) = (&past[past.len().checked_sub(history.steps())?..], history.kept());
        let gaps = past[..kept].iter().filter(|value| value.is_nan()).count();
        if gaps * 5 > kept * 2 {
            return None;
        }
        let mut all = [0.0; LONGEST];
        let all = &mut all[..past.len()];
        let origin = past.iter().copied().find(|value| !value.is_nan())?;
        (0..past.len()).for_each(|at| all[at] = filled(past, at, origin));
        let mean = all[..kept].iter().sum::<f64>() / kept as f64;
        let largest = all[..kept].iter().fold(0.0, |largest: f64, value| largest.max((value - mean).abs()));
        // Divided by the largest first, so that the squares neither overflow nor vanish.
        let squares = all[..kept].iter().map(|value| ((value - mean) / largest).powi(2)).sum::<f64>();
        let is_constant = largest <= 1e-13 * (origin + mean).abs();
        let deviation = if is_constant { 0.0 } else { largest * (squares / kept as f64).sqrt() };
        all.iter_mut().for_each(|x| *x = if is_constant { 0.0 } else { ((*x - mean) / deviation).clamp(-1e3, 1e3) });

        let (weekday, values) = (weekday(step), &all[..kept]);
        let fits = fits(values, &BASES[history as usize][weekday]);
        let (forecasts, log_spreads) = (fits.map(|fit| fit[0] as f32), fits.map(|fit| log_spread(fit[1])));
        let best = (0..FITS).min_by(|&a, &b| log_spreads[a].total_cmp(&log_spreads[b])).unwrap_or(0);
        let (least, per_spread) = (log_spreads[best], (-log_spreads[best]).exp());
        let squash = |x: f32| x / (2.0 + x.abs());
        let mut inputs = [0.0; History::Long.inputs()];
        let given = (values.iter().map(|&value| value as f32 / 2.0))
            .chain((0..WEEK).map(|day| f32::from(day == weekday)))
            .chain(log_spreads.map(|spread| 4.0 * squash(4.0 * (spread - least)) - 2.0))
            .chain(forecasts.map(|forecast| 2.0 * squash((forecast - forecasts[best]) * per_spread)))
            .chain([least / 2.0, 5.0 * gaps as f32 / kept as f32]);
        inputs.iter_mut().zip(given).for_each(|(input, value)| *input = value);
        let log_irregularity = log_spread(irregularity(all));
        Some(Self {
            history,
            inputs,
            forecasts,
            log_spreads,
            log_irregularity,
            weekday,
            mean: origin + mean,
            deviation,
        })
    }

    /// The values, the weekday, how each fit compares with the best, its spread, and the share of gaps.
    pub fn inputs(&self) -> &[f32] {
        &self.inputs[..self.history.inputs()]
    }

    /// A value in the window's unit; `None` if the window is constant and so has none.
    pub fn normalised(&self, value: f64) -> Option<f32> {
        (self.deviation > 0.0).then(|| ((value - self.mean) / self.deviation).clamp(-1e6, 1e6) as f32)
    }
}

/// The value less `origin`. A gap takes the nearest value of the same weekday, or else of any day.
fn filled(past: &[f64], at: usize, origin: f64) -> f64 {
    let weekly = (0..=LONGEST).step_by(WEEK);
    let places = weekly.chain(1..LONGEST).flat_map(|away| [at.wrapping_sub(away), at + away]);
    places.filter_map(|place| past.get(place)).find(|value| !value.is_nan()).map_or(0.0, |value| value - origin)
}

fn log_spread(spread: f64) -> f32 {
    (spread.max(0.0) + LEAST_SPREAD).ln() as f32
}

/// As in the paper, this is over the whole history, the newest values too.
fn irregularity(values: &[f64]) -> f64 {
    let mut differences = [0.0; LONGEST];
    let differences = &mut differences[..values.len() - WEEK];
    differences.iter_mut().enumerate().for_each(|(at, difference)| *difference = values[at] - values[at + WEEK]);
    differences.sort_unstable_by(f64::total_cmp);
    quantile(differences, 0.75) - quantile(differences, 0.25)
}

fn quantile(sorted: &[f64], level: f64) -> f64 {
    let place = level * (sorted.len() - 1) as f64;
    sorted[place as usize] + place.fract() * (sorted[place.ceil() as usize] - sorted[place as usize])
}

/// Each fit's forecast and spread. The values have a mean of 0.
fn fits(values: &[f64], bases: &[Basis; LINEAR_FITS]) -> [[f64; 2]; FITS] {
    let (count, mut fits) = (values.len(), [[0.0; 2]; FITS]);
    let (squares, mut residuals) = (dot(values, values), [0.0; LONGEST]);
    let residuals = &mut residuals[..count];
    residuals.copy_from_slice(values);
    for (index, basis) in bases.iter().enumerate() {
        let (mut forecast, mut left) = (0.0, squares);
        for column in basis {
            let weight = dot(column, values);
            (forecast, left) = (forecast + weight * column[count], left - weight * weight);
            if index == WEEKDAYS_FIT {
                residuals.iter_mut().zip(column).for_each(|(residual, entry)| *residual -= weight * entry);
            }
        }
        fits[index] = [forecast, (left.max(0.0) / (count - 1 - basis.len()) as f64).sqrt()];
    }
    let newest = |values: &[f64]| (values[count - 3] + 2.0 * values[count - 2] + 3.0 * values[count - 1]) / 6.0;
    let moves = |values: &[f64]| values.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f64>();
    fits[LINEAR_FITS] = [newest(values), (moves(values) / (count - 1) as f64).sqrt()];
    fits[LINEAR_FITS + 1] =
        [fits[WEEKDAYS_FIT][0] + newest(residuals), (moves(residuals) / (count - WEEK) as f64).sqrt()];
    residuals.copy_from_slice(values);
    residuals.sort_unstable_by(f64::total_cmp);
    // Two quartiles of a normal distribution are 1.349 deviations apart.
    fits[LINEAR_FITS + 2] = [residuals[count / 2], (quantile(residuals, 0.75) - quantile(residuals, 0.25)) / 1.349];
    fits
}

/// Over the length of the shorter.
fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Columns that are orthonormal over a window, and to a constant. Each ends with its entry for the judged step.
type Basis = Vec<Vec<f64>>;

/// The fit with a level for each weekday, and no trend.
const WEEKDAYS_FIT: usize = 6;

/// By history and by the weekday of the judged step: no season, a weekend, a weekly wave, and any weekly pattern;
/// each without and with a trend.
static BASES: LazyLock<[[[Basis; LINEAR_FITS]; WEEK]; 2]> = LazyLock::new(|| {
    History::ALL.map(|history| std::array::from_fn(|weekday| std::array::from_fn(|fit| basis(history, weekday, fit))))
});

fn basis(history: History, weekday: usize, fit: usize) -> Basis {
    // Both histories are whole weeks, so a window starts on the weekday of the judged step.
    let column = |of: &dyn Fn(usize, usize) -> f64| -> Vec<f64> {
        (0..history.kept()).chain([history.steps()]).map(|at| of(at, (weekday + at) % WEEK)).collect()
    };
    let mut columns = vec![column(&|_, _| 1.0)];
    match fit / 2 {
        0 => {}
        1 => columns.push(column(&|_, day| f64::from(day >= 5))),
        2 => columns.extend([f64::sin, f64::cos].map(|wave| column(&|_, day| wave(TAU * day as f64 / 7.0)))),
        _ => columns.extend((1..WEEK).map(|own| column(&|_, day| f64::from(day == own)))),
    }
    if fit % 2 == 1 {
        columns.push(column(&|at, _| at as f64));
    }
    let mut basis = Basis::new();
    for mut column in columns {
        for earlier in &basis {
            let overlap = dot(&column[..history.kept()], earlier);
            column.iter_mut().zip(earlier).for_each(|(entry, earlier)| *entry -= overlap * earlier);
        }
        let length = dot(&column[..history.kept()], &column).sqrt();
        basis.push(column.iter().map(|entry| entry / length).collect());
    }
    basis.split_off(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_weekly_pattern_with_a_trend_is_forecast_exactly_whatever_the_three_newest_values_are() {
        let exact = |step: i64| [3.0, 1.0, 4.0, 1.0, 5.0, 9.0, 2.0][weekday(step)] + 0.25 * step as f64;
        for (history, step) in History::ALL.into_iter().flat_map(|history| (100..107).map(move |step| (history, step)))
        {
            let past: Vec<f64> = (0..step).map(|at| if at < step - 3 { exact(at) } else { 1e6 }).collect();
            let window = Window::new(history, &past, step).unwrap();
            assert!((window.forecasts[7] - window.normalised(exact(step)).unwrap()).abs() < 1e-5);
            assert!(window.log_spreads[7] < -6.9 && window.log_spreads[6] > -2.0);
        }
    }
}
