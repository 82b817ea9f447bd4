//! `watchfire run`: joins the Kafka driver, the delivery channels and the HTTP server.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::runtime::{Handle, Runtime};
use tokio::signal::unix::{SignalKind, signal};
use watchfire_events::Parcel;
use watchfire_notify::{SendError, Sender};
use watchfire_server::{RecentlyFiltered, Views};
use watchfire_stream::{Courier, Delivery, Hooks, Service, Status};

use crate::config::{ConfigFile, ServiceConfig};
use crate::logging;

/// Under the 30 seconds that Kubernetes and systemd's usual settings allow before SIGKILL.
const SHUTDOWN_PATIENCE: Duration = Duration::from_secs(20);
/// A parcel that is on its way at shutdown gets this long, since cutting it off might send it twice.
const LAST_PARCEL_PATIENCE: Duration = Duration::from_secs(3);
const GLANCE: Duration = Duration::from_millis(50);

pub(crate) fn run(path: &Path) -> Result<()> {
    let config = ConfigFile::read(path)?.service()?;
    logging::start(config.log_format, &config.log_level);
    let running = Running::start(config)?;
    tracing::info!(version = env!("CARGO_PKG_VERSION"), http = %running.address, "started");
    running.wait_until(|| false);
    running.stop()?;
    tracing::info!("stopped");
    Ok(())
}

/// The service with its HTTP server. SIGTERM and SIGINT make it stop.
pub(crate) struct Running {
    service: Service,
    pub(crate) address: SocketAddr,
    pub(crate) filtered: Arc<RecentlyFiltered>,
    runtime: Runtime,
}

impl Running {
    pub(crate) fn start(config: ServiceConfig) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let bound = runtime.block_on(tokio::net::TcpListener::bind(config.listen));
        let listener = bound.with_context(|| format!("cannot listen on {} (http.listen)", config.listen))?;
        let address = listener.local_addr()?;
        let signals = runtime.block_on(async { [SignalKind::terminate(), SignalKind::interrupt()].map(signal) });

        let courier = |destination| {
            let sender = Sender::new(destination).map_err(|cause| anyhow!("delivery: {cause}"))?;
            Ok((sender.channel(), Box::new(Postman { sender, runtime: runtime.handle().clone() }) as Box<dyn Courier>))
        };
        let couriers = config.destinations.into_iter().map(courier).collect::<Result<_>>()?;
        let (metrics, filtered) = (prometheus::Registry::new(), Arc::new(RecentlyFiltered::default()));
        let recent = Arc::clone(&filtered);
        let hooks = Hooks { couriers, on_filtered: Box::new(move |filtered| recent.push(filtered)) };
        let service = Service::start(config.stream.clone(), hooks, &metrics)?;

        for signal in signals {
            let (mut signal, status) = (signal?, service.status());
            runtime.spawn(async move {
                signal.recv().await;
                tracing::info!("stopping");
                status.stop();
            });
        }
        let status = service.status();
        let views = Views { metrics, obstacles: Box::new(move || status.obstacles()), filtered: Arc::clone(&filtered) };
        runtime.spawn(watchfire_server::serve(listener, views, config.stream, config.writers));
        Ok(Self { service, address, filtered, runtime })
    }

    /// Waits for `done`. False if the service began to stop first.
    pub(crate) fn wait_until(&self, mut done: impl FnMut() -> bool) -> bool {
        let status = self.service.status();
        while !status.is_stopping() {
            if done() {
                return true;
            }
            std::thread::sleep(2 * GLANCE);
        }
        false
    }

    pub(crate) fn stop(self) -> Result<()> {
        let stopped = self.service.stop(SHUTDOWN_PATIENCE);
        self.runtime.shutdown_background();
        Ok(stopped?)
    }
}

struct Postman {
    sender: Sender,
    runtime: Handle,
}

impl Courier for Postman {
    fn deliver(&mut self, parcel: &Parcel, status: &Status) -> Delivery {
        let shutdown = async {
            while !status.is_stopping() {
                tokio::time::sleep(GLANCE).await;
            }
            tokio::time::sleep(LAST_PARCEL_PATIENCE).await;
        };
        self.runtime.block_on(async {
            tokio::select! {
                result = self.sender.send(parcel) => match result {
                    Ok(true) => Delivery::Sent,
                    Ok(false) => Delivery::Skipped,
                    Err(SendError::Passing(cause)) => Delivery::Failed(cause),
                    Err(SendError::Deferred(cause)) => Delivery::Deferred(cause),
                    Err(SendError::Lasting(cause)) => Delivery::Refused(cause),
                },
                () = shutdown => Delivery::Failed("the service is stopping".into()),
            }
        })
    }
}
