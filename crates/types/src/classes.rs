//! A score or a label that is a class, and no number.
//!
//! These travel as an inference's first features, under names of their own. So every format that can carry features
//! carries them too.

use crate::{FeatureValue, Names, Observation, Reason, Reject, Values};

/// The classes of one inference or label.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Classes<'a> {
    pub score: Option<&'a str>,
    pub label: Option<&'a str>,
    chances: Option<Values<'a>>,
    /// How many of its first features they are.
    pub count: usize,
}

impl<'a> Classes<'a> {
    pub const SCORE: &'static str = "(score)";
    pub const LABEL: &'static str = "(label)";
    /// A list of each class and its probability in turn.
    const CHANCES: &'static str = "(chances)";
    const MAX: usize = 10_000;

    #[inline]
    pub fn of(names: &Names, values: &'a [u8]) -> Self {
        let mut classes = Self::default();
        for (name, value) in names.iter_bytes().take_while(|name| name.first() == Some(&b'(')).zip(Values(values)) {
            match (std::str::from_utf8(name), value) {
                (Ok(Self::SCORE), FeatureValue::Text(class)) => classes.score = Some(class),
                (Ok(Self::LABEL), FeatureValue::Text(class)) => classes.label = Some(class),
                (Ok(Self::CHANCES), FeatureValue::List(list)) => classes.chances = Some(list),
                _ => break,
            }
            classes.count += 1;
        }
        classes
    }

    /// Each class with its probability, if the score had those.
    pub fn chances(&self) -> impl Iterator<Item = (&'a str, f64)> + use<'a> {
        let mut rest = self.chances.unwrap_or(Values(&[]));
        std::iter::from_fn(move || match (rest.next()?, rest.next()?) {
            (FeatureValue::Text(class), FeatureValue::Number(chance)) => Some((class, chance)),
            _ => None,
        })
    }

    /// The number that a class stands for, if it is one or answers yes or no.
    pub fn number(class: &str) -> Option<f64> {
        let is = |words: [&str; 2]| words.iter().any(|word| class.eq_ignore_ascii_case(word));
        match () {
            () if is(["yes", "true"]) => Some(1.0),
            () if is(["no", "false"]) => Some(0.0),
            () => class.parse().ok().filter(|number: &f64| number.is_finite()),
        }
    }
}

impl Observation {
    /// Gives it a class under [`Classes::SCORE`] or [`Classes::LABEL`], before any feature is pushed.
    pub fn push_class(&mut self, name: &str, class: &str) -> Result<(), Reject> {
        self.push_feature(name)?;
        self.inference.push_text(class);
        Ok(())
    }

    /// Gives it a score of a probability for each class, before any feature is pushed. If the classes are just yes and
    /// no, the score is the probability of yes.
    pub fn push_chances(&mut self, chances: &[(&str, f64)]) -> Result<(), Reject> {
        if chances.len() > Classes::MAX {
            return Err(Reject::new(Reason::Oversized, format!("`score` has more than {} classes", Classes::MAX)));
        }
        let of = |wanted: f64| chances.iter().find(|(class, _)| Classes::number(class) == Some(wanted));
        if let (2, Some(_), Some(&(_, chance))) = (chances.len(), of(0.0), of(1.0)) {
            self.inference.score = Some(chance);
            return Ok(());
        }
        let known = || chances.iter().filter(|(_, chance)| crate::observation::finite(*chance).is_some());
        let Some((likeliest, _)) = known().rev().max_by(|a, b| a.1.total_cmp(&b.1)) else { return Ok(()) };
        self.push_class(Classes::SCORE, likeliest)?;
        self.push_feature(Classes::CHANCES)?;
        self.inference.push_list(|list| {
            for &(class, chance) in known() {
                list.push_text(class);
                list.push_number(chance);
            }
        });
        Ok(())
    }
}
