//! All that each release has stored opens whole. `tests/upgrade/golden.rs` says what an archive in `tests/golden`
//! holds.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::de::DeserializeOwned;
use watchfire_detectors_core::{DetectorKind, Network};
use watchfire_engine_core::{
    Alert, Depth, Detect, Dispatch, Features, Output, Query, QueryResult, Scope, Settings, Stage,
};
use watchfire_rollout_core::{Fits, Rollout, Verdict};
use watchfire_runtime::checkpoint::Values;
use watchfire_runtime::worker::Position;
use watchfire_state::{Migrate, Persist, decode, read, v2};
use watchfire_tuner_core::Knowledge;
use watchfire_types::{Anomaly, Content, Filtered, Notice, OutboxMessage, Report, Time};

use crate::control::Entry;
use crate::processors::sources::read_note;
use crate::rollouts::table;

struct Archive(tempfile::TempDir);

fn archives() -> Vec<Archive> {
    let unpack = |archive: std::io::Result<std::fs::DirEntry>| {
        let (folder, mut tar) = (tempfile::tempdir().unwrap(), std::process::Command::new("tar"));
        assert!(tar.arg("-xzf").arg(archive.unwrap().path()).current_dir(&folder).status().unwrap().success());
        Archive(folder)
    };
    let all = Vec::from_iter(
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/golden")).unwrap().map(unpack),
    );
    assert!(!all.is_empty());
    all
}

impl Archive {
    fn file(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.0.path().join(name)).unwrap()
    }

    /// Each one's partition, key and value, without tombstones. There is at least one.
    fn records(&self, topic: &str) -> Vec<(usize, Vec<u8>, Vec<u8>)> {
        let mut all: Vec<(_, _, Vec<u8>)> =
            serde_json::from_slice(&self.file(&format!("topics/{topic}.json"))).unwrap();
        all.retain(|(.., value)| !value.is_empty());
        assert!(!all.is_empty(), "{topic}");
        all
    }

    fn values<T>(&self, topic: &str, read: impl Fn(&[u8]) -> T) -> Vec<T> {
        self.records(topic).iter().map(|(.., value)| read(value)).collect()
    }

    fn decoded<T: Persist<Record: Migrate>>(&self, topic: &str) -> Vec<T> {
        self.values(topic, |value| decode(value).unwrap())
    }

    fn json<T: DeserializeOwned>(&self, topic: &str) -> Vec<T> {
        self.values(topic, |value| serde_json::from_slice(value).unwrap())
    }

    /// The values of the history topic whose keys have that kind.
    fn history(&self, kind: u8) -> Vec<Vec<u8>> {
        let all = Vec::from_iter(
            self.records("history").into_iter().filter(|(_, key, _)| key[8] == kind).map(|(.., value)| value),
        );
        assert!(!all.is_empty(), "{}", char::from(kind));
        all
    }

    /// Each partition's checkpoint. No value in an archive is large enough for a second chunk.
    fn checkpoints(&self, stage: &str) -> Vec<Values> {
        let mut all = BTreeMap::<usize, Values>::new();
        for (partition, key, value) in
            self.records(&format!("{stage}-changelog")).into_iter().filter(|(_, key, _)| key[0] != 0)
        {
            all.entry(partition).or_default().push((key.strip_suffix(&[0; 4]).unwrap().into(), value));
        }
        all.into_values().collect()
    }

    /// Each partition as it is after it has been loaded, saved over what it was loaded from, and loaded again.
    fn stages<S: Stage>(&self, stage: &str) -> Vec<S> {
        let reload = |values: Values| {
            let (first, mut stored) = (S::load(values.clone()).unwrap(), BTreeMap::from_iter(values));
            let mut put = |key: &[u8], value: Option<&[u8]>| match value {
                Some(value) => drop(stored.insert(key.into(), value.into())),
                None => drop(stored.remove(key)),
            };
            first.save(&mut put).unwrap();
            assert!(!stored.contains_key(&b"state"[..]) && first.damaged_detectors() == 0, "{stage}");
            S::load(stored.into_iter().collect()).unwrap()
        };
        self.checkpoints(stage).into_iter().map(reload).collect()
    }
}

