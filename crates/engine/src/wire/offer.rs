//! From alerting to dispatch: a notice for one route.

use serde::{Deserialize, Serialize};
use watchfire_events::Notice;

use super::signal::LaneId;

#[derive(Serialize, Deserialize)]
pub(crate) struct Offer {
    pub(crate) route: String,
    pub(crate) lane: LaneId,
    pub(crate) notice: Notice,
}
