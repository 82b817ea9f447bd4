//! The one form that every input takes, made to be filled again and again without allocating.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Form, Inference, Reason, Reject, Time};

pub const MAX_NAME_BYTES: usize = 255;
pub const MAX_METRICS: usize = 10_000;
const MAX_LABELS: usize = 64;
/// Larger values are treated as infinite, so that their squares and sums stay finite.
const MAX_VALUE: f64 = 1e100;

/// What an entity is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// A host, with server metrics.
    #[default]
    Server,
    /// A model, with feature and score statistics.
    Model,
}

impl Kind {
    /// Both kinds, each at the index that `as usize` gives.
    pub const ALL: [Self; 2] = [Self::Server, Self::Model];
}

/// A list of short names in one buffer, each behind a byte that holds its length.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Names(Vec<u8>);

impl Names {
    /// The list that [`Names::as_bytes`] gave.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.to_vec())
    }

    /// Labels from their names and values. A pair with a name that is too long is left out.
    pub fn from_pairs(pairs: &[(String, String)]) -> Self {
        let fitting = pairs.iter().filter(|(name, value)| name.len().max(value.len()) <= MAX_NAME_BYTES);
        fitting.flat_map(|(name, value)| [name, value]).collect()
    }

    /// The packed form, equal for equal lists.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The names in order.
    pub fn iter(&self) -> impl Iterator<Item = &str> + Clone {
        self.iter_bytes().map_while(|name| std::str::from_utf8(name).ok())
    }

    /// The same as bytes, which spares checking them.
    #[inline]
    pub fn iter_bytes(&self) -> impl Iterator<Item = &[u8]> + Clone {
        let mut rest = self.0.as_slice();
        std::iter::from_fn(move || {
            let (&length, tail) = rest.split_first()?;
            let name;
            (name, rest) = tail.split_at_checked(length.into())?;
            Some(name)
        })
    }

    /// The names two at a time, as labels are kept.
    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.iter().step_by(2).zip(self.iter().skip(1).step_by(2))
    }

    #[inline]
    pub fn push(&mut self, name: &str) -> Result<(), Reject> {
        self.0.push(checked_length(name)?);
        self.0.extend_from_slice(name.as_bytes());
        Ok(())
    }
}

/// A name that is too long is cut short.
impl<T: AsRef<str>> FromIterator<T> for Names {
    fn from_iter<I: IntoIterator<Item = T>>(all: I) -> Self {
        let mut names = Self::default();
        for name in all {
            let length = name.as_ref().floor_char_boundary(MAX_NAME_BYTES);
            names.0.push(length as u8);
            names.0.extend_from_slice(&name.as_ref().as_bytes()[..length]);
        }
        names
    }
}

/// Labels, as their names and values in turn.
impl From<&BTreeMap<String, String>> for Names {
    fn from(labels: &BTreeMap<String, String>) -> Self {
        labels.iter().flat_map(|(name, value)| [name, value]).collect()
    }
}

fn checked_length(name: &str) -> Result<u8, Reject> {
    u8::try_from(name.len()).map_err(|_| {
        let start = &name[..name.floor_char_boundary(40)];
        Reject::new(Reason::Oversized, format!("the name {start:?}… is longer than {MAX_NAME_BYTES} bytes"))
    })
}

/// What a model statistic carries besides its name and value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Statistic {
    /// Whether it describes the model's score, and not a feature.
    pub is_score: bool,
    /// The feature's importance.
    pub importance: Option<f64>,
}

/// One entity's values at one moment.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Observation {
    /// What the entity is.
    pub kind: Kind,
    /// Whether it is a raw inference, or a label for one.
    pub form: Form,
    /// The service or product.
    pub group: String,
    /// The host or model.
    pub entity: String,
    /// When the values were measured.
    pub time: Time,
    /// The metrics' names.
    pub metrics: Names,
    /// A value for each metric; NaN where it is missing. An inference has none here.
    pub values: Vec<f64>,
    /// For a model, one for each metric. An inference has none unless it gives importances.
    pub statistics: Vec<Statistic>,
    /// The requests that a model scored.
    pub traffic: Option<f64>,
    /// Label names and values in turn.
    pub labels: Names,
    /// Empty unless the form says otherwise.
    pub inference: Inference,
}

