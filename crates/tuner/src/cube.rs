//! A detector's settings as a point of the unit cube. Numbers lie on a logarithmic scale.

use fastrand::Rng;
use watchfire_detectors_core::space::{Chosen, Range, Setting, Space};

pub(crate) struct Cube<'a> {
    pub(crate) space: Space,
    /// The seasons worth trying on this series; at least one.
    pub(crate) periods: &'a [usize],
}

/// To two digits, so that a config is easy to read.
pub(crate) fn rounded(number: f64) -> f64 {
    format!("{number:.1e}").parse().unwrap_or(number)
}

/// The ends of a range of numbers, and what is added to them so that 0 has a logarithm.
fn scale(range: Range) -> Option<[f64; 3]> {
    match range {
        Range::Real([low, _, high]) => Some([low, high, 0.0]),
        Range::Whole([low, _, high]) => Some([low.into(), high.into(), 1.0]),
        Range::Words(_) | Range::Period => None,
    }
}

impl Cube<'_> {
    fn choices(&self, range: Range) -> Vec<Setting> {
        match range {
            Range::Words(words) => words.iter().map(|&word| Setting::Word(word.into())).collect(),
            _ => self.periods.iter().map(|&period| Setting::Number(period as f64)).collect(),
        }
    }

    pub(crate) fn settings(&self, point: &[f64]) -> Chosen {
        let setting = |range: Range, x: f64| {
            let Some([low, high, offset]) = scale(range) else {
                let mut choices = self.choices(range);
                return choices.swap_remove(((x * choices.len() as f64) as usize).min(choices.len() - 1));
            };
            let number = (low + offset) * ((high + offset) / (low + offset)).powf(x) - offset;
            Setting::Number(if offset > 0.0 { number.round() } else { rounded(number) }.clamp(low, high))
        };
        self.space
            .0
            .iter()
            .zip(point)
            .map(|(dimension, &x)| (dimension.name.into(), setting(dimension.range, x)))
            .collect()
    }

    pub(crate) fn defaults(&self) -> Chosen {
        self.settings(&self.point(&Chosen::new()))
    }

    /// What is not chosen, or is no value of this cube, takes its default.
    pub(crate) fn point(&self, chosen: &Chosen) -> Vec<f64> {
        let place = |name: &str, range: Range| match scale(range).zip(self.space.number(chosen, name)) {
            Some(([low, high, offset], x)) => {
                ((x + offset) / (low + offset)).ln() / ((high + offset) / (low + offset)).ln()
            }
            None => {
                let choices = self.choices(range);
                let index = choices.iter().position(|choice| Some(choice) == chosen.get(name)).unwrap_or(0);
                (index as f64 + 0.5) / choices.len() as f64
            }
        };
        self.space.0.iter().map(|dimension| place(dimension.name, dimension.range)).collect()
    }

    /// A point that stands for settings exactly: anywhere, or near another.
    pub(crate) fn draw(&self, near: Option<&[f64]>, random: &mut Rng) -> Vec<f64> {
        let coordinate = |at: usize| match near {
            Some(near) => (near[at] + 0.4 * (random.f64() - random.f64())).clamp(0.0, 1.0),
            None => random.f64(),
        };
        self.point(&self.settings(&Vec::from_iter((0..self.space.0.len()).map(coordinate))))
    }

    /// The root of the mean square over the settings. Two choices that differ are as far apart as the ends of a range.
    pub(crate) fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let apart = |at: usize| {
            if scale(self.space.0[at].range).is_some() { (a[at] - b[at]).powi(2) } else { f64::from(a[at] != b[at]) }
        };
        ((0..a.len()).map(apart).sum::<f64>() / a.len().max(1) as f64).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_point_gives_valid_settings_that_lead_back_to_it() {
        let mut random = Rng::with_seed(1);
        for detector in crate::Plan::default().detectors {
            let cube = Cube { space: detector.space(), periods: &[288, 37] };
            let usual = cube.defaults();
            assert!(
                usual.keys().all(|name| name == "period"
                    || cube.space.number(&usual, name) == cube.space.number(&Chosen::new(), name))
            );
            for _ in 0..200 {
                let point = cube.draw(None, &mut random);
                let settings = cube.settings(&point);
                settings.iter().for_each(|(name, value)| cube.space.check(name, value).unwrap());
                assert_eq!(cube.point(&settings), point);
            }
        }
    }
}
