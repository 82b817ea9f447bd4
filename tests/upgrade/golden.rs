//! Packs all that the old release has stored into an archive for `tests/golden`.
//!
//! | In the archive | Holds |
//! |---|---|
//! | `topics/NAME.json` | Each record's partition, key and value. An empty value is a tombstone. |
//! | `notes.json` | For each stage, the note of each partition's committed offset |
//! | `state/` | One instance's sled folder |
//! | `alertiger.weights`, `rollout.models`, `tuning.knowledge` | What `train`, `rollout check` and `tune` write |

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::cluster::Cluster;
use crate::harness::peers::run;

const TOPICS: [&str; 22] = [
    "samples",
    "signals",
    "notices",
    "detect-changelog",
    "alert-changelog",
    "dispatch-changelog",
    "email-outbox",
    "webhook-outbox",
    "alertmanager-outbox",
    "ledger",
    "offsets",
    "control",
    "journal",
    "questions",
    "monitors",
    "history",
    "verdicts",
    "anomalies",
    "reports",
    "filtered",
    "dead",
    "statistics",
];
const STAGES: [(&str, &str); 5] =
    [("intake", "in"), ("detect", "samples"), ("alert", "signals"), ("dispatch", "notices"), ("rollout", "monitors")];

pub(crate) fn write(Cluster { kafka, instances: [service, _], .. }: &Cluster, archive: &Path) {
    std::fs::create_dir(service.path("topics")).unwrap();
    for topic in TOPICS {
        let mut records = Vec::from_iter(kafka.read(topic).into_iter().map(|it| (it.partition, it.key, it.value)));
        if topic.ends_with("changelog") {
            // As compaction leaves it.
            let last =
                BTreeMap::from_iter(records.into_iter().map(|(partition, key, value)| ((partition, key), value)));
            records = last.into_iter().map(|((partition, key), value)| (partition, key, value)).collect();
        } else if ["signals", "statistics"].contains(&topic) {
            // These are much alike from step to step, so the last are enough.
            let mut bytes = 0;
            let kept = records
                .iter()
                .rev()
                .take_while(|(.., value)| {
                    bytes += value.len();
                    bytes < 400_000
                })
                .count();
            records.drain(..records.len() - kept);
        }
        std::fs::write(service.path(&format!("topics/{topic}.json")), json!(records).to_string()).unwrap();
    }
    let notes = STAGES.map(|(stage, topic)| {
        let (_, list) =
            kafka.committed(&if stage == "intake" { kafka.prefix.clone() } else { kafka.topic(stage) }, topic);
        (stage, Vec::from_iter(list.elements().iter().map(|element| element.metadata().to_owned())))
    });
    std::fs::write(service.path("notes.json"), json!(BTreeMap::from(notes)).to_string()).unwrap();

    let mut random = fastrand::Rng::with_seed(1);
    let rows = (0..600).map(|minute| format!("{},{}\n", 1_767_225_600 + 60 * minute, 50.0 + random.f64()));
    std::fs::write(service.path("series.csv"), format!("timestamp,cpu\n{}", String::from_iter(rows))).unwrap();
    for arguments in [
        "train --out alertiger.weights --generated 2000 --epochs 1",
        "tune series.csv --knowledge tuning.knowledge --detector auto,holt-winters --trials 4",
        "rollout check series.csv --change-at 2026-01-01T09:00Z --target cpu --models rollout.models \
         --monitor holt-winters --monitor arima --monitor prophet --monitor lstm --monitor conv-vae",
    ] {
        // An unhealthy verdict is no failure here, and `tar` fails if a file is missing.
        Command::new(&service.program).args(arguments.split(' ')).current_dir(service.folder.path()).status().unwrap();
    }
    let files =
        ["topics", "notes.json", "state", "series.csv", "alertiger.weights", "rollout.models", "tuning.knowledge"];
    let owner = ["--owner=0", "--group=0", "--numeric-owner"];
    run(Command::new("tar").args(owner).arg("-czf").arg(archive).arg("-C").arg(service.folder.path()).args(files));
}
