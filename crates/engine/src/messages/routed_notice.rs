//! From alerting to dispatch: a notice for one route.

use watchfire_state::{Persist, v2};
use watchfire_types::Notice;

use super::signal::SubstreamId;

#[derive(Persist)]
#[persist(v2::RoutedNotice)]
pub(crate) struct RoutedNotice {
    pub(crate) route: String,
    pub(crate) substream: SubstreamId,
    pub(crate) notice: Notice,
}