#[test]
fn every_detector_is_warm_and_every_series_has_its_history() {
    for archive in archives() {
        let (mut found, settings) = (QueryResult::default(), Settings::default());
        let query =
            Query { scope: Scope::Search { group: None, text: String::new() }, depth: Depth::Points(None), limit: 100 };
        for detect in archive.stages::<Detect>("detect") {
            assert_eq!(detect.series_counts().warming, 0);
            found.merge(detect.answer(&query), query.limit);
        }
        let mut host = found.entities.into_iter().find(|view| view.entity == "b").unwrap();
        archive.history(b'p').iter().for_each(|page| _ = host.extend(page, &settings.zone()).unwrap());
        let series = host.series.iter().find(|series| series.metric == "lstm").unwrap();
        assert!(series.points.len() > 400 && series.points.iter().all(|point| (49.0..100.0).contains(&point.value)));

        let entities = archive.checkpoints("detect").into_iter().flatten().filter(|(key, _)| key != b"head");
        let states = entities.map(|(_, value)| read::<v2::Entity>(&value).unwrap()).flat_map(|entity| {
            entity.fitted.into_values().chain(entity.table.series.into_iter().map(|series| series.online))
        });
        let mut names = BTreeSet::new();
        for state in states {
            let (kind, version) = (state.name.parse::<DetectorKind>().unwrap(), state.version.unwrap_or(1));
            let detector = kind.load(version, state.tuning.is_some(), &state.state).unwrap();
            assert!(version < kind.version() || detector.save().unwrap() == *state.state, "{kind:?}");
            names.insert(state.name);
        }
        assert!(names.len() >= 14, "{names:?}");
    }
}

#[test]
fn the_firing_report_is_in_the_stages_the_outboxes_the_ledger_the_journal_and_the_history() {
    for archive in archives() {
        let (events, mut output) = (archive.json::<Report>("reports"), Output::default());
        let report = events.iter().find(|report| report.entity == "a").unwrap();
        for channel in ["email", "webhook", "alertmanager"] {
            let is_report = |message: &OutboxMessage| matches!(&message.content, Content::Notice(notice) if notice.report == *report);
            assert!(archive.decoded(&format!("{channel}-outbox")).iter().any(is_report), "{channel}");
        }
        assert!(archive.decoded::<Vec<Features>>("ledger").contains(&Features::of(report)));
        let lines = archive.values("journal", |line| read::<v2::JournalLine>(line).unwrap());
        assert!(
            lines
                .iter()
                .any(|line| matches!(line, v2::JournalLine::Report(summary) if summary.summary == report.summary))
        );
        assert!(archive.history(b'r').iter().all(|bytes| events.contains(&decode(bytes).unwrap())));
        assert!(archive.history(b'n').iter().all(|bytes| events.contains(&decode::<Notice>(bytes).unwrap().report)));
        assert!(
            archive
                .history(b'a')
                .iter()
                .all(|bytes| archive.json::<Anomaly>("anomalies").contains(&decode(bytes).unwrap()))
        );
        assert!(
            archive
                .history(b'f')
                .iter()
                .all(|bytes| archive.json::<Filtered>("filtered").contains(&decode(bytes).unwrap()))
        );

        let firing = |alert: &Alert| {
            let mut ids = Vec::new();
            let mut put = |key: &[u8], value: Option<&[u8]>| {
                let group = value.filter(|_| key.starts_with(b"group/")).map(|value| read::<v2::Group>(value).unwrap());
                ids.extend(
                    group
                        .into_iter()
                        .flat_map(|group| group.entities.into_values())
                        .flat_map(|alerts| alerts.reports.unwrap())
                        .map(|firing| firing.id),
                );
            };
            alert.save(&mut put).unwrap();
            ids
        };
        assert!(archive.stages::<Alert>("alert").iter().flat_map(firing).any(|id| id == report.id));
        archive.stages::<Dispatch>("dispatch").iter().for_each(|dispatch| dispatch.remind(Time(0), &mut output));
        let is_reminder =
            |content: &Content| matches!(content, Content::Reminder(all) if all.iter().any(|one| one.id == report.id));
        assert!(output.outbox.iter().any(|(_, message)| is_reminder(&message.content)));
    }
}

