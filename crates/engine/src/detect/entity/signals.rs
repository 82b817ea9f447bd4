//! Tells the next stage what happened to an entity in a step.

use watchfire_events::Anomaly;

use super::{Context, Entity};
use crate::Quorum;
use crate::grid::Slot;
use crate::wire::signal::{Change, Gates, Signal, by_urgency};

/// How many of one step's anomalies get a chart, and how many go in one message.
const MAX_CHARTS: usize = 6;
const MAX_CHANGES: usize = 256;

/// An anomaly that opened, grew much worse or closed, and the index of its series; silence has none.
pub(super) type Found = (Option<u32>, Anomaly);

impl Entity {
    pub(super) fn signal(
        &mut self,
        slot: Slot,
        mut found: Vec<Found>,
        traffic: Option<f64>,
        context: &mut Context<'_>,
    ) {
        if found.is_empty() && traffic.is_none() {
            return;
        }
        // Buffered samples may close steps older than a silence that is already told. The next stage orders by time.
        self.told = slot.end.max(self.told + 1);
        found.sort_by(|a, b| by_urgency(&a.1, &b.1));
        let all = &self.roster.series;
        let live = || all.iter().filter(|series| series.is_live(slot, context.timing.no_data_steps));
        let mut changes = Vec::with_capacity(found.len());
        for (place, (index, anomaly)) in found.into_iter().enumerate() {
            let series = index.map(|index| &all[index as usize]);
            let gates = match series.map(|series| &series.policy) {
                Some(policy) => Gates {
                    duration: policy.duration,
                    severity: policy.severity,
                    instant_severity: policy.instant_severity,
                    concurrency: policy.concurrency,
                    traffic_ratio: policy.traffic_ratio,
                    quorum: policy.quorum.map(|(set, quorum)| match quorum {
                        Quorum::AtLeast(count) => (set, count),
                        Quorum::All => {
                            (set, live().filter(|other| other.policy.quorum == policy.quorum).count() as u32)
                        }
                    }),
                },
                None => {
                    // A series puts out its own anomalies; silence has no series to do so.
                    context.output.anomalies.push(anomaly.clone());
                    Gates { traffic_ratio: self.policy.traffic_ratio, ..Gates::default() }
                }
            };
            let charted =
                series.or_else(|| all.iter().filter(|series| series.is_warm()).min_by_key(|series| &series.id.metric));
            let chart = charted.filter(|_| place < MAX_CHARTS && anomaly.end.is_none());
            changes.push(Change { anomaly, gates, chart: chart.map(|series| series.chart(context.timing)) });
        }
        let series = live().count() as u32;
        loop {
            let rest = changes.split_off(changes.len().min(MAX_CHANGES));
            let (group, entity, labels) = (self.group.clone(), self.name.clone(), self.labels.clone());
            let lane = context.lane.clone();
            context.shared.signals.push(Signal {
                lane,
                time: self.told,
                group,
                entity,
                labels,
                series,
                traffic,
                changes,
            });
            changes = rest;
            if changes.is_empty() {
                break;
            }
        }
    }
}
