//! What a partition of detection adds to the instance's gauges, until it is given up.

use watchfire_engine::{Census, Detect};

use crate::service::Context;
use crate::worker::Tick;

const CENSUS_BEATS: u32 = 5;

pub(super) struct Gauges<'a> {
    context: &'a Context,
    pub(super) partition: i32,
    census: Option<Census>,
    beats: u32,
}

impl<'a> Gauges<'a> {
    pub(super) fn new(context: &'a Context, partition: i32) -> Self {
        Self { context, partition, census: None, beats: 0 }
    }

    /// As of the last census.
    pub(super) fn series(&self) -> usize {
        self.census.as_ref().map_or(0, |census| (census.ready + census.warming) as usize)
    }

    pub(super) fn show(&mut self, detect: &Detect, tick: Tick) {
        self.context.cluster.exchange.clocks.insert(self.partition, detect.clocks().collect());
        self.beats += u32::from(tick.beat.is_some());
        // A census visits every series, so a large partition takes it less often.
        if self.census.is_none() || self.beats >= if self.series() < 10_000 { 1 } else { CENSUS_BEATS } {
            self.beats = 0;
            self.count(detect.census());
            for (source, clock) in self.context.settings.sources.iter().zip(detect.clocks()) {
                self.context.metrics.event_time.with_label_values(&[&source.name]).set(clock.unwrap_or(0) / 1000);
            }
        }
    }

    fn count(&mut self, new: Census) {
        let old = self.census.replace(new.clone()).unwrap_or_default();
        let series = &self.context.metrics.series;
        series.with_label_values(&["ready"]).add(new.ready as i64 - old.ready as i64);
        series.with_label_values(&["warming"]).add(new.warming as i64 - old.warming as i64);
    }
}

impl Drop for Gauges<'_> {
    fn drop(&mut self) {
        if self.census.is_some() {
            self.count(Census::default());
            self.context.cluster.exchange.clocks.remove(&self.partition);
        }
    }
}
