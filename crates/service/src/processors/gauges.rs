//! What a partition with series adds to the instance's gauges and tells its console, until it is given up.

use watchfire_engine_core::{Detect, SeriesCounts};
use watchfire_runtime::worker::Tick;

use crate::context::Context;

const SERIES_COUNTS_HEARTBEATS: u32 = 5;

pub(super) struct Gauges<'a> {
    context: &'a Context,
    /// Its number among the partitions that answer the console.
    pub(super) place: usize,
    series_counts: Option<SeriesCounts>,
    heartbeats: u32,
}

impl<'a> Gauges<'a> {
    pub(super) fn new(context: &'a Context, place: usize) -> Self {
        Self { context, place, series_counts: None, heartbeats: 0 }
    }

    /// As of the last count of series.
    pub(super) fn series(&self) -> usize {
        self.series_counts.as_ref().map_or(0, |series_counts| (series_counts.ready + series_counts.warming) as usize)
    }

    pub(super) fn show_series(&mut self, count: impl FnOnce() -> SeriesCounts, tick: Tick) {
        self.heartbeats += u32::from(tick.heartbeat.is_some());
        // A count of series visits every series, so a large partition takes it less often.
        if self.series_counts.is_none()
            || self.heartbeats >= if self.series() < 10_000 { 1 } else { SERIES_COUNTS_HEARTBEATS }
        {
            self.heartbeats = 0;
            self.context.cluster.exchange.local.insert(self.place);
            self.count(count());
        }
    }

    pub(super) fn show_time(&self, detect: &Detect) {
        self.context.cluster.exchange.watermarks.insert(self.place as i32, detect.watermarks().collect());
        for (source, watermark) in
            self.context.settings.sources.iter().zip(detect.watermarks()).filter(|_| self.heartbeats == 0)
        {
            self.context.metrics.event_time.with_label_values(&[&source.name]).set(watermark.unwrap_or(0) / 1000);
        }
    }

    fn count(&mut self, new: SeriesCounts) {
        let old = self.series_counts.replace(new.clone()).unwrap_or_default();
        let series = &self.context.metrics.series;
        series.with_label_values(&["ready"]).add(new.ready as i64 - old.ready as i64);
        series.with_label_values(&["warming"]).add(new.warming as i64 - old.warming as i64);
    }
}

impl Drop for Gauges<'_> {
    fn drop(&mut self) {
        if self.series_counts.is_some() {
            self.count(SeriesCounts::default());
            self.context.cluster.exchange.local.remove(&self.place);
            self.context.cluster.exchange.watermarks.remove(&(self.place as i32));
        }
    }
}
