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
use crate::topics::Topic;
use crate::tuning::{self, Desk};
use crate::{Cluster, Config, Courier, StreamError, topics, worker};

/// What the service calls out to.
pub struct Hooks {
    /// One for each channel that the routes may come to use.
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
    /// As they were at the start. Their rules, routes and silences may have changed since: the cluster has those.
    pub(crate) settings: Arc<Settings>,
    pub(crate) cluster: Arc<Cluster>,
    pub(crate) history_partitions: u32,
    pub(crate) status: Arc<Status>,
    pub(crate) metrics: Metrics,
    pub(crate) store: Store,
    pub(crate) registry: Option<Arc<Registry>>,
    pub(crate) encoders: Encoders,
    pub(crate) board: Board,
    pub(crate) desk: Desk,
    pub(crate) on_filtered: Box<dyn Fn(Filtered) + Send + Sync>,
}

impl Context {
    /// Waits until the settings in force are known and `need` a part. False if the service stops first.
    fn awaits(&self, part: &'static str, need: impl Fn(&Settings) -> bool) -> bool {
        while !self.status.is_stopping() {
            // No report may get past a silence or a subscription that is still being read.
            let is_known = self.board.controls().is_some();
            if is_known && need(&self.cluster.settings()) {
                return true;
            } else if is_known {
                self.status.set(part, None);
            }
            std::thread::sleep(Duration::from_millis(if is_known { 250 } else { 20 }));
        }
        false
    }
}

/// The running pipeline.
pub struct Service {
    cluster: Arc<Cluster>,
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
        let (shared, cluster) = (Arc::clone(&status), Arc::new(Cluster::new(config.clone())));
        let own_cluster = Arc::clone(&cluster);
        let supervisor = std::thread::spawn(move || {
            let _stop = StopOnExit(&shared);
            let connect = || {
                let partitions = topics::ensure(&config)?;
                let history = topics::partition_count(&config.kafka.probe()?, &Topic::History.name(&config))?;
                let history = history.ok_or_else(|| StreamError::Kafka("the history topic is not there yet".into()))?;
                Ok((partitions, history, Encoders::new(&config, registry.as_deref())?))
            };
            let Some((partitions, history_partitions, encoders)) = shared.persist("start", connect)? else {
                return Ok(());
            };
            cluster.live.configure(|settings| settings.partitions = partitions);
            let context = Context {
                settings: Arc::new(Settings { partitions, ..config.engine.clone() }),
                status: Arc::clone(&shared),
                board: Board::default(),
                desk: Desk::default(),
                on_filtered: hooks.on_filtered,
                cluster,
                history_partitions,
                config,
                metrics,
                store,
                registry,
                encoders,
            };
            supervise(&context, hooks.couriers)
        });
        Ok(Self { cluster: own_cluster, status, supervisor })
    }

    /// What the console sees.
    pub fn cluster(&self) -> Arc<Cluster> {
        Arc::clone(&self.cluster)
    }

    /// Takes the rules, routes and silences of those settings. `before` is called once nothing can fail any more.
    pub fn reload(&self, new: Settings, before: impl FnOnce()) -> Result<(), StreamError> {
        let with = |engine| Config { engine, ..self.cluster.config().clone() };
        let (old, new) = (with(Settings::clone(&self.cluster.settings())), with(new));
        if Topic::ALL.iter().any(|topic| topic.is_needed(&new) && !topic.is_needed(&old)) {
            topics::ensure(&new)?;
        }
        before();
        let Settings { rules, routes, silences, .. } = new.engine;
        self.cluster
            .live
            .configure(|settings| (settings.rules, settings.routes, settings.silences) = (rules, routes, silences));
        Ok(())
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
    type Need = Box<dyn Fn(&Settings) -> bool + Send>;
    let (Context { status, config, cluster, .. }, always) = (context, || Some(Box::new(|_: &Settings| true) as Need));
    // A part with a need waits for it, which may be until a reload.
    let mut jobs: Vec<(&'static str, Option<Need>, Job<'_>)> = vec![
        ("intake", None, Box::new(|| worker::run(Sources::new(context)?, context))),
        ("control", None, Box::new(|| status.persist("control", || context.board.follow(context)).map(drop))),
        ("console", None, Box::new(|| status.persist("console", || cluster.exchange.follow(config, status)).map(drop))),
        ("feedback", None, Box::new(|| worker::run(Feedback::new(context)?, context))),
        ("detect", always(), Box::new(|| worker::run(Stateful::<Detect>::new(context), context))),
        ("alert", always(), Box::new(|| worker::run(Stateful::<Alert>::new(context), context))),
        ("rollout", always(), Box::new(|| worker::run(Monitors::new(context)?, context))),
        ("tuning", Some(Box::new(Settings::tunes)), Box::new(|| tuning::work(context))),
        (
            "dispatch",
            Some(Box::new(|settings| !settings.routes.are_mute())),
            Box::new(|| worker::run(Stateful::<Dispatch>::new(context), context)),
        ),
    ];
    for (channel, courier) in couriers {
        let job = move || worker::run(Deliver::new(context, channel, courier), context);
        jobs.push((channel.name(), Some(Box::new(move |settings| settings.routes.uses(channel))), Box::new(job)));
    }
    std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for (name, need, job) in jobs {
            context.status.set(name, Some("starting"));
            let thread = std::thread::Builder::new().name(name.into()).spawn_scoped(scope, move || {
                let _stop = StopOnExit(&context.status);
                if need.is_none_or(|need| context.awaits(name, need)) { job() } else { Ok(()) }
            });
            threads.push(thread.map_err(|error| StreamError::Setup(format!("cannot start a thread: {error}")))?);
        }
        context.status.set("start", None);
        let results: Vec<_> = threads.into_iter().map(|thread| joined(thread.join())).collect();
        results.into_iter().collect()
    })
}
