//! Keeps a search to its share of the budget, shows its progress, and ends it on Ctrl-C.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};
use watchfire_detectors_core::tuning::Rated;
use watchfire_tuner_core::Observer;
use watchfire_types::words;

/// A search ends this much before the budget does, but no more than a tenth of it, since a fit cannot be cut short.
const MARGIN: Duration = Duration::from_millis(1500);
/// A series gets an equal share of the time that is left, and at least this part of it. Similar ones need little.
const LEAST_SHARE: usize = 12;

pub(super) struct Pace {
    end: Instant,
    /// For the search in hand.
    deadline: Option<Instant>,
    is_interrupted: Arc<AtomicBool>,
    bar: ProgressBar,
    _signals: Runtime,
}

impl Pace {
    /// From here on, a first Ctrl-C ends the search and a second ends the process.
    pub(super) fn new(end: Instant) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let mut interrupts = runtime.block_on(async { signal(SignalKind::interrupt()) })?;
        let style = ProgressStyle::with_template("{prefix} {bar:20} trial {pos} of {len}, {elapsed} {wide_msg}")?;
        let (is_interrupted, bar) = (Arc::new(AtomicBool::new(false)), ProgressBar::new(1).with_style(style));
        let flag = Arc::clone(&is_interrupted);
        runtime.spawn(async move {
            while interrupts.recv().await.is_some() && !flag.swap(true, Ordering::Relaxed) {}
            std::process::exit(130);
        });
        let end = end - MARGIN.min(end.saturating_duration_since(Instant::now()) / 10);
        Ok(Self { end, deadline: None, is_interrupted, bar, _signals: runtime })
    }

    pub(super) fn is_over(&self) -> bool {
        Instant::now() >= self.end || self.is_interrupted.load(Ordering::Relaxed)
    }

    /// Begins a search, with that many series left to do.
    pub(super) fn begin(&mut self, name: &str, left: usize, trials: usize) {
        let now = Instant::now();
        self.deadline = Some(now + self.end.saturating_duration_since(now) / left.min(LEAST_SHARE) as u32);
        self.bar.set_prefix(words::one_line(name));
        self.bar.set_length(trials as u64);
        self.bar.set_position(0);
        self.bar.enable_steady_tick(Duration::from_millis(250));
    }

    pub(super) fn end(&self) {
        self.bar.finish_and_clear();
        if self.is_interrupted.load(Ordering::Relaxed) {
            eprintln!("note: interrupted; this is the best so far");
        }
    }

    /// For work after the searches, which has no deadline.
    pub(super) fn anew(&mut self) -> &Self {
        self.deadline = None;
        self
    }
}

impl Observer for Pace {
    fn goes_on(&self) -> bool {
        self.deadline.is_none_or(|deadline| Instant::now() < deadline && !self.is_interrupted.load(Ordering::Relaxed))
    }

    fn tried(&self, trial: &Rated) {
        self.bar.inc(1);
        let result = trial.measures.map_or("given up".into(), |measures| format!("scored {:.2}", measures.f_score));
        self.bar.set_message(format!("({} {result})", trial.setup.detector.name()));
    }
}
