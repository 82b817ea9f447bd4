//! The Prometheus metrics of workers and checkpoints.

use prometheus::core::Collector;
use prometheus::{IntCounterVec, IntGaugeVec, Opts, Registry};

#[non_exhaustive]
pub struct RuntimeMetrics {
    pub commits: IntCounterVec,
    pub failures: IntCounterVec,
    pub restores: IntCounterVec,
    pub snapshot_bytes: IntCounterVec,
    pub expired: IntCounterVec,
    pub lag: IntGaugeVec,
    pub paused: IntGaugeVec,
    pub halted: IntGaugeVec,
    pub(crate) stalled: IntGaugeVec,
}

/// Adds a metric to the registry, and gives it back.
pub fn register<C: Collector + Clone + 'static>(
    registry: &Registry,
    made: prometheus::Result<C>,
) -> prometheus::Result<C> {
    let collector = made?;
    registry.register(Box::new(collector.clone()))?;
    Ok(collector)
}

impl RuntimeMetrics {
    pub fn new(registry: &Registry) -> prometheus::Result<Self> {
        let options = |name: &str, help: &str| Opts::new(name, help).namespace("watchfire");
        let counters =
            |name, labels: &[&str], help| register(registry, IntCounterVec::new(options(name, help), labels));
        let gauges = |name, labels: &[&str], help| register(registry, IntGaugeVec::new(options(name, help), labels));
        Ok(Self {
            commits: counters("commits_total", &["stage"], "Transactions committed.")?,
            failures: counters("failures_total", &["stage"], "Failures after which the work was tried again.")?,
            restores: counters("restores_total", &["stage", "from"], "Partitions taken up, by where their state was.")?,
            snapshot_bytes: counters("snapshot_bytes_total", &["stage"], "State written to the changelog.")?,
            expired: counters(
                "expired_records_total",
                &["topic"],
                "Offsets that retention removed before they were read.",
            )?,
            lag: gauges("lag_records", &["stage", "topic"], "Offsets not yet done, in this instance's partitions.")?,
            paused: gauges(
                "paused_partitions",
                &["stage"],
                "Partitions that wait for others, a registry or a channel's peer.",
            )?,
            stalled: gauges("stalled_seconds", &["stage"], "How long a stage has made no progress; 0 under 30.")?,
            halted: gauges(
                "halted_partitions",
                &["stage"],
                "Partitions that have stopped at data that this release cannot read.",
            )?,
        })
    }
}
