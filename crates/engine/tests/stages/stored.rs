//! What the stages store, and what comes of a value that is damaged or from a later release.

use std::collections::BTreeMap;
use std::sync::Arc;

use watchfire_engine_core::{
    Alert, Correlate, Detect, Dispatch, Intake, IntakeState, Origin, Output, Route, Settings, Stage,
};
use watchfire_state::{StateError, v2};
use watchfire_types::{Channel, build};

use crate::scenario::{host, settings};

type Stored = BTreeMap<String, Vec<u8>>;

struct Stages(Intake, Detect, Alert, Dispatch, Correlate);

impl Stages {
    fn new() -> Self {
        let mut settings: Settings = settings(vec![]);
        settings.routes.default = build!(Route { channels: vec![Channel::Email] });
        let settings = Arc::new(settings);
        let intake = Intake::new(Arc::clone(&settings), &settings.sources[0], 0, IntakeState::default());
        Self(
            intake,
            Detect::new(Arc::clone(&settings), 0),
            Alert::new(Arc::clone(&settings), 0),
            Dispatch::new(Arc::clone(&settings), 0),
            Correlate::new(settings, 0),
        )
    }

    /// Those minutes of a host in each group. It spikes at the minute that its group has.
    fn run(&mut self, minutes: std::ops::Range<i64>, groups: &[(&str, i64)]) -> Output {
        fn pass(stage: &mut impl Stage, output: &mut Output) {
            std::mem::take(&mut output.forward).iter().for_each(|(_, message)| stage.apply(message, output).unwrap());
            stage.flush(output).unwrap();
        }
        let mut output = Output::default();
        for (t, &(group, spike)) in minutes.flat_map(|t| groups.iter().map(move |group| (t, group))) {
            let more = if t == spike { 90.0 } else { 0.0 };
            let mut event = host("a", t, &[("cpu", more), ("mem", more)]);
            event.group = group.into();
            self.0.push(&event, Origin { offset: 0, key: None, bytes: None }, None, &mut output).unwrap();
        }
        self.0.flush(1, &mut output).unwrap();
        pass(&mut self.1, &mut output);
        pass(&mut self.2, &mut output);
        pass(&mut self.4, &mut output);
        pass(&mut self.3, &mut output);
        output
    }
}

/// The values that have changed. One that is deleted is empty.
fn save(stage: &mut impl Stage) -> Stored {
    let mut stored = Stored::new();
    stage
        .save(&mut |key, value| {
            drop(stored.insert(String::from_utf8_lossy(key).into(), value.unwrap_or_default().into()))
        })
        .unwrap();
    stage.saved();
    stored
}

fn load<S: Stage>(stored: &Stored) -> Result<S, StateError> {
    S::load(stored.iter().map(|(key, value)| (key.clone().into(), value.clone())).collect())
}

#[test]
fn each_group_and_route_has_a_key_that_is_written_only_when_it_changes() {
    let mut stages = Stages::new();
    stages.run(0..203, &[("cdn", 200), ("db", 200)]);
    let mut stored = save(&mut stages.2);
    assert_eq!(Vec::from_iter(stored.keys()), ["group/cdn", "group/db", "head"]);
    assert_eq!(Vec::from_iter(save(&mut stages.3).keys()), ["head", "route/default"]);
    stages.run(203..230, &[("cdn", 0), ("db", 0)]);
    stages.run(230..232, &[("db", 0)]);
    save(&mut stages.2);
    stages.run(232..234, &[("db", 0)]);
    assert_eq!(Vec::from_iter(save(&mut stages.2).keys()), ["group/db", "head"]);

    assert!(load::<Alert>(&stored).is_ok());
    stored.remove("group/db");
    assert!(matches!(load::<Alert>(&stored), Err(StateError::Incomplete(_))));
}

/// After 200 minutes of one host, with a change to the stored detector of its `cpu`.
fn changed(change: impl Fn(&mut v2::DetectorState)) -> Result<Stages, StateError> {
    let mut stages = Stages::new();
    stages.run(0..200, &[("cdn", -1)]);
    let mut stored = save(&mut stages.1);
    let bytes = stored.iter_mut().find(|(key, _)| *key != "head").unwrap().1;
    let mut entity: v2::Entity = watchfire_state::read(&std::mem::take(bytes)).unwrap();
    change(&mut entity.table.series[0].online);
    watchfire_state::write(&entity, bytes).unwrap();
    stages.1 = load(&stored)?;
    Ok(stages)
}

#[test]
fn a_damaged_detector_costs_its_series_one_warm_up_and_no_other() {
    for change in [|state: &mut Vec<u8>| state.truncate(40), |state: &mut Vec<u8>| state.push(0)] {
        let mut stages = changed(|detector| change(&mut detector.state)).unwrap();
        let counts = stages.1.series_counts();
        assert_eq!((stages.1.damaged_detectors(), counts.warming, counts.ready), (1, 1, 1));
        let mut found = |minutes, spike| {
            let open =
                stages.run(minutes, &[("cdn", spike)]).anomalies.into_iter().filter(|anomaly| anomaly.end.is_none());
            Vec::from_iter(open.map(|anomaly| anomaly.metric))
        };
        assert_eq!(found(200..300, 201), ["mem"]);
        assert_eq!(found(300..500, 490), ["cpu", "mem"]);
    }
}

#[test]
fn a_detector_of_a_later_release_is_an_error_and_is_not_thrown_away() {
    assert_eq!(changed(|detector| detector.version = Some(200)).err(), Some(StateError::Version(200)));
    assert!(matches!(changed(|detector| detector.name = "oracle".into()), Err(StateError::Unsupported(_))));
}
