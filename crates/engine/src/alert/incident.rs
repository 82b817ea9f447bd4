//! One entity's anomalies, and the report on them: it fires once, is updated on real change, and resolves.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use watchfire_events::{Filter, Filtered, Notice, Pattern, Report, ReportStatus, Time, words};

use super::wording;
use crate::Output;
use crate::output::content_id;
use crate::wire::signal::{Change, Signal, by_urgency};

const MAX_LISTED: usize = 500;
const MAX_CHARTS: usize = 4;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Incident {
    /// The open anomalies, and the closed ones that the report told of; by metric and id.
    anomalies: BTreeMap<(String, String), Tracked>,
    /// How many series the entity has in each source.
    series: BTreeMap<String, u32>,
    firing: Option<Firing>,
}

#[derive(Serialize, Deserialize)]
struct Tracked {
    change: Change,
    standing: Standing,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Standing {
    New,
    /// Recorded as filtered. It is still reported if it passes later.
    Held,
    Reported,
}

#[derive(Serialize, Deserialize)]
struct Firing {
    id: String,
    start: Time,
    revision: i64,
    /// How many metrics, and what highest severity, the last event and the last notice had.
    told: (usize, f64),
    noticed: (usize, f64),
}

impl Tracked {
    fn is_open(&self) -> bool {
        self.change.anomaly.end.is_none()
    }
}

impl Incident {
    pub(super) fn is_over(&self) -> bool {
        self.anomalies.is_empty()
    }

    /// Takes the entity's signals for one step.
    pub(super) fn apply(&mut self, signals: &[Signal], traffic_ratio: Option<f64>, output: &mut Output) {
        for signal in signals {
            self.series.insert(signal.lane.source.clone(), signal.series);
            signal.changes.iter().for_each(|change| self.track(change));
        }
        if self.is_over() {
            return;
        }
        let open = self.anomalies.values().filter(|tracked| tracked.is_open());
        let deviating = open.filter(|tracked| tracked.change.anomaly.pattern != Pattern::NoData).count();
        let concurrency = (deviating as f64 / f64::from(self.series.values().sum::<u32>().max(1))).min(1.0);
        self.filter(concurrency, traffic_ratio, output);
        self.report(&signals[0], concurrency, traffic_ratio, output);
    }

    fn track(&mut self, change: &Change) {
        let key = (change.anomaly.metric.clone(), change.anomaly.id.clone());
        let standing = self.anomalies.remove(&key).map_or(Standing::New, |tracked| tracked.standing);
        if change.anomaly.end.is_none() || standing == Standing::Reported {
            self.anomalies.insert(key, Tracked { change: change.clone(), standing });
        }
    }

    /// The concurrency and traffic-ratio filters, and grouping (AlerTiger 3.3.1 and 3.3.2).
    fn filter(&mut self, concurrency: f64, traffic_ratio: Option<f64>, output: &mut Output) {
        let mut in_set = BTreeMap::<u64, u32>::new();
        for (set, _) in self.anomalies.values().filter(|t| t.is_open()).filter_map(|t| t.change.gates.quorum) {
            *in_set.entry(set).or_default() += 1;
        }
        let mut joined = Vec::new();
        for ((metric, _), tracked) in self.anomalies.iter_mut().filter(|(_, t)| t.standing != Standing::Reported) {
            let gates = &tracked.change.gates;
            let short =
                gates.quorum.map(|(set, needed)| (in_set[&set], needed)).filter(|(found, needed)| found < needed);
            let (reason, explanation) = if concurrency < gates.concurrency {
                let [share, least] = [concurrency, gates.concurrency].map(words::percent);
                (Filter::Concurrency, format!("{share} of the entity's series were anomalous; it takes {least}"))
            } else if let Some(ratio) = traffic_ratio.filter(|&ratio| ratio < gates.traffic_ratio) {
                let [share, least] = [ratio, gates.traffic_ratio].map(words::percent);
                (Filter::TrafficRatio, format!("the model served {share} of its product's traffic; it takes {least}"))
            } else if let Some((found, needed)) = short {
                (Filter::Grouping, format!("{found} of its rule's metrics were anomalous at once; it takes {needed}"))
            } else {
                tracked.standing = Standing::Reported;
                joined.push(metric.clone());
                continue;
            };
            if std::mem::replace(&mut tracked.standing, Standing::Held) == Standing::New {
                output.filtered.push(Filtered { reason, explanation, anomaly: tracked.change.anomaly.clone() });
            }
        }
        // A metric that flaps is listed once, with its latest anomaly.
        if !joined.is_empty() {
            self.anomalies.retain(|(metric, _), tracked| tracked.is_open() || joined.binary_search(metric).is_err());
        }
    }

    fn report(&mut self, signal: &Signal, concurrency: f64, traffic_ratio: Option<f64>, output: &mut Output) {
        let reported = self.anomalies.values().filter(|tracked| tracked.standing == Standing::Reported);
        let mut changes: Vec<&Change> = reported.map(|tracked| &tracked.change).collect();
        changes.sort_by(|a, b| by_urgency(&a.anomaly, &b.anomaly));
        let Some(first) = changes.iter().map(|change| &change.anomaly).min_by_key(|a| (a.start, &a.id)) else { return };
        let rank = changes.iter().map(|change| change.anomaly.severity).fold(0.0, f64::max);
        let size = (changes.len(), rank);

        let firing = self.firing.get_or_insert_with(|| Firing {
            id: content_id(&["report", &first.id], first.start),
            start: first.start,
            revision: 0,
            told: size,
            noticed: (0, 0.0),
        });
        let status = if firing.revision == 0 {
            ReportStatus::Firing
        } else if changes[0].anomaly.end.is_some() {
            ReportStatus::Resolved
        } else if size.0 > firing.told.0 || size.1 >= 3.0 * firing.told.1 {
            ReportStatus::Updated
        } else {
            return;
        };
        (firing.revision, firing.told) = (firing.revision + 1, size);
        let anomalies: Vec<_> = changes.iter().take(MAX_LISTED).map(|change| change.anomaly.clone()).collect();
        let report = Report {
            id: firing.id.clone(),
            status,
            revision: firing.revision,
            group: signal.group.clone(),
            entity: signal.entity.clone(),
            labels: signal.labels.pairs().map(|(name, value)| (name.into(), value.into())).collect(),
            start: firing.start,
            time: Time(signal.time),
            summary: wording::summary(&changes, status),
            rank,
            traffic_ratio,
            concurrency,
            anomalies,
        };
        // A person hears again when the incident has doubled in breadth or tripled in severity. So an
        // incident that spreads to a hundred metrics one by one is seven mails at most.
        if status != ReportStatus::Updated || size.0 >= 2 * firing.noticed.0 || size.1 >= 3.0 * firing.noticed.1 {
            firing.noticed = size;
            let charts = changes.iter().filter_map(|change| Some((change.anomaly.id.clone(), change.chart.clone()?)));
            output.notices.push(Notice {
                reasons: wording::reasons(&report, changes[0], signal.lane.step),
                report: report.clone(),
                kind: signal.lane.kind,
                charts: charts.take(MAX_CHARTS).collect(),
            });
        }
        output.reports.push(report);
        if status == ReportStatus::Resolved {
            self.firing = None;
            self.anomalies.retain(|_, tracked| tracked.is_open());
        }
    }
}
