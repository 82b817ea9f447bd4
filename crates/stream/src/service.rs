//! Starts the workers, and stops them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use dashmap::DashMap;
use watchfire_engine::{Alert, Detect, Dispatch, Settings};
use watchfire_events::{Channel, Filtered};

use crate::control::Board;
use crate::metrics::Metrics;
use crate::outputs::Encoders;
use crate::registry::Registry;
use crate::roles::{Deliver, Feedback, Monitors, Sources, Stateful};
use crate::state::Store;
use crate::tuning::{self, Desk};
use crate::{Config, Courier, StreamError, topics, worker};

/// What the service calls out to.
pub struct Hooks {
    /// One for each channel that the routes use.
    pub couriers: Vec<(Channel, Box<dyn Courier>)>,
    /// Hears of each filtered anomaly.
    pub on_filtered: Box<dyn Fn(Filtered) + Send + Sync>,
}

/// How the service is doing, for other threads to see.
#[derive(Default)]
pub struct Status {
    stopping: AtomicBool,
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

    pub(crate) fn set(&self, part: &'static str, obstacle: Option<&str>) {
        match obstacle {
            Some(obstacle) => drop(self.waiting.insert(part, obstacle.into())),
            None => drop(self.waiting.remove(part)),
        }
    }

    /// Calls `attempt` until it succeeds, fails for good, or the service stops.
    pub(crate) fn persist<T>(
        &self,
        part: &'static str,
        mut attempt: impl FnMut() -> Result<T, StreamError>,
    ) -> Result<Option<T>, StreamError> {
        let mut pause = Duration::ZERO;
        while !self.is_stopping() {
            let began = Instant::now();
            match attempt() {
                Ok(value) => return Ok(Some(value)),
                Err(error @ StreamError::Setup(_)) => return Err(error),
                Err(error) => {
                    tracing::warn!(part, %error, "trying again");
                    self.set(part, Some(&error.to_string()));
                }
            }
            pause = (2 * pause)
                .saturating_sub(began.elapsed() / 10)
                .clamp(Duration::from_millis(200), Duration::from_secs(5));
            let until = Instant::now() + pause;
            while !self.is_stopping() && Instant::now() < until {
                std::thread::sleep(Duration::from_millis(50));
            }
        }
        Ok(None)
    }
}

/// What all workers share.
pub(crate) struct Context {
    pub(crate) config: Config,
    pub(crate) settings: Arc<Settings>,
    pub(crate) status: Arc<Status>,
    pub(crate) metrics: Metrics,
    pub(crate) store: Store,
    pub(crate) registry: Option<Arc<Registry>>,
    pub(crate) encoders: Encoders,
    pub(crate) board: Board,
    pub(crate) desk: Desk,
    pub(crate) on_filtered: Box<dyn Fn(Filtered) + Send + Sync>,
    /// For each of this instance's partitions of detection, its clock for each source.
    pub(crate) clocks: DashMap<i32, Vec<Option<i64>>>,
}

/// The running pipeline.
pub struct Service {
    status: Arc<Status>,
    supervisor: JoinHandle<Result<(), StreamError>>,
}

impl Service {
    /// Opens the state folder and starts in the background. An unreachable broker or registry is waited for.
    pub fn start(config: Config, hooks: Hooks, prometheus: &prometheus::Registry) -> Result<Self, StreamError> {
        let metrics = Metrics::new(prometheus, &config).map_err(|error| StreamError::Setup(error.to_string()))?;
        let store = Store::open(&config.state_dir)?;
        let registry = config.registry.as_ref().map(Registry::new).transpose()?;
        let status = Arc::new(Status::default());
        status.set("start", Some("connecting"));
        let shared = Arc::clone(&status);
        let supervisor = std::thread::spawn(move || {
            let _stop = StopOnExit(&shared);
            let connect = || Ok((topics::ensure(&config)?, Encoders::new(&config, registry.as_deref())?));
            let Some((partitions, encoders)) = shared.persist("start", connect)? else { return Ok(()) };
            let context = Context {
                settings: Arc::new(Settings { partitions, ..config.engine.clone() }),
                status: Arc::clone(&shared),
                board: Board::default(),
                desk: Desk::default(),
                on_filtered: hooks.on_filtered,
                clocks: DashMap::new(),
                config,
                metrics,
                store,
                registry,
                encoders,
            };
            supervise(&context, hooks.couriers)
        });
        Ok(Self { status, supervisor })
    }

    /// Readiness, and the way to stop.
    pub fn status(&self) -> Arc<Status> {
        Arc::clone(&self.status)
    }

    /// Stops the service and waits for it, but no longer than `patience`: work that is not committed by then is
    /// done again at the next start. Gives the failure that stopped it, if one did.
    pub fn stop(self, patience: Duration) -> Result<(), StreamError> {
        self.status.stop();
        let deadline = Instant::now() + patience;
        while !self.supervisor.is_finished() {
            if Instant::now() > deadline {
                tracing::warn!("stopping without a last commit; the next start goes on from the one before");
                return Ok(());
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        joined(self.supervisor.join())
    }
}

/// One thread that ends, by a panic too, ends them all: half a pipeline would look alive and report nothing.
struct StopOnExit<'a>(&'a Status);

impl Drop for StopOnExit<'_> {
    fn drop(&mut self) {
        self.0.stop();
    }
}

fn joined(result: std::thread::Result<Result<(), StreamError>>) -> Result<(), StreamError> {
    result.unwrap_or_else(|_| Err(StreamError::Setup("a worker panicked; see the log".into())))
}

fn supervise(context: &Context, couriers: Vec<(Channel, Box<dyn Courier>)>) -> Result<(), StreamError> {
    type Job<'a> = Box<dyn FnOnce() -> Result<(), StreamError> + Send + 'a>;
    let alert = || {
        // No report may get past a silence that is still being read.
        while context.board.controls().is_none() && !context.status.is_stopping() {
            std::thread::sleep(Duration::from_millis(20));
        }
        worker::run(Stateful::<Alert>::new(context), context)
    };
    let mut jobs: Vec<(&'static str, Job<'_>)> = vec![
        ("intake", Box::new(|| worker::run(Sources::new(context)?, context))),
        ("detect", Box::new(|| worker::run(Stateful::<Detect>::new(context), context))),
        ("control", Box::new(|| context.status.persist("control", || context.board.follow(context)).map(drop))),
        ("alert", Box::new(alert)),
        ("feedback", Box::new(|| worker::run(Feedback::new(context)?, context))),
        ("rollout", Box::new(|| worker::run(Monitors::new(context)?, context))),
    ];
    if !context.settings.routes.are_mute() {
        jobs.push(("dispatch", Box::new(|| worker::run(Stateful::<Dispatch>::new(context), context))));
    }
    if context.settings.tunes() {
        jobs.push(("tuning", Box::new(|| tuning::work(context))));
    }
    for (channel, courier) in couriers {
        jobs.push((channel.name(), Box::new(move || worker::run(Deliver::new(context, channel, courier), context))));
    }
    std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for (name, job) in jobs {
            context.status.set(name, Some("starting"));
            let thread = std::thread::Builder::new().name(name.into()).spawn_scoped(scope, move || {
                let _stop = StopOnExit(&context.status);
                job()
            });
            threads.push(thread.map_err(|error| StreamError::Setup(format!("cannot start a thread: {error}")))?);
        }
        context.status.set("start", None);
        let results: Vec<_> = threads.into_iter().map(|thread| joined(thread.join())).collect();
        results.into_iter().collect()
    })
}
