//! What each worker does with a partition.

mod bands;
mod deliver;
mod feedback;
mod fitting;
mod gauges;
mod memory;
mod old_faults;
mod polls;
mod rollout;
pub(crate) mod sources;
mod stage_spec;
mod stateful;
mod tuning_poll;

use rdkafka::Message;
use watchfire_engine_core::DeadLetter;
use watchfire_state::StateError;
use watchfire_types::{Reason, Reject, build};

pub(crate) use self::bands::Bands;
pub(crate) use self::deliver::Deliver;
pub use self::deliver::{Deliverer, Delivery};
pub(crate) use self::feedback::Feedback;
pub(crate) use self::polls::Polls;
pub(crate) use self::rollout::Monitors;
pub(crate) use self::sources::Sources;
pub(crate) use self::stateful::Stateful;
use watchfire_runtime::StreamError;

/// A record of an internal topic that cannot be read. If some release may have written it, that is an error, which
/// halts the partition. Anything else becomes a dead letter.
fn stray(record: &impl Message, cause: StateError) -> Result<DeadLetter, StreamError> {
    if watchfire_state::is_own(record.payload().unwrap_or_default()) {
        return Err(StreamError::Unreadable { offset: record.offset(), cause });
    }
    Ok(dead_letter(
        record,
        Reject::new(Reason::Unreadable, "this is an internal topic, and the record is not Watchfire's"),
    ))
}

fn dead_letter(record: &impl Message, reject: Reject) -> DeadLetter {
    build!(DeadLetter {
        source: record.topic().into(),
        partition: record.partition(),
        offset: record.offset(),
        key: record.key().map(<[u8]>::to_vec),
        bytes: record.payload().unwrap_or_default().to_vec(),
        rewritten: false,
        reject,
    })
}
