//! What rollout monitors, changes and actions need of the pipeline, which they are no stage of: its samples, and its way to
//! people.

use watchfire_state::StateError;
use watchfire_types::{Action, Anomaly, Change, Incident, Kind, Names, Notice, ReportStatus, Step};

use crate::config::matcher::Candidate;
use crate::messages::batch::{Batch, read_key, write_key};
use crate::messages::message::Sender;
use crate::messages::routed_notice::RoutedNotice;
use crate::messages::signal::SubstreamId;
use crate::messages::update::{Content, Update};
use crate::{Output, Settings};

/// Finds one entity's samples among the messages that intake sends to detection.
pub struct Recorded(Vec<u8>);

impl Recorded {
    pub fn of(group: &str, entity: &str) -> Self {
        let mut key = Vec::new();
        write_key([group, entity], &mut key);
        Self(key)
    }

    /// The partition that has them.
    pub fn partition(&self, settings: &Settings) -> usize {
        settings.partition_of(&self.0)
    }

    /// Shows `visit` the metric, time and value of each one in a message.
    pub fn read(&self, message: &[u8], mut visit: impl FnMut(&str, i64, f64)) -> Result<(), StateError> {
        let batch = Batch::read(message)?;
        batch.rows(|row| {
            if row.key[..] == self.0 && row.request.is_none() {
                let names = Names::from_bytes(&batch.shapes[row.shape as usize]);
                names.iter().zip(row.values()).for_each(|(metric, value)| visit(metric, row.time, value));
            }
        })
    }
}

/// Shows `visit` the entity, labels, metrics with their values, and time of each row of a group in such a message.
pub fn read_recorded_group(
    group: &str,
    message: &[u8],
    mut visit: impl FnMut(&str, &Names, &mut dyn Iterator<Item = (&str, f64)>, i64),
) -> Result<(), StateError> {
    let (batch, mut start) = (Batch::read(message)?, Vec::new());
    write_key([group], &mut start);
    batch.rows(|row| {
        if row.key.starts_with(&start) && row.request.is_none() {
            let ([_, entity], names) = (read_key(row.key), Names::from_bytes(&batch.shapes[row.shape as usize]));
            visit(&entity, &Names::from_bytes(row.labels), &mut names.iter().zip(row.values()), row.time);
        }
    })
}

/// No source has so short a step, so no stage waits for it.
fn of_no_source() -> SubstreamId {
    SubstreamId { source: String::new(), kind: Kind::Server, step: Step::from_millis(1).unwrap_or(Step::MINUTE) }
}

impl Settings {
    /// Puts out a change that people have sent, with the messages that take it to the correlate stage.
    pub fn declare(&self, change: Change, output: &mut Output) -> Result<(), StateError> {
        output.changes.push(change.clone());
        let (time, group, content) = (change.time.0, String::new(), Content::Change(change));
        let update = Update { substream: of_no_source(), time, scope: None, group, content };
        Sender::default().send(update.addressed(self), None, [0, self.partitions], output)
    }

    /// Puts out the message that tells the correlate stage what a person has done about an incident.
    pub fn act(&self, incident: &Incident, action: Action, output: &mut Output) -> Result<(), StateError> {
        let (time, scope, group) = (action.time.0, Some(incident.scope.clone()), incident.id.clone());
        let update = Update { substream: of_no_source(), time, scope, group, content: Content::Action(action) };
        Sender::default().send(update.addressed(self), None, [0, self.partitions], output)
    }

    /// Puts out a report, with the messages that offer it to its routes in the dispatch stage.
    pub fn announce(&self, notice: &Notice, output: &mut Output) -> Result<(), StateError> {
        let substream = of_no_source();
        let (report, metric) = (&notice.report, Anomaly::EVERY);
        let labels = &Names::from(&report.labels);
        let whole = Candidate {
            names: [&report.group, &report.entity],
            metric,
            priority: report.priority,
            is_ratio: false,
            labels,
        };
        let routes = self.routes.of(&[whole]);
        let routed = routes.into_iter().filter(|route| !route.channels.is_empty()).map(|route| {
            (
                self.partition_of(route.name.as_bytes()),
                RoutedNotice::new(route.name.clone(), &substream, notice.clone()),
            )
        });
        output.reports.push(notice.report.clone());
        output.notices.extend((notice.report.status != ReportStatus::Resolved).then(|| notice.clone()));
        Sender::default().send(routed, None, [0, self.partitions], output)
    }
}
