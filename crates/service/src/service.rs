//! Starts the workers, and stops them.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use watchfire_engine_core::{Alert, Correlate, Detect, Dispatch, Settings};
use watchfire_runtime::{Runtime, RuntimeMetrics, Status, Store, StreamError, worker};
use watchfire_types::{Channel, Filtered, build};

use crate::context::Context;
use crate::control::{ControlCache, TuningQueue};
use crate::encoders::Encoders;
use crate::metrics::Metrics;
use crate::processors::{Bands, Deliver, Feedback, Monitors, Polls, Sources, Stateful};
use crate::registry::Registry;
use crate::topics::Topic;
use crate::{Cluster, Config, Deliverer, jobs, topics};

/// What the service calls out to.
pub struct Hooks {
    /// One for each channel that the routes may come to use.
    pub deliverers: Vec<(Channel, Box<dyn Deliverer>)>,
    /// Hears of each filtered anomaly.
    pub on_filtered: Box<dyn Fn(Filtered) + Send + Sync>,
}

impl Context {
    /// Waits until the settings in force are known and `need` a part. False if the service stops first.
    fn awaits(&self, part: &'static str, need: impl Fn(&Settings) -> bool) -> bool {
        while !self.status.is_stopping() {
            // No report may get past a silence or a subscription that is still being read.
            let is_known = self.control.controls().is_some();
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
        let unregistered = |error: prometheus::Error| StreamError::Setup(error.to_string());
        let runtime_metrics = RuntimeMetrics::new(prometheus).map_err(unregistered)?;
        let metrics = Metrics::new(prometheus, &config, &runtime_metrics).map_err(unregistered)?;
        let store = Store::open(&config.state_dir)?;
        let status = Arc::new(Status::default());
        let registry = config.registry.as_ref().map(|config| Registry::new(config, Arc::clone(&status))).transpose()?;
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
            topics::warn_of_settings(&config);
            cluster.live.configure(|settings| settings.partitions = partitions);
            let runtime = Runtime {
                kafka: config.kafka.clone(),
                topics: topics::table(&config),
                partitions,
                status: Arc::clone(&shared),
                metrics: runtime_metrics,
                store,
            };
            let context = Context {
                settings: Arc::new(build!(Settings { partitions, ..config.engine.clone() })),
                status: Arc::clone(&shared),
                control: ControlCache::default(),
                warned: Default::default(),
                tuning: TuningQueue::default(),
                on_filtered: hooks.on_filtered,
                cluster,
                history_partitions,
                config,
                metrics,
                runtime,
                registry,
                encoders,
            };
            supervise(&context, hooks.deliverers)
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
        let Settings { rules, routes, silences, derived, max_age, holidays, calls, scope_label, .. } = new.engine;
        self.cluster.live.configure(|settings| {
            (settings.rules, settings.routes, settings.silences) = (rules, routes, silences);
            (settings.derived, settings.max_age, settings.holidays) = (derived, max_age, holidays);
            (settings.calls, settings.scope_label) = (calls, scope_label);
        });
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

fn supervise(context: &Context, deliverers: Vec<(Channel, Box<dyn Deliverer>)>) -> Result<(), StreamError> {
    type Job<'a> = Box<dyn FnOnce() -> Result<(), StreamError> + Send + 'a>;
    type Need = Box<dyn Fn(&Settings) -> bool + Send>;
    let (Context { status, config, cluster, .. }, always) = (context, || Some(Box::new(|_: &Settings| true) as Need));
    // A part with a need waits for it, which may be until a reload.
    let mut jobs: Vec<(&'static str, Option<Need>, Job<'_>)> = vec![
        ("intake", None, Box::new(|| worker::run(Sources::new(context)?, &context.runtime))),
        ("control", None, Box::new(|| status.persist("control", || jobs::control::follow(context)).map(drop))),
        ("console", None, Box::new(|| status.persist("console", || cluster.exchange.follow(config, status)).map(drop))),
        ("feedback", None, Box::new(|| worker::run(Feedback::new(context)?, &context.runtime))),
        ("detect", always(), Box::new(|| worker::run(Stateful::<Detect>::new(context), &context.runtime))),
        ("alert", always(), Box::new(|| worker::run(Stateful::<Alert>::new(context), &context.runtime))),
        ("correlate", always(), Box::new(|| worker::run(Stateful::<Correlate>::new(context), &context.runtime))),
        ("rollout", always(), Box::new(|| worker::run(Monitors::new(context)?, &context.runtime))),
        ("tuning", Some(Box::new(Settings::tunes)), Box::new(|| jobs::tuning::work(context))),
        (
            "dispatch",
            Some(Box::new(|settings| !settings.routes.are_mute())),
            Box::new(|| worker::run(Stateful::<Dispatch>::new(context), &context.runtime)),
        ),
    ];
    if config.polled().next().is_some() {
        jobs.push(("poll", None, Box::new(|| worker::run(Polls(context), &context.runtime))));
    }
    if let Some(target) = &config.outputs.remote_write {
        jobs.push(("bands", None, Box::new(|| worker::run(Bands::new(context, target)?, &context.runtime))));
    }
    for (channel, deliverer) in deliverers {
        let job = move || worker::run(Deliver::new(context, channel, deliverer), &context.runtime);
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
