//! A report with what a person needs to see besides.

use serde::{Deserialize, Serialize};

use crate::{Kind, Report, ReportStatus, Time};

/// A report, with the data to plot.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Notice {
    /// The report as it went to its topic.
    pub report: Report,
    /// What the entity is.
    pub kind: Kind,

    /// For the main anomalies, each anomaly's id and its series' recent past.
    pub charts: Vec<(String, Chart)>,
}

impl Notice {
    /// The report's id and revision. The first notice that is sent counts as revision 1.
    pub(crate) fn id(&self) -> String {
        let Report { id, status, revision, .. } = &self.report;
        format!("{id}.{}", if *status == ReportStatus::Firing { 1 } else { *revision })
    }
}

/// A stretch of a series with its band.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Chart {
    /// The series' metric. For an entity with no data, one of its metrics stands for all.
    pub metric: String,
    /// The series' step in milliseconds.
    pub step_millis: i64,
    /// The points, oldest first.
    pub points: Vec<ChartPoint>,
}

/// One step of a [`Chart`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChartPoint {
    /// A time within the step.
    pub time: Time,
    /// The step's value.
    pub value: f64,
    /// The lower edge, the expected value and the upper edge; none during warm-up.
    pub band: Option<[f64; 3]>,
    /// Whether the detector flagged it. It may have done so inside the band.
    pub is_flagged: bool,
}
