//! What is read.

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, Mirror, mirror, names};
use watchfire_types::{self as living, Names, Time};

mirror! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Kind = living::Kind, [else Kind::Server] {
        #[default] Server, Model,
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
    enum Form = living::Form, [else Form::Samples] {
        #[default] Samples, Inference, Label,
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Statistic = living::Statistic, [from, default] {
        is_score: bool, importance: Option<f64>,
    }

    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Inference = living::Inference, [from, default] {
        request_id: String, item_id: String, score: Option<f64>, label: Option<f64>, values: Vec<u8>,
    }

    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Observation = living::Observation, [from, default] {
        kind: Kind => convert, form: Form => convert, group: String, entity: String, time: Time, metrics: Names,
        values: Vec<f64>, statistics: Vec<Statistic> => convert, traffic: Option<f64>, labels: Names,
        inference: Inference => convert,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
    enum Reason = living::Reason, [else Reason::Unreadable] {
        Unreadable, Oversized, Late, FarFuture, Undeliverable,
    }

    #[derive(Clone, Debug, PartialEq, thiserror::Error)]
    #[error("{detail}")]
    struct Reject = living::Reject, [from] {
        reason: Reason => convert, detail: String,
    }
}

names!(Reason);

impl Kind {
    pub const ALL: [Self; 2] = [Self::Server, Self::Model];
}

impl Reason {
    pub const ALL: [Self; 5] = [Self::Unreadable, Self::Oversized, Self::Late, Self::FarFuture, Self::Undeliverable];
}

impl Reject {
    pub fn new(reason: Reason, detail: impl Into<String>) -> Self {
        Self { reason, detail: detail.into() }
    }
}

impl Convert<living::Reject> for Reject {
    fn convert(&self) -> living::Reject {
        living::Reject::new(self.reason.living(), &self.detail)
    }
}

impl Observation {
    /// Has a living reader fill it.
    pub(crate) fn fill<T>(&mut self, read: impl FnOnce(&mut living::Observation) -> T) -> T {
        let mut living = self.living();
        let result = read(&mut living);
        *self = living.convert();
        result
    }
}
