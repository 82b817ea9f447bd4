//! The binary as a user runs it, with no broker.

#![allow(clippy::unwrap_used)]

mod config;
mod demo;
mod detect;
mod evaluate;
mod explain;
mod models;
mod package;
mod presets;
mod rollout;
mod tune;

use std::path::Path;
use std::process::{Child, Command};

struct Ran {
    status: i32,
    out: String,
    err: String,
}

fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_watchfire"));
    command.current_dir(folder).args(arguments.split(' '));
    command
}

/// Runs the binary in a new folder that holds the files.
fn watchfire(files: &[(&str, &str)], arguments: &str) -> (Ran, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    let output = command(folder.path(), arguments).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (Ran { status: output.status.code().unwrap(), out, err }, folder)
}

/// As Ctrl-C does.
fn interrupt(child: &Child) {
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
}
