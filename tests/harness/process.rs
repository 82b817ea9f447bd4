//! Signals for a child process that a test has started.

use std::process::{Child, Command, ExitStatus};

use super::eventually;
use super::peers::run;

pub(crate) fn signal(process: &Child, name: &str) {
    run(Command::new("sh").args(["-c", &format!("kill -{name} {}", process.id())]));
}

/// If it does not end, it stays in its place, for its owner to kill.
pub(crate) fn await_exit(process: &mut Option<Child>) -> Option<ExitStatus> {
    let child = process.as_mut()?;
    let status = eventually("the process to end", || child.try_wait().unwrap());
    *process = None;
    Some(status)
}

/// SIGKILL.
pub(crate) fn kill(process: &mut Option<Child>) {
    if let Some(mut process) = process.take() {
        process.kill().and_then(|()| process.wait()).unwrap();
    }
}
