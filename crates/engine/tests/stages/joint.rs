//! A host is judged as a whole.

use serde_json::{Map, Value};
use watchfire_engine_core::{Output, Rule, Settings, Subscription};
use watchfire_types::{Filter, Observation, build};

use crate::scenario::*;

const STEP: i64 = 5 * MINUTE;
const STEPS_A_DAY: i64 = 288;

/// A host with so many series, of which the first has that name. `offset` takes a series' number and the step.
pub(crate) fn wide(first: &str, series: usize, steps: i64, offset: impl Fn(usize, i64) -> f64) -> Vec<Observation> {
    let names = Vec::from_iter((0..series).map(|at| if at == 0 { first.into() } else { format!("m{at}") }));
    let event = |t| {
        let metrics =
            names.iter().enumerate().map(|(at, name)| (name.clone(), Value::from(calm(name, t) + offset(at, t))));
        host_at("h", START + t * STEP, Map::from_iter(metrics).into())
    };
    (0..steps).map(event).collect()
}

/// Each series but the first has a burst of two steps about once in two days, of 10 to 30.
pub(crate) fn restless(series: usize, t: i64) -> f64 {
    let mut random = fastrand::Rng::with_seed((series as u64) << 32 | (t / 2) as u64);
    if series > 0 && random.u32(..288) == 0 { 10.0 + 20.0 * random.f64() } else { 0.0 }
}

fn judged(rules: Vec<Rule>, events: &[Observation]) -> Output {
    let settings = build!(Settings { max_series: 10_000, ..settings(rules) });
    run_in_batches(with_step(STEP, settings), events.to_vec(), 50)
}

/// The steps of the mails from that one on.
fn mails(output: &Output, from: i64) -> Vec<i64> {
    let steps = output.notices.iter().map(|notice| (notice.report.time.0 - START) / STEP - 1);
    steps.filter(|&step| step >= from).collect()
}

#[test]
fn false_reports_do_not_grow_with_the_number_of_series() {
    let alone = build!(Rule { duration: Some(2), instant_severity: Some(2.0) });
    for (series, least_alone) in [(40, 10), (200, 30)] {
        let events = wide("m0", series, 6 * STEPS_A_DAY, restless);
        let [joint, alone] = [vec![], vec![alone.clone()]].map(|rules| mails(&judged(rules, &events), 2 * STEPS_A_DAY));
        assert!(joint.len() <= 2 && alone.len() >= least_alone, "{series}: {joint:?}, {}", alone.len());
    }
}

#[test]
fn what_is_held_back_is_filtered_with_its_evidence() {
    let output = judged(vec![], &wide("m0", 40, 3 * STEPS_A_DAY, restless));
    let held = Vec::from_iter(output.filtered.iter().filter(|filtered| filtered.reason == Filter::Concurrency));
    assert!(held.len() > 5 && held.iter().all(|it| it.explanation.contains("of the evidence that it takes")));
}

#[test]
fn a_severe_fault_in_one_series_gets_through_and_sooner_if_that_is_important() {
    for (name, within) in [("latency", 0), ("m0", 3)] {
        let events =
            wide(name, 200, 1000, |series, t| restless(series, t) + during(t, 900..920, [100.0, 0.0][series.min(1)]));
        let output = judged(vec![], &events);
        assert!(
            matches!(mails(&output, 880)[..], [step] | [step, _] if (900..=900 + within).contains(&step)),
            "{name}: {:?}",
            mails(&output, 0)
        );
        let report = &output.notices.last().unwrap().report;
        assert!(report.anomalies.iter().any(|anomaly| anomaly.metric == name), "{}", report.summary);
    }
}

#[test]
fn a_fault_that_is_too_mild_for_any_one_series_is_found_in_many_and_lasts_as_one_report() {
    let events = |series| wide("m0", series, 1000, |_, t| during(t, 900..912, 1.3));
    assert_eq!(mails(&judged(vec![], &events(1)), 0), [0; 0]);
    let output = judged(vec![], &events(40));
    assert_eq!(mails(&output, 0)[0], 901);
    let (first, last) = (&output.reports[0], output.reports.last().unwrap());
    assert!(first.id == last.id && last.time.0 > START + 912 * STEP, "{:?}", mails(&output, 0));
    assert!(first.reasons.iter().any(|reason| reason.starts_with("Taken as a whole, h is more unusual")));
}

#[test]
fn a_nightly_job_on_several_series_is_learned_and_the_same_load_at_noon_is_reported() {
    let is_loaded = |t: i64| (36..38).contains(&(t % STEPS_A_DAY)) || (0..2).contains(&(t - 9 * STEPS_A_DAY - 144));
    let load = |series: usize, t| if series < 6 && is_loaded(t) { calm("job", t / 2) * 2.0 } else { 0.0 };
    let output = judged(vec![], &wide("m0", 20, 10 * STEPS_A_DAY, load));
    assert_eq!(mails(&output, 4 * STEPS_A_DAY), [9 * STEPS_A_DAY + 144]);
}

#[test]
fn sensitivity_trades_recall_for_quiet_in_a_rule_and_in_a_subscription() {
    let events = wide("m0", 40, 6 * STEPS_A_DAY, restless);
    let count = |rules| mails(&judged(rules, &events), 0).len();
    let [low, usual, high] = [0.5, 1.0, 5.0].map(|times| count(vec![build!(Rule { sensitivity: Some(times) })]));
    assert!(low <= usual && usual == count(vec![]) && high > usual + 2, "{low}, {usual}, {high}");
    let subscription = build!(Subscription { group: "*".into(), entity: "*".into(), sensitivity: Some(5.0) });
    assert_eq!(count(settings(vec![]).subscribed([&subscription].into_iter()).rules), high);
}

#[test]
fn a_series_that_is_judged_alone_has_its_default_severity_divided_by_the_sensitivity() {
    let events = wide("m0", 1, 500, |_, t| during(t, 400..403, 6.0));
    let count = |rule: Rule| mails(&judged(vec![build!(Rule { duration: Some(2), ..rule })], &events), 0).len();
    assert_eq!(count(Rule::default()), 1);
    assert_eq!(count(build!(Rule { sensitivity: Some(0.1) })), 0);
    assert_eq!(count(build!(Rule { sensitivity: Some(0.1), severity: Some(0.6) })), 1);
}
