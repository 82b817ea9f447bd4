//! The running pipeline, and the ways into it.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_engine::Settings;
use watchfire_events::{Channel, Filtered, Observation, Parcel};
use watchfire_service as living;

use crate::{Cluster, Config, ControlError, Status, StreamError};

mirror! {
    enum Delivery = living::Delivery, [] {
        Sent, Skipped, Failed(value: String), Deferred(value: String), Refused(value: String),
    }
}

pub trait Courier: Send {
    fn deliver(&mut self, parcel: &Parcel, status: &Status) -> Delivery;
}

struct Adapted(Box<dyn Courier>);

impl living::Deliverer for Adapted {
    fn deliver(&mut self, message: &<Parcel as Mirror>::Living, status: &Status) -> living::Delivery {
        self.0.deliver(&message.convert(), status).living()
    }
}

pub struct Hooks {
    pub couriers: Vec<(Channel, Box<dyn Courier>)>,
    pub on_filtered: Box<dyn Fn(Filtered) + Send + Sync>,
}

pub struct Service {
    living: living::Service,
    cluster: Arc<Cluster>,
}

impl Service {
    pub fn start(config: Config, hooks: Hooks, prometheus: &prometheus::Registry) -> Result<Self, StreamError> {
        let adapt = |(channel, courier): (Channel, _)| {
            (channel.living(), Box::new(Adapted(courier)) as Box<dyn living::Deliverer>)
        };
        let hooks = living::Hooks {
            deliverers: hooks.couriers.into_iter().map(adapt).collect(),
            on_filtered: Box::new(move |filtered| (hooks.on_filtered)(filtered.convert())),
        };
        let living = living::Service::start(config.living(), hooks, prometheus)?;
        Ok(Self { cluster: Arc::new(Cluster { living: living.cluster(), config }), living })
    }

    pub fn cluster(&self) -> Arc<Cluster> {
        Arc::clone(&self.cluster)
    }

    pub fn reload(&self, new: Settings, before: impl FnOnce()) -> Result<(), StreamError> {
        Ok(self.living.reload(new.living(), before)?)
    }

    pub fn status(&self) -> Arc<Status> {
        self.living.status()
    }

    pub fn stop(self, patience: Duration) -> Result<(), StreamError> {
        Ok(self.living.stop(patience)?)
    }
}

pub struct Publisher<'a>(living::Publisher, PhantomData<&'a Config>);

impl<'a> Publisher<'a> {
    pub fn connect(config: &'a Config, topic: &'a str) -> Result<Self, StreamError> {
        Ok(Self(living::Publisher::connect(&config.living(), topic)?, PhantomData))
    }

    pub fn send(&mut self, event: &Observation) -> Result<(), StreamError> {
        Ok(self.0.send(&event.living())?)
    }

    pub fn finish(self) -> Result<(), StreamError> {
        Ok(self.0.finish()?)
    }
}

pub struct Relay(living::Relay);

impl Relay {
    pub fn new(config: Config) -> Self {
        Self(living::Relay::new(config.living()))
    }

    pub fn write(&self, topic: Option<&str>, body: &[u8]) -> Result<(), ControlError> {
        Ok(self.0.write(topic, body)?)
    }
}

pub struct EmbeddedCluster(living::EmbeddedCluster);

impl EmbeddedCluster {
    pub fn start() -> Result<Self, StreamError> {
        Ok(Self(living::EmbeddedCluster::start()?))
    }

    pub fn brokers(&self) -> String {
        self.0.brokers()
    }

    pub fn create_topics(&self, config: &Config) -> Result<(), StreamError> {
        Ok(self.0.create_topics(&config.living())?)
    }
}
