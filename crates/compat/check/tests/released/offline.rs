//! Reading, detecting, judging, tuning and rendering, with no broker.

use std::sync::Arc;

use jiff::tz::TimeZone;
use serde_json::json;
use watchfire_detectors::{DetectorKind, Step};
use watchfire_engine::{
    Alert, Detect, Intake, IntakeState, Origin, Output, Pipeline, Route, Routes, Settings, Source, Stage,
};
use watchfire_events::{Channel, Content, Observation, Reason, ReportStatus, Time, avro, json};
use watchfire_rollout::{Fits, Health, Kind, Rollout, Watch};
use watchfire_tuner::{History, Knowledge, Observer, Plan};

const START: i64 = 1_767_225_600_000;

/// It spikes at the minute 60.
fn cpu(minute: i64) -> f64 {
    if minute == 60 { 95.0 } else { (20 + minute * 7 % 3) as f64 }
}

pub(crate) fn events() -> impl Iterator<Item = Observation> {
    (0..100).map(|minute| {
        let text = json!({"service": "cdn", "host": "a", "timestamp": START + minute * 60_000, "metrics": {"cpu": cpu(minute)}});
        let mut event = Observation::default();
        json::decode(text.to_string().as_bytes(), &mut event).unwrap();
        event
    })
}

pub(crate) fn settings() -> Settings {
    let routes = Routes { listed: Vec::new(), default: Route { channels: vec![Channel::Email], ..Route::default() } };
    Settings { sources: vec![Source { name: "in".into(), ..Source::default() }], routes, ..Settings::default() }
}

#[test]
fn a_pipeline_gives_a_report_that_can_be_rendered_and_written_as_avro() {
    let mut pipeline = Pipeline::new(settings());
    pipeline.output.points = Some(Vec::new());
    events().for_each(|event| pipeline.push(0, &event, 0, None).unwrap());
    pipeline.finish().unwrap();
    let Output { reports, parcels, points, samples, .. } = pipeline.output;
    assert_eq!(
        Vec::from_iter(reports.iter().map(|report| report.status)),
        [ReportStatus::Firing, ReportStatus::Resolved]
    );
    assert_eq!((points.unwrap().len(), samples), (100, 100));
    let Content::Notice(notice) = &parcels[0].1.content else { panic!("{parcels:?}") };
    assert!(watchfire_notify::letter(notice, &TimeZone::UTC).unwrap().contains("cpu"));
    let bytes = avro::Encoder::bare(avro::REPORT).unwrap().event(&reports[0]).unwrap();
    assert_eq!(avro::WriterSchema::parse(avro::REPORT, &[]).unwrap().decode_value(&bytes).unwrap()["entity"], "a");
    assert_eq!(json::decode(b"{", &mut Observation::default()).unwrap_err().reason, Reason::Unreadable);
}

/// Saves and loads the stage before each message.
fn pass<S: Stage>(settings: &Arc<Settings>, output: &mut Output) -> S {
    let (mut stage, mut stored) = (S::new(Arc::clone(settings), 0), std::collections::BTreeMap::new());
    for (_, message) in std::mem::take(&mut output.forward) {
        stage.save(&mut |key, value| drop(stored.insert(key.to_vec(), value.map(Vec::from)))).unwrap();
        stage =
            S::load(stored.iter().filter_map(|(key, value)| Some((key.clone(), value.clone()?))).collect()).unwrap();
        stage.apply(&message, output).and_then(|()| stage.flush(output)).unwrap();
    }
    stage
}

#[test]
fn stages_are_driven_saved_and_loaded_one_by_one() {
    let (settings, mut output) = (Arc::new(settings()), Output::default());
    let mut intake = Intake::new(Arc::clone(&settings), &settings.sources[0], 0, IntakeState::default());
    for event in events() {
        intake.push(&event, Origin { offset: 0, key: None, bytes: None }, None, &mut output).unwrap();
        intake.flush(1, &mut output).unwrap();
    }
    assert_eq!(intake.state().clock, Some(START + 99 * 60_000));
    assert_eq!(pass::<Detect>(&settings, &mut output).census().ready, 1);
    let stored = postcard::to_stdvec(&pass::<Alert>(&settings, &mut output)).unwrap();
    assert_eq!(output.reports.len(), 2);
    assert_eq!(postcard::to_stdvec(&postcard::from_bytes::<Alert>(&stored).unwrap()).unwrap(), stored);
}

#[test]
fn detectors_flag_a_spike_after_they_are_loaded() {
    for kind in ["auto", "mmd", "alertiger"].map(|name| name.parse::<DetectorKind>().unwrap()) {
        let mut detector = kind.build(Step::MINUTE);
        (0..60).for_each(|minute| _ = detector.observe(minute, cpu(minute)));
        assert!(kind.load(&detector.save().unwrap()).unwrap().observe(60, cpu(60)).unwrap().is_anomaly(), "{kind:?}");
    }
    let mut watch = Watch::new(Kind::HoltWinters, Step::DAY, [1, 0]);
    (100..300).for_each(|day| _ = watch.observe(day, vec![cpu(day)], Vec::new()));
    let mut loaded: Watch = postcard::from_bytes(&postcard::to_stdvec(&watch).unwrap()).unwrap();
    assert!(loaded.observe(300, vec![95.0], Vec::new()).unwrap()[0].is_anomaly());
}

#[test]
fn a_rollout_that_doubles_its_target_is_unhealthy() {
    let request = json!({"change_at": Time(START + 900 * 60_000), "step": "1m", "monitors": [{"targets": ["cpu"]}]});
    let rollout = Rollout::from_json(request.to_string().as_bytes()).unwrap();
    let values =
        (100..1000).map(|minute| (START + minute * 60_000, cpu(minute) * if minute < 900 { 1.0 } else { 2.0 }));
    let (samples, end) = ([("cpu".to_owned(), values.collect())].into(), Time(START + 1000 * 60_000));
    let (verdict, curves) = watchfire_rollout::judge(&rollout, samples, end, &Fits::default()).unwrap();
    assert_eq!(verdict.verdict, Health::Unhealthy);
    assert!(watchfire_notify::rollout_page("v2", &verdict, &curves, &TimeZone::UTC).unwrap().contains("cpu"));
}

#[test]
fn a_search_leaves_a_lesson() {
    struct Patient;
    impl Observer for Patient {
        fn goes_on(&self) -> bool {
            true
        }
    }
    let (mut history, mut knowledge) = (History::new(Step::MINUTE), Knowledge::default());
    (100..700).for_each(|minute| history.push(minute, cpu(minute)));
    let plan = Plan { detectors: vec!["auto".parse().unwrap()], trials: 2, ..Plan::default() };
    let outcome = watchfire_tuner::tune(&history, &plan, &knowledge, &Patient).unwrap();
    assert_eq!(outcome.recommendations[0].setup.detector.name(), "auto");
    let empty = knowledge.to_bytes().unwrap().len();
    knowledge.learn("cpu", outcome.lesson.unwrap());
    assert!(Knowledge::from_bytes(&knowledge.to_bytes().unwrap()).unwrap().to_bytes().unwrap().len() > empty);
}
