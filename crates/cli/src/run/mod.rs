//! `watchfire run`: joins the Kafka driver, the delivery channels and the HTTP server.

mod reload;
mod senders;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use prometheus::Registry;
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};
use watchfire_server_core::{RecentlyFiltered, Role, Views};
use watchfire_service::{Hooks, Service};

use self::reload::Reloader;
use self::senders::Senders;
use crate::config::{ConfigFile, ServiceConfig};
use crate::logging;

/// Under the 30 seconds that Kubernetes and systemd's usual settings allow before SIGKILL.
const SHUTDOWN_PATIENCE: Duration = Duration::from_secs(20);
const POLL: Duration = Duration::from_millis(50);

pub(crate) fn run(path: &Path) -> Result<()> {
    let (file, metrics) = (ConfigFile::read(path)?, Registry::new());
    let reloader = Reloader::new(path, file.text(), &metrics)?;
    let config = file.service()?;
    logging::start(config.log_format, &config.log_level);
    // Each thread's heap is rounded up to huge pages, which takes 180 MiB before there is any series.
    #[cfg(target_os = "linux")]
    if config.stream.max_memory.is_some_and(|limit| limit < 2 << 30) {
        let _ = rustix::thread::disable_transparent_huge_pages(true);
    }
    let access = &config.http.access;
    if access.tokens.is_empty() && access.local.max(access.anonymous) == Role::None {
        tracing::warn!(
            "only health and metrics are served; the console and the API need http.token or http.read_token"
        );
    }
    let hung_up = Arc::new(AtomicBool::new(false));
    let running = Running::start(config, metrics, Some(Arc::clone(&hung_up)))?;
    tracing::info!(version = env!("CARGO_PKG_VERSION"), http = running.url, "started");
    while running.wait_until(|| hung_up.swap(false, Ordering::Relaxed)) {
        reloader.reload(&running);
    }
    running.stop()?;
    tracing::info!("stopped");
    Ok(())
}

/// The service with its HTTP server. SIGTERM and SIGINT make it stop.
pub(crate) struct Running {
    service: Service,
    pub(crate) url: String,
    pub(crate) filtered: Arc<RecentlyFiltered>,
    senders: Senders,
    runtime: Runtime,
}

impl Running {
    /// If `hung_up` is given, SIGHUP sets it and does not end the process.
    pub(crate) fn start(config: ServiceConfig, metrics: Registry, hung_up: Option<Arc<AtomicBool>>) -> Result<Self> {
        let ServiceConfig { stream, destinations, http, .. } = config;
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let bound = runtime.block_on(tokio::net::TcpListener::bind(http.listen));
        let listener = bound.with_context(|| format!("cannot listen on {} (http.listen)", http.listen))?;
        let url = http.url(listener.local_addr()?);
        let signals = runtime.block_on(async { [SignalKind::terminate(), SignalKind::interrupt()].map(signal) });
        if let Some(hung_up) = hung_up {
            let mut hang_ups = runtime.block_on(async { signal(SignalKind::hangup()) })?;
            runtime.spawn(async move {
                while hang_ups.recv().await.is_some() {
                    hung_up.store(true, Ordering::Relaxed);
                }
            });
        }

        let (senders, filtered) = (Senders::default(), Arc::new(RecentlyFiltered::default()));
        senders.replace(Senders::senders(destinations, &url)?);
        let recent = Arc::clone(&filtered);
        let hooks = Hooks {
            deliverers: senders.deliverers(runtime.handle()),
            on_filtered: Box::new(move |filtered| recent.push(filtered)),
        };
        let service = Service::start(stream, hooks, &metrics)?;

        for signal in signals {
            let (mut signal, status) = (signal?, service.status());
            runtime.spawn(async move {
                signal.recv().await;
                tracing::info!("stopping");
                status.stop();
            });
        }
        let status = service.status();
        let views = Views {
            metrics,
            obstacles: Box::new(move || status.obstacles()),
            filtered: Arc::clone(&filtered),
            cluster: service.cluster(),
        };
        runtime.spawn(watchfire_server_core::serve(listener, http.tls, http.access, views));
        Ok(Self { service, url, filtered, senders, runtime })
    }

    /// Waits for `done`. False if the service began to stop first.
    pub(crate) fn wait_until(&self, mut done: impl FnMut() -> bool) -> bool {
        let status = self.service.status();
        while !status.is_stopping() {
            if done() {
                return true;
            }
            std::thread::sleep(2 * POLL);
        }
        false
    }

    pub(crate) fn stop(self) -> Result<()> {
        let stopped = self.service.stop(SHUTDOWN_PATIENCE);
        self.runtime.shutdown_background();
        Ok(stopped?)
    }
}
