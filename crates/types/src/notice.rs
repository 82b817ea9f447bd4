//! A report with what a person needs to see besides.

use serde::{Deserialize, Serialize};

use crate::{Incident, Kind, Report, ReportStatus, Time};

/// A report, with the data to plot.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Notice {
    /// Of a route's reports in the incident, the one that is nearest the cause.
    pub report: Report,
    /// What the entity is.
    pub kind: Kind,

    /// For the main anomalies, each anomaly's id and its series' recent past.
    pub charts: Vec<(String, Chart)>,
    /// `None` for a report on a rollout, and for one that fired before there were incidents.
    #[serde(default)]
    pub incident: Option<Box<Incident>>,
    /// With an incident: what is wrong, how much and since when, as this route sees it.
    #[serde(default)]
    pub headline: String,
    /// The ids of all of the route's reports in the incident.
    #[serde(default)]
    pub covered: Vec<String>,
    /// The likely cause is in none of the route's groups.
    #[serde(default)]
    pub is_elsewhere: bool,
    /// Plots of the incident's other series, the likeliest cause first.
    #[serde(default)]
    pub exhibits: Vec<Exhibit>,
    /// The report that the route's first notice of the incident had, if that was another.
    #[serde(default)]
    pub follows: Option<String>,
    /// It is drift that does little to a model's score, and so is left to the digest.
    #[serde(default)]
    pub is_minor: bool,
    /// For the first notice of a route that an incident is escalated to: why it comes, in a sentence.
    #[serde(default)]
    pub escalation: Option<String>,
}

impl Notice {
    /// Whether it is a route's first word of a trouble, a later one, or the last.
    pub fn status(&self) -> ReportStatus {
        let of_incident = self.incident.as_ref().filter(|_| self.report.status != ReportStatus::Resolved);
        of_incident.map_or(self.report.status, |incident| incident.status)
    }

    /// The ids of the reports that it tells of.
    pub fn reports(&self) -> &[String] {
        if self.covered.is_empty() { std::slice::from_ref(&self.report.id) } else { &self.covered }
    }

    /// The report's id and revision, where the first that is sent counts as 1. An incident can change while the report
    /// does not, so its revision follows if that is another.
    pub(crate) fn id(&self) -> String {
        let Report { id, status, revision, .. } = &self.report;
        // A person who is on both routes would else take an escalation for a duplicate.
        if let Some(why) = &self.escalation {
            return format!("{id}.1.{}", crate::content_id(&[why], Time(0)));
        }
        match &self.incident {
            _ if *status == ReportStatus::Firing => format!("{id}.1"),
            Some(incident) if incident.revision != *revision => format!("{id}.{revision}.{}", incident.revision),
            _ => format!("{id}.{revision}"),
        }
    }
}

/// The plot of a series that bears on an incident.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Exhibit {
    pub group: String,
    #[serde(default)]
    pub entity: String,
    /// Whose series it is, and what it did.
    pub title: String,
    pub text: String,
    /// When it began to move.
    pub start: Time,
    pub chart: Chart,
    /// Whether it is of the likeliest cause.
    pub is_cause: bool,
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
