//! The delivery channels as the Kafka driver's deliverers.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::runtime::Handle;
use watchfire_notify_core::{Destination, SendError, Sender};
use watchfire_service::{Deliverer, Delivery, Status};
use watchfire_types::{Channel, OutboxMessage};

use super::POLL;

/// A message that is on its way at shutdown gets this long, since cutting it off might send it twice.
const LAST_MESSAGE_WAIT: Duration = Duration::from_secs(3);

/// For each channel, the sender that its deliverer takes up before the next message.
#[derive(Clone, Default)]
pub(super) struct Senders(Arc<Mutex<[Option<Sender>; Channel::ALL.len()]>>);

impl Senders {
    /// Links lead to the server at `url`.
    pub(super) fn senders(destinations: Vec<Destination>, url: &str) -> Result<Vec<Sender>> {
        destinations
            .into_iter()
            .map(|destination| Sender::new(destination, url).map_err(|cause| anyhow!("delivery: {cause}")))
            .collect()
    }

    /// A channel that gets none keeps its old one, for what is still in its outbox.
    pub(super) fn replace(&self, senders: Vec<Sender>) {
        let mut next = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        senders.into_iter().for_each(|sender| drop(next[sender.channel() as usize].replace(sender)));
    }

    pub(super) fn deliverers(&self, runtime: &Handle) -> Vec<(Channel, Box<dyn Deliverer>)> {
        let deliverer = |channel| {
            Box::new(ChannelDeliverer { channel, sender: None, senders: self.clone(), runtime: runtime.clone() })
        };
        Channel::ALL.map(|channel| (channel, deliverer(channel) as Box<dyn Deliverer>)).into()
    }
}

struct ChannelDeliverer {
    channel: Channel,
    sender: Option<Sender>,
    senders: Senders,
    runtime: Handle,
}

impl Deliverer for ChannelDeliverer {
    fn deliver(&mut self, message: &OutboxMessage, status: &Status) -> Delivery {
        let next = self.senders.0.lock().unwrap_or_else(PoisonError::into_inner)[self.channel as usize].take();
        self.sender = next.or(self.sender.take());
        let Some(sender) = &mut self.sender else {
            return Delivery::Failed("the config does not have this channel".into());
        };
        let shutdown = async {
            while !status.is_stopping() {
                tokio::time::sleep(POLL).await;
            }
            tokio::time::sleep(LAST_MESSAGE_WAIT).await;
        };
        self.runtime.block_on(async {
            tokio::select! {
                result = sender.send(message) => match result {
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
