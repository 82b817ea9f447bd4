//! A periodic monitor's alerts: one report for each anomalous stretch, however often it is seen again.

use std::collections::BTreeMap;

use watchfire_rollout_core::{Curve, Finding, Health, Stretch, Verdict};
use watchfire_state::{Persist, v2};
use watchfire_types::{
    Anomaly, AnomalyStatus, Chart, Evidence, Kind, Notice, Pattern, Priority, Report, ReportStatus, Time, build, words,
};

use super::RegisteredMonitor;

const MAX_ALERTS: u32 = 5;
/// A stretch that begins within this many steps of the last one goes on with it.
const QUIET_STEPS: i64 = 10;
/// An alert fires for at least this long, so that a stretch which was over when it was found is still heard of.
const LEAST_FIRING: i64 = 300_000;
/// A plot starts this many steps before its stretch, and ends this many after its start at the latest.
const PLOTTED: [i64; 2] = [120, 240];

/// What has been said of one monitor.
#[derive(Clone, Debug, Default, PartialEq, Persist)]
#[persist(v2::MonitorProgress)]
pub(crate) struct Progress {
    /// Tells the monitor from an earlier one with its id.
    pub(crate) begun: Time,
    /// The last verdict on the topic.
    pub(crate) health: Option<Health>,
    pub(crate) is_done: bool,
    alerts: u32,
    /// By metric, the end of the last stretch that has had its alert.
    until: BTreeMap<String, Time>,
    /// The reports that fire. Each one's anomaly has the end of its stretch so far.
    firing: Vec<Report>,
}

impl Progress {
    /// Starts on a monitor, and resolves what an earlier one with its id has left.
    pub(crate) fn restart(&mut self, begun: Time, now: Time) -> Vec<Notice> {
        std::mem::replace(self, Self { begun, ..Self::default() })
            .firing
            .into_iter()
            .map(|report| resolved(report, true, now))
            .collect()
    }

    /// Whether it has had all its alerts, and they are over.
    pub(crate) fn is_spent(&self, monitor: &RegisteredMonitor) -> bool {
        self.alerts >= max_alerts(monitor) && self.firing.is_empty()
    }

    /// Takes a verdict, and gives the reports that it fires and resolves. A silenced stretch waits.
    pub(crate) fn take(
        &mut self,
        monitor: &RegisteredMonitor,
        (verdict, curves): &(Verdict, Vec<Curve>),
        is_silenced: impl Fn(&Anomaly) -> bool,
        now: Time,
    ) -> Vec<Notice> {
        let quiet = QUIET_STEPS * curves.first().map_or(0, |curve| curve.chart.step_millis);
        let mut stretches: Vec<(usize, &Finding, &Stretch)> = verdict
            .findings
            .iter()
            .enumerate()
            .flat_map(|(at, finding)| finding.stretches.iter().map(move |s| (at, finding, s)))
            .collect();
        stretches.sort_by_key(|(.., stretch)| stretch.start);
        let mut notices = Vec::new();
        for (index, finding, stretch) in stretches {
            let (metric, start, end) = (&stretch.metrics[0], stretch.start, stretch.end);
            let touches = |report: &&mut Report| {
                report.start.0 - quiet <= end.0 && report.anomalies[0].end >= Some(Time(start.0 - quiet))
            };
            let told = self.until.get(metric).copied();
            if let Some(report) = self.firing.iter_mut().find(touches) {
                report.anomalies[0].end = report.anomalies[0].end.max(Some(end));
                self.until.insert(metric.clone(), told.map_or(end, |told| told.max(end)));
                continue;
            } else if told.is_some_and(|told| end.0 <= told.0 + quiet) {
                continue;
            }
            let mut report = report(monitor, finding, stretch, self.alerts, now);
            let others =
                verdict.findings.iter().filter(|it| it.verdict == Health::Unhealthy && !std::ptr::eq(*it, finding));
            report.reasons.extend(others.map(|other| format!("Also unhealthy: {}.", other.summary)));
            if self.alerts < max_alerts(monitor) && !is_silenced(&report.anomalies[0]) {
                let curve = curves
                    .iter()
                    .find(|curve| curve.finding == Some(index) && curve.chart.metric == stretch.metrics[0]);
                let charts = curve.map(|curve| (report.anomalies[0].id.clone(), about(&curve.chart, stretch.start)));
                notices.push(build!(Notice {
                    report: report.clone(),
                    kind: Kind::Server,
                    charts: charts.into_iter().collect(),
                }));
                report.anomalies[0].end = Some(stretch.end);
                self.alerts += 1;
                self.until.insert(metric.clone(), end);
                self.firing.push(report);
            }
        }
        // Metrics that cannot be had, or have stopped, say nothing of an end.
        let seen = curves
            .iter()
            .filter(|curve| curve.finding.is_some())
            .filter_map(|curve| {
                Some(curve.chart.points[curve.scores.iter().rposition(|score| !score.is_nan())?].time.0)
            })
            .min();
        let is_over = |report: &Report| {
            report.anomalies[0].end.map(|end| end.0 + quiet) < seen && now.0 - report.time.0 >= LEAST_FIRING
        };
        // One that the last verdict has only just fired must stand for a moment, to be heard.
        let ended = self.firing.extract_if(.., |report| (verdict.retired && report.time < now) || is_over(report));
        notices.extend(ended.map(|report| resolved(report, verdict.retired, now)));
        self.is_done = verdict.retired && self.firing.is_empty();
        notices
    }
}

fn max_alerts(monitor: &RegisteredMonitor) -> u32 {
    monitor.rollout.periodic.as_ref().and_then(|periodic| periodic.max_alerts).unwrap_or(MAX_ALERTS)
}

