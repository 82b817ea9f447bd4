//! Whether the service is ready, and the way to stop it.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use backon::BlockingRetryable;
use dashmap::DashMap;

use crate::{StreamError, retry};

const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// How the service is doing, for other threads to see.
#[derive(Default)]
pub struct Status {
    stopping: Arc<AtomicBool>,
    /// What each part that is not ready waits for.
    waiting: DashMap<&'static str, String>,
}

impl Status {
    /// Why the service is not ready; empty if it is.
    pub fn obstacles(&self) -> Vec<String> {
        let mut obstacles: Vec<_> = self.waiting.iter().map(|entry| format!("{}: {}", entry.key(), *entry)).collect();
        obstacles.sort();
        obstacles
    }

    /// Asks every worker to commit, save its state and end.
    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
        self.set("service", Some("stopping"));
    }

    /// Whether the service is ending: because it was asked to, or because it cannot go on.
    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    /// Says what a part waits for, or with `None` that it is ready.
    pub fn set(&self, part: &'static str, obstacle: Option<&str>) {
        match obstacle {
            Some(obstacle) => drop(self.waiting.insert(part, obstacle.into())),
            None => drop(self.waiting.remove(part)),
        }
    }

    /// Calls `attempt` until it succeeds, fails for good, or the service stops.
    pub fn persist<T>(
        &self,
        part: &'static str,
        mut attempt: impl FnMut() -> Result<T, StreamError>,
    ) -> Result<Option<T>, StreamError> {
        let (lasted, stopping) = (Rc::new(Cell::new(Duration::ZERO)), Arc::clone(&self.stopping));
        let last = Rc::clone(&lasted);
        let sleep = move |pause: Duration| {
            // A failure after a long run is a new one, and gets a short pause again.
            let until = Instant::now() + pause.saturating_sub(last.get() / 10).max(FIRST_PAUSE);
            while !stopping.load(Ordering::Relaxed) && Instant::now() < until {
                std::thread::sleep(FIRST_PAUSE / 4);
            }
        };
        let timed = || {
            let began = Instant::now();
            (!self.is_stopping()).then(&mut attempt).transpose().inspect_err(|_| lasted.set(began.elapsed()))
        };
        timed
            .retry(retry::doubling(FIRST_PAUSE, LONGEST_PAUSE))
            .sleep(sleep)
            .when(|error| !matches!(error, StreamError::Setup(_)))
            .notify(|error, _| {
                tracing::warn!(part, %error, "trying again");
                self.set(part, Some(&error.to_string()));
            })
            .call()
    }
}
