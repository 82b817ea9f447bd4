//! Notices a stage that is stuck within a round, from a thread of its own.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use crate::Runtime;

/// A round takes under a second, unless it restores state or waits for a broker.
const MAX_ROUND: Duration = Duration::from_secs(30);

/// Runs a stage's `work`, which calls what it is given after each round. A stall shows in the log, the readiness and a
/// metric. The stage's next heartbeat makes it ready again.
pub(super) fn watch<T>(stage: &'static str, runtime: &Runtime, work: impl FnOnce(&dyn Fn()) -> T) -> T {
    let gauge = runtime.metrics.stalled.with_label_values(&[stage]);
    let report = |stall: Option<Duration>| {
        let seconds = stall.map_or(0, |stall| stall.as_secs() as i64);
        match (gauge.get() > 0, stall.is_some()) {
            (false, true) => tracing::warn!(stage, seconds, "a stage makes no progress"),
            (true, false) => tracing::info!(stage, "a stage is no longer stuck"),
            _ => {}
        }
        gauge.set(seconds);
        if stall.is_some() {
            runtime.status.set(stage, Some(&format!("no progress for {seconds} seconds")));
        }
    };
    watch_for(MAX_ROUND, report, work)
}

/// Tells `report` now and then how long the round has lasted, if that is over `most`, and `None` at the end.
fn watch_for<T>(most: Duration, report: impl Fn(Option<Duration>) + Send, work: impl FnOnce(&dyn Fn()) -> T) -> T {
    let ((alive, ended), has_moved) = (channel::<()>(), &AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let mut moved = Instant::now();
            while ended.recv_timeout(most / 10) == Err(RecvTimeoutError::Timeout) {
                if has_moved.swap(false, Ordering::Relaxed) {
                    moved = Instant::now();
                }
                report(Some(moved.elapsed()).filter(|lasted| *lasted > most));
            }
            report(None);
        });
        // It is dropped by a panic too, which ends the thread.
        let _alive = alive;
        work(&|| has_moved.store(true, Ordering::Relaxed))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_that_does_not_end_is_reported_until_one_does() {
        let (most, (tell, told)) = (Duration::from_millis(20), channel());
        let next = || told.recv_timeout(Duration::from_secs(60)).unwrap();
        watch_for(
            most,
            |stall| tell.send(stall).unwrap(),
            |end_round| {
                assert!(std::iter::repeat_with(next).flatten().next() > Some(most));
                end_round();
                assert!(std::iter::repeat_with(next).take(1000).any(|stall| stall.is_none()));
            },
        );
    }
}