#[test]
fn messages_between_stages_queries_and_offsets_are_read() {
    fn apply<S: Stage>(archive: &Archive, topic: &str, settings: &Arc<Settings>) -> Output {
        let (mut stages, mut output) = (BTreeMap::new(), Output::default());
        for (partition, _, value) in archive.records(topic) {
            stages
                .entry(partition)
                .or_insert_with(|| S::new(Arc::clone(settings), partition as u32))
                .apply(&value, &mut output)
                .unwrap();
        }
        output
    }
    for archive in archives() {
        let (_, head) = archive.checkpoints("detect").remove(0).into_iter().find(|(key, _)| key == b"head").unwrap();
        let mut settings = Settings::from_record(read::<v2::DetectHead>(&head).unwrap().settings).unwrap();
        assert!(settings.tunes());
        // Fitting takes too long for a test.
        settings.rules.clear();
        let settings = Arc::new(settings);
        assert!(apply::<Detect>(&archive, "samples", &settings).samples > 10_000);
        apply::<Alert>(&archive, "signals", &settings);
        assert!(!apply::<Dispatch>(&archive, "notices", &settings).outbox.is_empty());
        archive.values("questions", |value| read::<v2::QueryMessage>(value).unwrap());

        let notes: BTreeMap<String, Vec<String>> = serde_json::from_slice(&archive.file("notes.json")).unwrap();
        assert!(read_note(&notes["intake"][0]).unwrap().watermark > Some(1_700_000_000_000));
        let copies = archive.decoded::<Position>("offsets");
        assert!(notes.values().flatten().all(|note| copies.iter().any(|copy| copy.note == *note)), "{notes:?}");
    }
}

#[test]
fn controls_monitors_and_public_events_are_read() {
    for archive in archives() {
        let kind = |value: &[u8]| match crate::entries::decode(value).unwrap().unwrap() {
            Entry::Silence(silence) => String::from(silence.matchers[0].clone()),
            Entry::Subscription(subscription) => subscription.recipients.concat(),
            Entry::Feedback(feedback) => format!("valid: {}", feedback.valid),
            Entry::Choice(choice) => format!("changed: {}", choice.setup().is_some()),
            Entry::WarmStart(_) | Entry::Reverted(_) | Entry::Accepted(_) | Entry::Resolved(_) | Entry::History(_) => {
                "more".into()
            }
        };
        let kinds = BTreeSet::from_iter(archive.values("control", kind));
        assert_eq!(Vec::from_iter(kinds), ["changed: true", "dba@example.com", "entity=c", "more", "valid: true"]);
        let monitors = archive.values("monitors", |value| crate::entries::decode(value).unwrap().unwrap());
        assert!(
            matches!(&monitors[..], [table::Entry::Monitor(monitor), table::Entry::Progress(_), ..] if monitor.rollout.host == "b")
        );
        assert_eq!(archive.json::<Verdict>("verdicts")[0].id, "v2");
        archive.values("statistics", |value| watchfire_formats::json::decode(value, &mut Default::default()).unwrap());
        assert_eq!(archive.values("dead", <[u8]>::to_vec), [b"{not json"]);
    }
}

#[test]
fn weights_knowledge_and_rollout_models_are_read_and_used() {
    for archive in archives() {
        let [weights, knowledge, models] =
            ["alertiger.weights", "tuning.knowledge", "rollout.models"].map(|name| archive.file(name));
        assert!(Network::from_bytes(&weights).unwrap().to_bytes().unwrap() == weights);
        assert!(Knowledge::from_bytes(&knowledge).unwrap().to_bytes().unwrap() == knowledge);
        let fits = Fits::from_bytes(&models).unwrap();
        assert!(fits.to_bytes().unwrap() == models);

        let text = String::from_utf8(archive.file("series.csv")).unwrap();
        let rows = text.lines().skip(1).filter_map(|line| line.split_once(','));
        let values =
            Vec::from_iter(rows.map(|(time, value)| (time.parse::<i64>().unwrap() * 1000, value.parse().unwrap())));
        let request = br#"{"change_at": "2026-01-01T09:00:00Z", "step": "1m", "monitors": [{"name": "holt-winters", "targets": ["cpu"]}]}"#;
        let (rollout, end) = (Rollout::from_json(request).unwrap(), Time(values[values.len() - 1].0));
        let (verdict, _) =
            watchfire_rollout_core::judge(&rollout, [("cpu".into(), values)].into(), end, &fits).unwrap();
        // A model that was not found in the file would have been added to it.
        assert_eq!((verdict.findings[0].steps_before, fits.to_bytes().unwrap().len()), (540, models.len()));
    }
}
