//! The delivery channels as the Kafka driver's couriers.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::runtime::Handle;
use watchfire_events::{Channel, Parcel};
use watchfire_notify::{Destination, SendError, Sender};
use watchfire_stream::{Courier, Delivery, Status};

use super::GLANCE;

/// A parcel that is on its way at shutdown gets this long, since cutting it off might send it twice.
const LAST_PARCEL_PATIENCE: Duration = Duration::from_secs(3);

/// For each channel, the sender that its courier takes up before the next parcel.
#[derive(Clone, Default)]
pub(super) struct Post(Arc<Mutex<[Option<Sender>; Channel::ALL.len()]>>);

impl Post {
    /// Links lead to the server at `url`.
    pub(super) fn senders(destinations: Vec<Destination>, url: &str) -> Result<Vec<Sender>> {
        destinations
            .into_iter()
            .map(|destination| Sender::new(destination, url).map_err(|cause| anyhow!("delivery: {cause}")))
            .collect()
    }

    /// A channel that gets none keeps its old one, for what is still in its outbox.
    pub(super) fn hand_over(&self, senders: Vec<Sender>) {
        let mut next = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        senders.into_iter().for_each(|sender| drop(next[sender.channel() as usize].replace(sender)));
    }

    pub(super) fn couriers(&self, runtime: &Handle) -> Vec<(Channel, Box<dyn Courier>)> {
        let postman =
            |channel| Box::new(Postman { channel, sender: None, post: self.clone(), runtime: runtime.clone() });
        Channel::ALL.map(|channel| (channel, postman(channel) as Box<dyn Courier>)).into()
    }
}

struct Postman {
    channel: Channel,
    sender: Option<Sender>,
    post: Post,
    runtime: Handle,
}

impl Courier for Postman {
    fn deliver(&mut self, parcel: &Parcel, status: &Status) -> Delivery {
        let next = self.post.0.lock().unwrap_or_else(PoisonError::into_inner)[self.channel as usize].take();
        self.sender = next.or(self.sender.take());
        let Some(sender) = &mut self.sender else {
            return Delivery::Failed("the config does not have this channel".into());
        };
        let shutdown = async {
            while !status.is_stopping() {
                tokio::time::sleep(GLANCE).await;
            }
            tokio::time::sleep(LAST_PARCEL_PATIENCE).await;
        };
        self.runtime.block_on(async {
            tokio::select! {
                result = sender.send(parcel) => match result {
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
