//! What each worker does with a partition.

mod deliver;
mod feedback;
mod gauges;
mod memory;
mod placed;
mod rollout;
mod sources;
mod stateful;
mod turns;

use rdkafka::Message;
use watchfire_engine::{DeadLetter, StageError};
use watchfire_events::{Reason, Reject};

pub(crate) use self::deliver::Deliver;
pub use self::deliver::{Courier, Delivery};
pub(crate) use self::feedback::Feedback;
pub(crate) use self::rollout::Monitors;
pub(crate) use self::sources::Sources;
pub(crate) use self::stateful::Stateful;
use crate::StreamError;

/// A record of an internal topic that cannot be read. One from a later release stops the partition until an
/// instance of that release takes it; anything else was not written by Watchfire, and becomes a dead letter.
fn stray(record: &impl Message, error: StageError) -> Result<DeadLetter, StreamError> {
    // Text starts with a byte of 32 or more.
    if matches!(error, StageError::Version(2..32)) {
        return Err(error.into());
    }
    Ok(dead_letter(
        record,
        Reject::new(Reason::Unreadable, "this is an internal topic, and the record is not Watchfire's"),
    ))
}

fn dead_letter(record: &impl Message, reject: Reject) -> DeadLetter {
    DeadLetter {
        source: record.topic().into(),
        partition: record.partition(),
        offset: record.offset(),
        key: record.key().map(<[u8]>::to_vec),
        bytes: record.payload().unwrap_or_default().to_vec(),
        rewritten: false,
        reject,
    }
}
