//! From correlation to dispatch: a notice for one route.

use watchfire_state::{Persist, StateError, v2};
use watchfire_types::Notice;

use super::message::Sender;
use super::signal::{Progress, SubstreamId};
use super::update::ReportUpdate;
use crate::{Output, Settings};

#[derive(Persist)]
#[persist(v2::RoutedNotice)]
pub(crate) struct RoutedNotice {
    pub(crate) route: String,
    pub(crate) substream: SubstreamId,
    pub(crate) notice: Notice,
    /// It says only that the incident has been acknowledged.
    #[persist(optional)]
    pub(crate) is_acknowledgement: bool,
}

impl RoutedNotice {
    pub(crate) fn new(route: String, substream: &SubstreamId, notice: Notice) -> Self {
        Self { route, substream: substream.clone(), notice, is_acknowledgement: false }
    }

    /// Those for a report that is in no incident.
    pub(crate) fn all_of(update: &ReportUpdate, substream: &SubstreamId) -> impl Iterator<Item = Self> {
        let routes = update.routes.iter().filter(|_| update.is_news);
        routes.map(|route| Self::new(route.clone(), substream, update.notice.clone()))
    }

    /// Sends them to dispatch, and then how far the sender has come.
    pub(crate) fn send(
        all: &mut Vec<Self>,
        sender: &mut Sender,
        progress: Option<Vec<Progress>>,
        (settings, partition): (&Settings, u32),
        output: &mut Output,
    ) -> Result<(), StateError> {
        let routed = all.drain(..).map(|notice| (settings.partition_of(notice.route.as_bytes()), notice));
        let progress = progress.filter(|_| !settings.routes.are_mute());
        sender.send(routed, progress, [partition, settings.partitions], output)
    }
}
