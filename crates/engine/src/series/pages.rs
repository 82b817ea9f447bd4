//! History beyond what a series holds. Whenever its [`history`](crate::series::history) has been filled anew, an entity
//! puts out a copy as a page. The driver keeps the latest page of each name, and the names go round, so the store stays
//! level.

use jiff::tz::TimeZone;
use watchfire_state::{Persist, StateError, v2};
use watchfire_types::Grid;

use super::Series;
use crate::messages::signal::SubstreamId;
use crate::series::history::{History, STEPS};
use crate::{EntityView, HistoryPage};

const SERIES_A_PAGE: usize = 256;

/// The pages of an entity that has closed that many steps, if they are due. `kept` is how many steps are stored.
pub(crate) fn turn<'a>(
    substream: &SubstreamId,
    [group, entity]: [&str; 2],
    closed: u64,
    kept: usize,
    series: impl Iterator<Item = &'a Series>,
) -> Vec<HistoryPage> {
    // Each entity has its own turn, or all pages would be in one transaction.
    let steps = closed as usize + HistoryPage::share(HistoryPage::hash([group, entity]), STEPS as u32) as usize;
    if kept == 0 || !steps.is_multiple_of(STEPS) {
        return Vec::new();
    }
    let page = |(part, series): (usize, &[&Series])| {
        let histories = series.iter().map(|series| (series.id.metric.clone(), series.history.to_record())).collect();
        let (record, mut bytes) = (v2::HistoryPage { substream: substream.to_record(), histories }, Vec::new());
        let name =
            format!("{}/{}/{}/{part}", substream.source, substream.kind as u8, steps / STEPS % kept.div_ceil(STEPS));
        // Writing plain values to memory cannot fail.
        watchfire_state::write(&record, &mut bytes).ok()?;
        Some(HistoryPage { group: group.into(), entity: entity.into(), name, bytes })
    };
    Vec::from_iter(series).chunks(SERIES_A_PAGE).enumerate().filter_map(page).collect()
}

impl EntityView {
    /// Adds the steps in one of its pages to the series that it lists.
    pub fn extend(&mut self, page: &[u8], zone: &TimeZone) -> Result<(), StateError> {
        let record: v2::HistoryPage = watchfire_state::read(page)?;
        let substream = SubstreamId::from_record(record.substream)?;
        let histories = Vec::<(String, History)>::from_record(record.histories)?;
        let grid = Grid::new(substream.step, zone.clone());
        for series in self
            .series
            .iter_mut()
            .filter(|series| (&series.source, series.step_millis) == (&substream.source, substream.step.millis()))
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
