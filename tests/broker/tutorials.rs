//! The commands of each tutorial give what its page says.

use std::path::{Path, PathBuf};

use crate::harness::required;
use crate::peers;

fn follow(page: &str) {
    let own = [
        Path::new(env!("CARGO_BIN_EXE_watchfire")).parent().unwrap().into(),
        required("WATCHFIRE_TEST_PROMETHEUS").into(),
    ];
    let folders = Vec::<PathBuf>::from_iter(own.into_iter().chain(std::env::split_paths(&required("PATH"))));
    let mut command = peers::python("tutorial.py");
    command.arg(format!("{}/docs/tutorials/{page}.md", env!("CARGO_MANIFEST_DIR")));
    peers::run(command.env("PATH", std::env::join_paths(folders).unwrap()));
}

#[test]
#[ignore = "needs a broker; run scripts/test"]
fn watch_a_prometheus() {
    follow("watch-a-prometheus");
}

#[test]
#[ignore = "needs the test peers; run scripts/test"]
fn watch_a_model() {
    follow("watch-a-model");
}

#[test]
#[ignore = "needs the test peers; run scripts/test"]
fn gate_a_deploy() {
    follow("gate-a-deploy");
}