impl Observation {
    pub fn clear(&mut self) {
        self.group.clear();
        self.entity.clear();
        self.metrics.0.clear();
        self.values.clear();
        self.statistics.clear();
        self.traffic = None;
        self.labels.0.clear();
        self.inference.clear();
        self.form = Form::Samples;
    }

    #[inline(always)]
    pub fn push_metric(&mut self, name: &str, value: f64) -> Result<(), Reject> {
        self.metrics.push(name)?;
        if self.values.len() == MAX_METRICS {
            return Err(Reject::new(Reason::Oversized, format!("the record has more than {MAX_METRICS} metrics")));
        }
        self.values.push(finite(value).unwrap_or(f64::NAN));
        Ok(())
    }

    pub fn push_statistic(&mut self, names: [&str; 2], value: f64, mut more: Statistic) -> Result<(), Reject> {
        more.importance = more.importance.filter(|importance| importance.is_finite());
        self.statistics.push(more);
        self.push_metric(&names.join("."), value)
    }

    pub fn push_label(&mut self, name: &str, value: &str) -> Result<(), Reject> {
        self.labels.push(name)?;
        self.labels.push(value)
    }

    /// `None` if a name is too long, or comes twice.
    pub fn push_labels_in_order(&mut self, labels: &mut [(&str, &str)]) -> Option<()> {
        labels.sort_unstable();
        if labels.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return None;
        }
        labels.iter().try_for_each(|(name, value)| self.push_label(name, value).ok())
    }

    /// Like [`finish`](Self::finish), for a format whose timestamps are milliseconds.
    pub fn finish_event(&mut self, kind: Kind, time: Option<Time>) -> Result<(), Reject> {
        // As milliseconds these are a few days of January 1970, which would hold the source's watermark there.
        if let Some(Time(seconds @ 946_684_800..2_200_000_000)) = time {
            return Err(Reject::unreadable(format!(
                "the timestamp {seconds} looks like seconds; send Unix milliseconds"
            )));
        }
        self.finish(kind, time)
    }

    /// Checks what no single field can show. Every reader ends with this.
    pub fn finish(&mut self, kind: Kind, time: Option<Time>) -> Result<(), Reject> {
        let fields = match kind {
            Kind::Server => ["service", "host"],
            Kind::Model => ["product", "model"],
        };
        for (field, name) in fields.into_iter().zip([&self.group, &self.entity]) {
            if checked_length(name)? == 0 {
                return Err(Reject::unreadable(format!("`{field}` is missing or empty")));
            }
        }
        if self.labels.0.len() > 2 * MAX_LABELS && self.labels.iter().count() > 2 * MAX_LABELS {
            return Err(Reject::new(Reason::Oversized, format!("the record has more than {MAX_LABELS} labels")));
        }
        self.kind = kind;
        self.time = time.ok_or_else(|| Reject::unreadable("`timestamp` is missing"))?;
        self.traffic = self.traffic.filter(|traffic| (0.0..MAX_VALUE).contains(traffic));
        match self.time {
            Time(..0) => Err(Reject::unreadable(format!("the timestamp {} is before 1970", self.time))),
            time if time > Time::MAX => Err(Reject::new(
                Reason::FarFuture,
                format!("the timestamp {} is in the far future; timestamps are Unix milliseconds", time.0),
            )),
            _ => Ok(()),
        }
    }
}

#[inline]
pub(crate) fn finite(value: f64) -> Option<f64> {
    (value.abs() < MAX_VALUE).then_some(value)
}
