//! The service's Prometheus metrics. None is labelled by series or entity.

use prometheus::{Counter, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry};
use watchfire_detectors_core::tuning::Start;
use watchfire_runtime::{RuntimeMetrics, register};
use watchfire_types::{Channel, Filter, Hold, Reason};

use crate::Config;

pub(crate) struct Metrics {
    pub(crate) records: IntCounterVec,
    pub(crate) samples: IntCounter,
    pub(crate) refused_samples: IntCounter,
    pub(crate) panics: IntCounter,
    pub(crate) damaged: IntCounter,
    pub(crate) dead_letters: IntCounterVec,
    pub(crate) anomalies: IntCounterVec,
    pub(crate) filtered: IntCounterVec,
    pub(crate) reports: IntCounterVec,
    pub(crate) incidents: IntCounterVec,
    pub(crate) deliveries: IntCounterVec,
    pub(crate) remote_writes: IntCounterVec,
    pub(crate) held: IntCounterVec,
    pub(crate) verdicts: IntCounterVec,
    pub(crate) tunings: IntCounterVec,
    pub(crate) tuning_seconds: Counter,
    pub(crate) silences: IntGauge,
    pub(crate) feedback: IntGauge,
    pub(crate) series: IntGaugeVec,
    pub(crate) event_time: IntGaugeVec,
}

impl Metrics {
    pub(crate) fn new(registry: &Registry, config: &Config, runtime: &RuntimeMetrics) -> prometheus::Result<Self> {
        let options = |name: &str, help: &str| Opts::new(name, help).namespace("watchfire");
        let counter = |name, help| register(registry, IntCounter::with_opts(options(name, help)));
        let counters =
            |name, labels: &[&str], help| register(registry, IntCounterVec::new(options(name, help), labels));
        let gauges = |name, labels: &[&str], help| register(registry, IntGaugeVec::new(options(name, help), labels));
        let gauge = |name, help| register(registry, IntGauge::with_opts(options(name, help)));
        let metrics = Self {
            records: counters("records_total", &["topic"], "Source records read.")?,
            samples: counter("samples_total", "Samples that reached detection.")?,
            refused_samples: counter("refused_samples_total", "Samples of series past a limit on series or memory.")?,
            panics: counter("detector_panics_total", "Detectors that panicked, and were started afresh.")?,
            damaged: counter(
                "damaged_detectors_total",
                "Detectors whose stored state was damaged, and that were started afresh.",
            )?,
            dead_letters: counters(
                "dead_letters_total",
                &["topic", "reason"],
                "Records not used, late ones among them.",
            )?,
            anomalies: counters("anomalies_total", &["status"], "Anomalies opened and closed.")?,
            filtered: counters("filtered_anomalies_total", &["reason"], "Anomalies that a filter stopped.")?,
            reports: counters("reports_total", &["status"], "Report events.")?,
            incidents: counters("incidents_total", &["status"], "Incident events.")?,
            deliveries: counters("deliveries_total", &["channel", "outcome"], "Attempts to deliver a report.")?,
            remote_writes: counters("remote_writes_total", &["outcome"], "Attempts to post exported series.")?,
            held: counters("held_notices_total", &["reason"], "Notices that a route kept for its digest.")?,
            verdicts: counters(
                "verdicts_total",
                &["verdict"],
                "Verdicts of periodic rollout monitors on their topic.",
            )?,
            tunings: counters("tunings_total", &["start", "outcome"], "Searches for a series' detector.")?,
            tuning_seconds: register(
                registry,
                Counter::with_opts(options("tuning_seconds_total", "Time spent searching, without the rests.")),
            )?,
            silences: gauge("silences", "Silences in force, besides those of the config.")?,
            feedback: gauge("feedback_reports", "Reports whose feedback the ranking weights were learned from.")?,
            series: gauges("series", &["state"], "Series on this instance, warming up or ready.")?,
            event_time: gauges("event_time_seconds", &["topic"], "A source's watermark as detection sees it.")?,
        };
        // A counter that first appears at 1 shows no increase, so each starts at 0.
        for source in &config.engine.sources {
            metrics.records.with_label_values(&[&source.name]);
            runtime.expired.with_label_values(&[&source.name]);
            for reason in Reason::ALL.into_iter().filter(|&reason| reason != Reason::Undeliverable) {
                metrics.dead_letters.with_label_values(&[&source.name, reason.name()]);
            }
        }
        let start = |counters: &IntCounterVec, values: &[&str]| {
            values.iter().for_each(|value| drop(counters.with_label_values(&[value])));
        };
        start(&metrics.filtered, &Filter::ALL.map(Filter::name));
        start(&metrics.anomalies, &["open", "closed"]);
        start(&metrics.reports, &["firing", "updated", "resolved"]);
        start(&metrics.incidents, &["firing", "updated", "resolved"]);
        start(&runtime.failures, &["intake", "detect", "alert", "correlate", "dispatch", "feedback", "rollout"]);
        start(&metrics.held, &[Hold::Budget, Hold::MinRank, Hold::Drift].map(Hold::name));
        if config.polled().next().is_some() {
            start(&runtime.failures, &["poll"]);
        }
        if config.outputs.remote_write.is_some() {
            start(&metrics.remote_writes, &["sent", "failed", "refused"]);
        }
        if config.engine.tunes() {
            metrics.tunings.with_label_values(&["none", "failed"]);
            for start in [Start::Cold, Start::Warm, Start::Adopted] {
                for outcome in ["changed", "kept"] {
                    metrics.tunings.with_label_values(&[start.name(), outcome]);
                }
            }
        }
        for channel in Channel::ALL.into_iter().filter(|&channel| config.engine.routes.uses(channel)) {
            runtime.failures.with_label_values(&[channel.name()]);
            for outcome in ["sent", "failed", "refused"] {
                metrics.deliveries.with_label_values(&[channel.name(), outcome]);
            }
        }
        Ok(metrics)
    }
}