fn about(chart: &Chart, start: Time) -> Chart {
    let times = start.0 - PLOTTED[0] * chart.step_millis..=start.0 + PLOTTED[1] * chart.step_millis;
    let points = chart.points.iter().filter(|point| times.contains(&point.time.0)).copied().collect();
    build!(Chart { metric: chart.metric.clone(), step_millis: chart.step_millis, points })
}

fn report(
    RegisteredMonitor { rollout, begun, .. }: &RegisteredMonitor,
    finding: &Finding,
    stretch: &Stretch,
    number: u32,
    now: Time,
) -> Report {
    let id = |what: &str| {
        format!("{:016x}", xxhash_rust::xxh3::xxh3_64(format!("{what}/{}/{begun}/{number}", rollout.id).as_bytes()))
    };
    let [value, expected] = stretch.spelled();
    let (metric, group) = (&stretch.metrics[0], if rollout.service.is_empty() { "rollouts" } else { &rollout.service });
    let given =
        if finding.context.is_empty() { String::new() } else { format!(" given {}", finding.context.join(", ")) };
    let anomaly = build!(Anomaly {
        id: id("anomaly"),
        status: AnomalyStatus::Open,
        group: group.into(),
        entity: rollout.subject(),
        metric: metric.clone(),
        start: stretch.start,
        end: None,
        pattern: if stretch.steps > 12 { Pattern::LevelShift } else { Pattern::Spike },
        severity: stretch.score / 2.0,
        value: Some(stretch.value),
        expected: Some(stretch.expected),
        lower: Some(stretch.lower),
        upper: Some(stretch.upper),
        detector: finding.monitor.clone(),
        steps: stretch.steps.into(),
        importance: None,
        evidence: Evidence::Shift,
        // A rollout that is going wrong cannot wait for a digest, and `max_alerts` is its budget.
        priority: Priority::P1,
        granularity: 1,
        feature: None,
        note: Some(format!("Its mean is {value}, where about {expected} is expected{given}.")),
    });
    let change = rollout.change_at.unwrap_or(*begun).timestamp().strftime("%Y-%m-%d %H:%M:%S UTC");
    let (summary, reasons) = if finding.effect.is_some() {
        let summary = format!("{} is unhealthy: {}", rollout.subject(), finding.summary);
        let steps = words::count(stretch.steps, "step");
        (
            summary,
            vec![
                format!("Both sides were compared for {steps} after the change at {change}."),
                format!("{}.", finding.model),
            ],
        )
    } else {
        let (flagged, learned) = (words::count(stretch.steps, "step"), words::count(finding.steps_before, "step"));
        let reasons = vec![
            format!("The monitor {} flagged {flagged} after the change at {change}.", finding.monitor),
            format!("It learned from {learned} before the change. {}.", finding.model),
        ];
        let subject = rollout.subject();
        (
            format!(
                "{subject} is unhealthy since its rollout: {metric} is {value}, where about {expected} is expected"
            ),
            reasons,
        )
    };
    build!(Report {
        id: id("report"),
        status: ReportStatus::Firing,
        revision: 1,
        group: group.into(),
        entity: rollout.subject(),
        labels: [(Report::ROLLOUT.into(), rollout.id.clone())].into(),
        start: stretch.start,
        time: now,
        summary,
        rank: watchfire_engine_core::Weights::default().rank(&anomaly),
        traffic_ratio: None,
        concurrency: 0.0,
        reasons,
        anomalies: vec![anomaly],
        priority: Priority::P1,
        other_entities: 0,
        stands_for: Vec::new(),
        model: None,
    })
}

fn resolved(mut report: Report, is_retired: bool, now: Time) -> Notice {
    let (host, metric) = (&report.entity, &report.anomalies[0].metric);
    report.summary = if is_retired {
        format!("{host}: the monitor of its rollout has retired")
    } else {
        format!("{host}: {metric} is as expected again")
    };
    report.anomalies[0].status = AnomalyStatus::Closed;
    let report =
        build!(Report { status: ReportStatus::Resolved, revision: 2, time: now, reasons: Vec::new(), ..report });
    build!(Notice { report, kind: Kind::Server, charts: Vec::new() })
}

#[cfg(test)]
mod tests {
    use watchfire_rollout_core::{Fits, Rollout, judge};

    use super::*;

    #[test]
    fn a_stretch_alerts_once_resolves_when_it_is_over_and_the_alerts_run_out() {
        let rollout = br#"{"host": "h", "change_at": "1970-01-01T01:00:00Z", "monitors": [{"targets": ["x"]}], "periodic": {"max_alerts": 2}}"#;
        let monitor = RegisteredMonitor {
            rollout: Rollout::from_json(rollout).unwrap(),
            begun: Time(0),
            retires_at: Time(i64::MAX),
        };
        let value = |minute: i64| {
            if [70..80, 84..86, 120..125, 160..165].iter().any(|bad| bad.contains(&minute)) { 9.0 } else { 5.0 }
        };
        let (mut progress, mut told) = (Progress::default(), Vec::new());
        for minute in (61..200).step_by(3) {
            let (samples, now) = (
                [("x".into(), (0..minute).map(|at| (at * 60_000, value(at))).collect())].into(),
                Time(minute * 60_000),
            );
            let judged = judge(&monitor.rollout, samples, now, &Fits::default()).unwrap();
            let notices = progress.take(&monitor, &judged, |_| minute < 75, now);
            told.extend(
                notices.into_iter().map(|notice| {
                    format!("{minute} {} {}", notice.report.status.name(), notice.report.start.0 / 60_000)
                }),
            );
        }
        assert_eq!(told, ["76 firing 70", "100 resolved 70", "121 firing 120", "139 resolved 120"]);
        assert!(progress.is_spent(&monitor));
    }
}
