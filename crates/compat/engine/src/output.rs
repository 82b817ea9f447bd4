//! What the stages produce.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_detectors::Verdict;
use watchfire_engine_core as living;
use watchfire_events::{Anomaly, Channel, Filtered, Hold, Notice, Observation, Parcel, Reject, Report, Time};
use watchfire_state::StateError;

mirror! {
    #[derive(Clone, Debug, PartialEq)]
    struct DeadLetter = living::DeadLetter, [from] {
        source: String, partition: i32, offset: i64, key: Option<Vec<u8>>, bytes: Vec<u8>, rewritten: bool,
        reject: Reject => convert,
    }

    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
    struct SeriesId = watchfire_types::SeriesId, [from, default] {
        group: String, entity: String, metric: String,
    }

    #[derive(Clone, Debug, PartialEq)]
    struct Point = living::Point, [from] {
        series: Arc<SeriesId> => convert, time: Time, local_step: i64, value: f64,
        verdict: Option<Verdict> => convert,
    }

    struct HistoryPage = living::HistoryPage, [from] {
        group: String, entity: String, name: String, bytes: Vec<u8>,
    }
}

impl SeriesId {
    pub fn of(anomaly: &Anomaly) -> Self {
        watchfire_types::SeriesId::of(&anomaly.living()).convert()
    }
}

impl HistoryPage {
    pub fn hash(names: [&str; 2]) -> u64 {
        living::HistoryPage::hash(names)
    }

    pub fn share(hash: u64, shares: u32) -> u32 {
        living::HistoryPage::share(hash, shares)
    }
}

#[derive(Default)]
pub struct Output {
    pub forward: Vec<(usize, Vec<u8>)>,
    pub dead_letters: Vec<DeadLetter>,
    pub points: Option<Vec<Point>>,
    pub statistics: Vec<Observation>,
    pub anomalies: Vec<Anomaly>,
    pub filtered: Vec<Filtered>,
    pub reports: Vec<Report>,
    pub notices: Vec<Notice>,
    pub pages: Vec<HistoryPage>,
    pub parcels: Vec<(Channel, Parcel)>,
    pub held: Vec<Hold>,
    pub panicked: Vec<Arc<SeriesId>>,
    pub samples: u64,
    pub refused_samples: u64,
}

impl Output {
    /// Lends `work` a living output, and adds what it puts there.
    pub(crate) fn gather<T>(&mut self, work: impl FnOnce(&mut living::Output) -> T) -> T {
        fn add<A: Convert<B>, B>(all: &mut Vec<B>, new: &[A]) {
            all.extend(new.iter().map(A::convert));
        }
        let mut new = living::Output::default();
        new.points = self.points.as_ref().map(|_| Vec::new());
        let result = work(&mut new);
        self.forward.append(&mut new.forward);
        new.points.iter_mut().for_each(|points| points.retain(|point| !point.is_added));
        self.points.iter_mut().zip(&new.points).for_each(|(all, new)| add(all, new));
        add(&mut self.dead_letters, &new.dead_letters);
        add(&mut self.statistics, &new.statistics);
        add(&mut self.anomalies, &new.anomalies);
        add(&mut self.filtered, &new.filtered);
        add(&mut self.reports, &new.reports);
        add(&mut self.notices, &new.notices);
        add(&mut self.pages, &new.pages);
        add(&mut self.parcels, &new.outbox);
        add(&mut self.held, &new.held);
        add(&mut self.panicked, &new.panicked);
        self.samples += new.samples;
        self.refused_samples += new.refused_samples;
        result
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StageError {
    #[error("{}", StateError::Version(*.0))]
    Version(u8),
    #[error("it is damaged: {0}")]
    Damaged(#[from] postcard::Error),
    #[error("it is incomplete: {0}")]
    Incomplete(&'static str),
}

impl From<StateError> for StageError {
    fn from(error: StateError) -> Self {
        match error {
            StateError::Version(version) => Self::Version(version),
            StateError::Incomplete(cause) => Self::Incomplete(cause),
            _ => Self::Damaged(postcard::Error::DeserializeBadEncoding),
        }
    }
}
