//! What a raw inference has in place of statistics: its request, and a value of any type for each feature.

use serde::{Deserialize, Serialize};

use crate::observation::finite;
use crate::{Classes, Observation, Reason, Reject, Statistic};

/// This leaves room in a metric's name for a category and a statistic.
const MAX_FEATURE_BYTES: usize = 160;
const MAX_FEATURES: usize = 10_000;
const MAX_ID_BYTES: usize = 255;

/// What an [`Observation`] holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Form {
    /// A number for each metric.
    #[default]
    Samples,
    /// One item that a model scored. The metrics are its features.
    Inference,
    /// The label for an earlier inference.
    Label,
}

/// An inference without its features' names.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Inference {
    /// Both are empty if the event has none.
    pub request_id: String,
    pub item_id: String,
    pub score: Option<f64>,
    pub label: Option<f64>,
    /// The features' values, for [`Values`] to read.
    pub values: Vec<u8>,
}

/// One feature's value. A boolean is 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FeatureValue<'a> {
    Missing,
    Number(f64),
    Text(&'a str),
    List(Values<'a>),
}

const MISSING: u8 = 0;
const NUMBER: u8 = 1;
const TEXT: u8 = 2;
const LIST: u8 = 3;

/// Packed values, one after another: a tag, then a float, or a length and that many bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Values<'a>(pub &'a [u8]);

impl<'a> Iterator for Values<'a> {
    type Item = FeatureValue<'a>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (&tag, rest) = self.0.split_first()?;
        let value;
        (value, self.0) = match tag {
            MISSING => (FeatureValue::Missing, rest),
            NUMBER => rest
                .split_first_chunk()
                .map(|(bytes, rest)| (FeatureValue::Number(f64::from_le_bytes(*bytes)), rest))?,
            _ => {
                let (length, rest) = rest.split_first_chunk()?;
                let (bytes, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
                let text = || std::str::from_utf8(bytes).ok().map(FeatureValue::Text);
                (if tag == TEXT { text()? } else { FeatureValue::List(Values(bytes)) }, rest)
            }
        };
        Some(value)
    }
}

impl Inference {
    pub fn clear(&mut self) {
        self.request_id.clear();
        self.item_id.clear();
        self.values.clear();
        (self.score, self.label) = (None, None);
    }

    /// NaN is a missing value.
    #[inline]
    pub fn push_number(&mut self, number: f64) {
        let Some(number) = finite(number) else { return self.values.push(MISSING) };
        let mut packed = [NUMBER; 9];
        packed[1..].copy_from_slice(&number.to_le_bytes());
        self.values.extend_from_slice(&packed);
    }

    pub fn push_text(&mut self, text: &str) {
        self.values.push(TEXT);
        self.values.extend_from_slice(&(text.len() as u32).to_le_bytes());
        self.values.extend_from_slice(text.as_bytes());
    }

    /// A list of whatever `fill` pushes.
    pub fn push_list<T>(&mut self, fill: impl FnOnce(&mut Self) -> T) -> T {
        self.values.extend([LIST, 0, 0, 0, 0]);
        let (start, result) = (self.values.len(), fill(self));
        let length = (self.values.len() - start) as u32;
        self.values[start - 4..start].copy_from_slice(&length.to_le_bytes());
        result
    }
}

impl Observation {
    /// Names the feature whose value is pushed next.
    #[inline]
    pub fn push_feature(&mut self, name: &str) -> Result<(), Reject> {
        if name.len() > MAX_FEATURE_BYTES {
            let start = &name[..name.floor_char_boundary(40)];
            let detail = format!("the feature {start:?}… has a name of more than {MAX_FEATURE_BYTES} bytes");
            return Err(Reject::new(Reason::Oversized, detail));
        }
        self.metrics.push(name)
    }

    /// Once all features are pushed.
    pub fn set_importance(&mut self, of: impl Fn(&str) -> Option<f64>) {
        let statistic = |name| Statistic { is_score: false, importance: of(name).and_then(finite) };
        self.statistics.extend(self.metrics.iter().map(statistic));
    }

    /// Tells an inference from a label, and checks it. `has_features` is whether the event has that field.
    pub fn finish_inference(&mut self, has_features: bool, time: Option<crate::Time>) -> Result<(), Reject> {
        let Inference { request_id, item_id, score, label, values } = &mut self.inference;
        let classes = Classes::of(&self.metrics, values);
        let has_features = has_features && (classes.count == 0 || self.metrics.iter().count() > classes.count);
        let is_scored = score.is_some() || classes.score.is_some();
        self.form = if has_features || is_scored { Form::Inference } else { Form::Label };
        (*score, *label) = (score.and_then(finite), label.and_then(finite));
        if self.form == Form::Label && label.is_none() && classes.label.is_none() {
            return Err(Reject::unreadable(
                "the event has no `metrics` (a server), `stats` (a model), `features` or `score` (an inference), or `label`",
            ));
        } else if self.form == Form::Label && request_id.is_empty() {
            return Err(Reject::unreadable("a label that comes without its inference needs the `request_id` of that"));
        } else if request_id.len().max(item_id.len()) > MAX_ID_BYTES {
            return Err(Reject::new(Reason::Oversized, format!("an id is longer than {MAX_ID_BYTES} bytes")));
        } else if self.metrics.as_bytes().len() > MAX_FEATURES && self.metrics.iter().count() > MAX_FEATURES {
            return Err(Reject::new(Reason::Oversized, format!("the record has more than {MAX_FEATURES} features")));
        }
        self.finish_event(crate::Kind::Model, time)
    }
}
