//! The life of an anomaly, and of the report on it.

use watchfire_engine_core::{Output, Quorum, Rule};
use watchfire_types::ReportStatus::{Firing, Resolved, Updated};
use watchfire_types::{AnomalyStatus, Filter, Pattern, Time, build};

use crate::scenario::*;

/// Three metrics of one host, each raised by 30 during its range.
fn raised(rules: Vec<Rule>, ranges: [std::ops::Range<i64>; 3]) -> Output {
    let step =
        |t| host("h", t, &[0, 1, 2].map(|index| (["a", "b", "c"][index], during(t, ranges[index].clone(), 30.0))));
    run(settings(rules), (0..700).map(step))
}

#[test]
fn a_spike_opens_and_closes_under_one_id() {
    let output = raised(vec![], [300..304, 0..0, 0..0]);
    let [open, closed] = &output.anomalies[..] else { panic!("{:?}", output.anomalies) };
    assert_eq!((open.status, open.end, &open.id), (AnomalyStatus::Open, None, &closed.id));
    assert_eq!((closed.start, closed.end), (Time(START + 300 * MINUTE), Some(Time(START + 303 * MINUTE))));
    assert_eq!((closed.pattern, closed.steps), (Pattern::Spike, 4));
    assert_eq!(statuses(&output), [("h", Firing), ("h", Resolved)]);
    assert_eq!(
        (&output.reports[0].id, &output.reports[1].anomalies[..]),
        (&output.reports[1].id, &output.anomalies[1..])
    );
}

#[test]
fn a_series_that_settles_at_a_new_level_is_one_anomaly_which_closes_while_its_report_goes_on() {
    for detector in ["auto", "mmd"] {
        let output = raised(vec![build!(Rule { detector: detector.parse().ok() })], [300..700, 0..0, 0..0]);
        assert_eq!(opened(&output, MINUTE), [("h", "a", 300)], "{detector}");
        assert_eq!(output.anomalies[1].pattern, Pattern::LevelShift, "{detector}");
        assert_eq!(statuses(&output), [("h", Firing)], "{detector}");
    }
}

#[test]
fn a_report_is_updated_when_a_metric_joins_and_resolves_with_the_last() {
    let output = raised(vec![], [300..308, 304..310, 309..312]);
    assert_eq!(statuses(&output), [("h", Firing), ("h", Updated), ("h", Updated), ("h", Resolved)]);
    assert_eq!(output.reports.iter().map(|report| report.anomalies.len()).collect::<Vec<_>>(), [1, 2, 3, 3]);
    // Going from two metrics to three is on the topic, and no mail.
    assert_eq!(notices(&output).iter().map(|report| report.revision).collect::<Vec<_>>(), [1, 2, 4]);
}

#[test]
fn a_metric_that_flaps_within_an_incident_is_no_news_but_one_that_triples_is() {
    let flapping = |t| {
        host("h", t, &[("a", during(t, 300..314, 30.0)), ("b", during(t, 300..301, 30.0) + during(t, 310..311, 45.0))])
    };
    assert_eq!(statuses(&run(settings(vec![]), (0..400).map(flapping))), [("h", Firing), ("h", Resolved)]);

    let worsening = |t| host("h", t, &[("a", during(t, 300..308, 30.0) + during(t, 305..308, 200.0))]);
    let output = run(settings(vec![]), (0..400).map(worsening));
    assert_eq!(statuses(&output), [("h", Firing), ("h", Updated), ("h", Resolved)]);
    assert_eq!(output.anomalies.len(), 2);
}

#[test]
fn a_quorum_waits_for_all_or_k_of_its_metrics() {
    let quorum = |quorum, metrics| vec![build!(Rule { report_when: Some(quorum), ..metric(metrics) })];
    let fired = |output: &Output| output.reports.first().map(|report| (report.time.0 - START) / MINUTE - 1);
    let staggered = || [300..312, 303..312, 306..312];
    assert_eq!(fired(&raised(quorum(Quorum::AtLeast(1), &["*"]), staggered())), Some(300));
    assert_eq!(fired(&raised(quorum(Quorum::AtLeast(2), &["*"]), staggered())), Some(303));
    assert_eq!(fired(&raised(quorum(Quorum::All, &["*"]), staggered())), Some(306));
    assert_eq!(fired(&raised(quorum(Quorum::All, &["a", "b"]), staggered())), Some(303));

    let short = raised(quorum(Quorum::All, &["a", "b"]), [300..304, 400..404, 0..0]);
    assert_eq!((fired(&short), reasons(&short)), (None, vec![Filter::Grouping; 2]));
    // A metric outside the set reports by itself, and does not count towards the set.
    let outside = raised(quorum(Quorum::AtLeast(2), &["a", "b"]), [300..304, 0..0, 300..304]);
    assert_eq!(outside.reports[0].anomalies.iter().map(|anomaly| &anomaly.metric[..]).collect::<Vec<_>>(), ["c"]);
}

#[test]
fn an_anomaly_closes_when_its_metric_is_no_longer_sent() {
    let step = |t| {
        if t < 304 {
            host("h", t, &[("a", during(t, 300..304, 30.0)), ("b", 0.0)])
        } else {
            host("h", t, &[("b", 0.0)])
        }
    };
    let output = run(settings(vec![]), (0..320).map(step));
    let events = Vec::from_iter(output.anomalies.iter().map(|it| (it.pattern == Pattern::NoData, it.end.is_some())));
    assert_eq!(events, [(false, false), (false, true), (true, false)]);
    assert_eq!(statuses(&output), [("h", Firing), ("h", Updated)]);
}
