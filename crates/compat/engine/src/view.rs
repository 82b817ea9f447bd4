//! What the console asks of detection.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_engine_core as living;
use watchfire_events::{ChartPoint, Kind, Time};

use crate::{Patterns, Settings, StageError};

mirror! {
    #[derive(Clone, Debug, Serialize, Deserialize)]
    struct Question = living::Query, [literal] {
        scope: Scope => convert, depth: Depth => convert, limit: usize,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    enum Depth = living::Depth, [] {
        Counts, Series, Points(value: Option<String>),
    }

    #[derive(Default, Serialize, Deserialize)]
    struct Answer = living::QueryResult, [from, default] {
        groups: BTreeMap<String, Counts> => convert, entities: Vec<EntityView> => convert,
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Counts = living::Counts, [from, default] {
        entities: u64, silent: u64, anomalous: u64, series: u64, warming_series: u64, anomalous_series: u64,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    enum Condition = living::Condition, [else Condition::Normal] {
        NoData, Anomalous, Warming, Normal,
    }

    #[derive(Clone, Debug, Serialize, Deserialize)]
    struct EntityView = living::EntityView, [from, default] {
        group: String, entity: String, kind: Kind => convert, condition: Condition => convert,
        labels: BTreeMap<String, String>, counts: Counts => convert, judged_until: Option<Time>,
        series: Vec<SeriesView> => convert,
    }

    #[derive(Clone, Debug, Serialize, Deserialize)]
    struct SeriesView = living::SeriesView, [from, default] {
        metric: String, source: String, kind: Kind => convert, step_millis: i64, condition: Condition => convert,
        detector: String, is_tuned: bool, is_counter: bool, duration: u32, severity: f64, is_subscribed: bool,
        points: Vec<ChartPoint> => convert,
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Scope {
    Search { group: Option<String>, text: String },
    One { group: String, entity: String },
    Matching { group: Patterns, entity: Patterns },
}

impl Convert<living::Scope> for Scope {
    fn convert(&self) -> living::Scope {
        match self.clone() {
            Self::Search { group, text } => living::Scope::Search { group, text },
            Self::One { group, entity } => living::Scope::One { group, entity },
            Self::Matching { group, entity } => living::Scope::Matching { group, entity },
        }
    }
}

impl Question {
    pub fn partitions(&self, settings: &Settings) -> std::ops::Range<usize> {
        self.living().partitions(&settings.living())
    }
}

impl Answer {
    pub fn merge(&mut self, other: Self, limit: usize) {
        let mut all = self.living();
        all.merge(other.living(), limit);
        *self = all.convert();
    }

    pub fn total(&self) -> Counts {
        self.living().total().convert()
    }
}

impl Counts {
    pub fn condition(&self) -> Condition {
        self.living().condition().convert()
    }
}

impl EntityView {
    pub fn extend(&mut self, page: &[u8], zone: &TimeZone) -> Result<(), StageError> {
        let mut view = self.living();
        view.extend(page, zone)?;
        *self = view.convert();
        Ok(())
    }
}
