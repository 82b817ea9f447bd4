//! History beyond what a series holds. Whenever its [`history`](super::history) has been filled anew, an entity puts out
//! a copy as a page. The driver keeps the latest page of each name, and the names go round, so the store stays level.

use jiff::tz::TimeZone;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::entity::{Context, Entity};
use super::history::{History, STEPS};
use crate::grid::Grid;
use crate::wire::signal::LaneId;
use crate::{EntityView, StageError, wire};

const SERIES_A_PAGE: usize = 256;

/// Some series of one entity, over some steps.
pub struct HistoryPage {
    pub group: String,
    pub entity: String,
    /// It takes the place of the entity's earlier page with this name.
    pub name: String,
    pub bytes: Vec<u8>,
}

impl HistoryPage {
    /// Stands for a group and an entity.
    pub fn hash([group, entity]: [&str; 2]) -> u64 {
        xxh3_64_with_seed(entity.as_bytes(), xxh3_64(group.as_bytes()))
    }

    /// Which of that many shares a [`hash`](Self::hash) is in. Entities in one share put out their pages at about the
    /// same step, so a store that is split this way has few parts to write to at a time.
    pub fn share(hash: u64, shares: u32) -> u32 {
        (((hash >> 32) * u64::from(shares)) >> 32) as u32
    }
}

impl Entity {
    /// Puts out pages if they are due. `closed` is how many steps it has closed.
    pub(super) fn turn_page(&self, closed: u32, context: &mut Context<'_>) {
        let ([group, entity], kept) = (self.names(), context.shared.history_steps.div_ceil(STEPS));
        // Each entity has its own turn, or all pages would be in one transaction.
        let turn = HistoryPage::share(HistoryPage::hash([group, entity]), STEPS as u32);
        let steps = closed as usize + turn as usize;
        if kept == 0 || !steps.is_multiple_of(STEPS) {
            return;
        }
        for (part, series) in self.series().chunks(SERIES_A_PAGE).enumerate() {
            let histories: Vec<_> = series.iter().map(|series| (&series.id.metric, &series.history)).collect();
            let name = format!("{}/{}/{}/{part}", context.lane.source, context.lane.kind as u8, steps / STEPS % kept);
            // Writing plain values to memory cannot fail.
            let page = wire::encode(&(context.lane, histories)).map(|bytes| HistoryPage {
                group: group.into(),
                entity: entity.into(),
                name,
                bytes,
            });
            context.output.pages.extend(page);
        }
    }
}

impl EntityView {
    /// Adds the steps in one of its pages to the series that it lists.
    pub fn extend(&mut self, page: &[u8], zone: &TimeZone) -> Result<(), StageError> {
        let (lane, histories): (LaneId, Vec<(&str, History)>) = wire::decode(page)?;
        let grid = Grid::new(lane.step, zone.clone());
        for series in self
            .series
            .iter_mut()
            .filter(|series| (&series.source, series.step_millis) == (&lane.source, lane.step.millis()))
        {
            if let Some((_, history)) = histories.iter().find(|(metric, _)| *metric == series.metric) {
                series.points.extend(history.chart("", &grid).points);
                series.points.sort_by_key(|point| point.time);
                series.points.dedup_by_key(|point| point.time);
            }
        }
        Ok(())
    }
}
