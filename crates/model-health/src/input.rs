//! What a [`Model`](crate::Model) is given.

use watchfire_types::{Form, Statistic};

/// An inference, a label, or statistics that a team computed.
pub struct Event<'a> {
    pub time: i64,
    /// One for each name: an inference's packed `Values`, or else little-endian `f64`s.
    pub values: &'a [u8],
    /// None, or one for each value.
    pub statistics: &'a [Statistic],
}

impl Event<'_> {
    pub(crate) fn numbers(&self) -> impl Iterator<Item = f64> {
        self.values.as_chunks().0.iter().map(|bytes| f64::from_le_bytes(*bytes))
    }
}

/// What a raw inference, or a label for one, has besides its features.
#[derive(Debug, PartialEq)]
pub struct Request<'a> {
    pub form: Form,
    pub id: &'a str,
    pub item: &'a str,
    pub score: Option<f64>,
    pub label: Option<f64>,
}
