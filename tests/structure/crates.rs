//! The direction between crates, by `cargo metadata`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::root;

/// Each folder of `crates/` may depend only on those in earlier rows.
const LAYERS: &[&[&str]] = &[
    &["types", "derive"],
    &["state", "login"],
    &["networks"],
    &["detectors", "model-health", "causes"],
    &["tuner", "rollout"],
    &["formats"],
    &["engine"],
    &["runtime"],
    &["service"],
    &["notify"],
    &["server"],
    &["cli"],
];

/// What a crate must not reach, even through others.
const BARRED: &[(&str, &[&str])] = &[
    ("state", &["rdkafka", "sled"]),
    ("causes", &["detectors", "formats", "engine"]),
    ("formats", &["detectors", "rdkafka"]),
    ("engine", &["tuner", "rollout", "burn", "rdkafka", "sled", "tokio", "reqwest"]),
    ("runtime", &["detectors", "formats", "engine"]),
    ("notify", &["engine", "runtime", "rdkafka"]),
];

/// For each package of the workspace, by its folder, what it depends on. Optional ones have a `?` after the name.
fn dependencies() -> BTreeMap<String, BTreeSet<String>> {
    let output =
        Command::new(env!("CARGO")).args(["metadata", "--no-deps", "--format-version=1"]).current_dir(root()).output();
    let metadata: Value = serde_json::from_slice(&output.unwrap().stdout).unwrap();
    let crates = Path::new(metadata["workspace_root"].as_str().unwrap()).join("crates");
    let folder = |path: &Path| path.strip_prefix(&crates).map_or("(root)".into(), |rest| rest.display().to_string());
    let name = |dependency: &Value| match dependency["path"].as_str() {
        Some(path) => folder(Path::new(path)),
        None => {
            format!("{}{}", dependency["name"].as_str().unwrap(), if dependency["optional"] == true { "?" } else { "" })
        }
    };
    let package = |package: &Value| {
        let used = package["dependencies"].as_array().unwrap().iter().filter(|dependency| dependency["kind"] != "dev");
        (folder(Path::new(package["manifest_path"].as_str().unwrap()).parent().unwrap()), used.map(name).collect())
    };
    metadata["packages"].as_array().unwrap().iter().filter(|it| it["name"] != "watchfire-fuzz").map(package).collect()
}

#[test]
fn a_crate_depends_only_on_lower_layers_and_never_on_a_released_package() {
    let all = dependencies();
    let layer =
        |name: &str| LAYERS.iter().position(|row| row.contains(&name)).or((name == "(root)").then_some(LAYERS.len()));
    let living = Vec::from_iter(all.iter().filter(|(name, _)| !name.starts_with("compat/")));
    assert_eq!(living.len(), LAYERS.concat().len() + 1, "give each crate a row in LAYERS");
    for (name, used) in living {
        for other in used.iter().filter(|other| all.contains_key(*other)) {
            assert!(layer(other).is_some() && layer(other) < layer(name), "{name} depends on {other}");
        }
    }
}

#[test]
fn no_crate_reaches_what_it_must_know_nothing_of() {
    let all = dependencies();
    for &(name, barred) in BARRED {
        let mut reached = Vec::from_iter(&all[name]);
        while let Some(other) = reached.pop() {
            assert!(!barred.contains(&other.as_str()), "{name} reaches {other}");
            reached.extend(all.get(other).into_iter().flatten());
        }
    }
    let users =
        all.iter().flat_map(|(name, used)| used.iter().filter(|it| it.starts_with("burn")).map(move |it| [name, it]));
    assert_eq!(Vec::from_iter(users), [["networks", "burn?"]]);
}
