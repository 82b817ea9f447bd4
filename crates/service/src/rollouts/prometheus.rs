//! A rollout's metrics from Prometheus or VictoriaMetrics.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use watchfire_engine_core::{CanaryMatchers, Matcher};
use watchfire_rollout_core::{Fleet, Rollout, Samples, Span};
use watchfire_types::build;

use super::{RolloutError, matchers, queries};
use crate::Prometheus;
use crate::promql::{QueryError, RangeSeries};

/// In the query of a canary, where the matchers of either side go.
const SIDE: &str = "$side";
const STEP: Span = Span(60_000);
const MAX_POINTS: i64 = 500_000;
const MAX_REPLY_BYTES: u64 = 16 << 20;

impl Prometheus {
    /// Fixes the step, and checks that every metric has a query.
    pub(super) fn complete(&self, mut rollout: Rollout) -> Result<Rollout, RolloutError> {
        let step = rollout.step.get_or_insert(STEP).0;
        let selectors = match matchers(&rollout)? {
            Some(sides) => self.selectors(&rollout, &sides)?.into(),
            None => vec![queries::matcher(&self.host_label, &rollout.host)],
        };
        rollout.wanted().into_iter().try_for_each(|metric| self.query(&rollout, metric, &selectors[0]).map(drop))?;
        check_points(rollout.before.map_or(0, |before| before.0) / step)?;
        Ok(rollout)
    }

    /// For the canary and for the baseline. A `host` narrows both.
    fn selectors(&self, rollout: &Rollout, sides: &CanaryMatchers) -> Result<[String; 2], RolloutError> {
        let host = (!rollout.host.is_empty()).then(|| queries::matcher(&self.host_label, &rollout.host));
        let of = |name: &str, side: &[Matcher]| {
            let own = side.iter().map(|matcher| matcher.promql(&self.host_label)).chain(host.clone().map(Ok));
            let all = own.collect::<Result<Vec<_>, _>>().and_then(|all| match all.is_empty() {
                true => Err("name it, since a Prometheus has other services too".into()),
                false => Ok(all.join(",")),
            });
            all.map_err(|fault| RolloutError::Invalid(format!("{name}: {fault}")))
        };
        Ok([of("canary", &sides.canary)?, of("baseline", &sides.baseline)?])
    }

    fn query(&self, rollout: &Rollout, metric: &str, selector: &str) -> Result<String, RolloutError> {
        let (range, is_canary) = (rollout.step.unwrap_or(STEP).0.max(self.rate_range), !rollout.canary.is_empty());
        let fault = match rollout.metric(metric).map(|metric| &metric.query).filter(|query| !query.is_empty()) {
            Some(own) if !is_canary => return Ok(own.clone()),
            Some(own) if own.contains(SIDE) => return Ok(own.replace(SIDE, selector)),
            Some(_) => {
                format!("the query for {metric} must have {SIDE} among its labels, for the canary or the baseline")
            }
            None => match queries::of(metric, selector, range, is_canary) {
                Some(query) => return Ok(query),
                None => format!("{metric:?} is no name in Prometheus; give it a query"),
            },
        };
        Err(RolloutError::Invalid(format!("metrics: {fault}")))
    }

    pub(super) fn fetch(&self, rollout: &Rollout, times: Range<i64>) -> Result<Samples, RolloutError> {
        let hosts = self.hosts(rollout, &queries::matcher(&self.host_label, &rollout.host), times)?;
        Ok(hosts.into_values().next().unwrap_or_default())
    }

    pub(super) fn fetch_sides(
        &self,
        rollout: &Rollout,
        sides: &CanaryMatchers,
        times: Range<i64>,
    ) -> Result<Fleet, RolloutError> {
        let [canary, baseline] = self.selectors(rollout, sides)?.map(|it| self.hosts(rollout, &it, times.clone()));
        let (canary, mut baseline) = (canary?, baseline?);
        // What matches both is the canary's. Sums over a side have no name, and so are never the same host.
        for (name, samples) in baseline.iter_mut().filter(|(name, _)| !name.is_empty()) {
            let since = canary.get(name).and_then(|own| own.values().filter_map(|it| Some(it.first()?.0)).min());
            samples.values_mut().for_each(|points| points.retain(|point| since.is_none_or(|since| point.0 < since)));
        }
        Ok(build!(Fleet { canary, baseline }))
    }

    /// By their names. With no canary, there is one at most.
    fn hosts(
        &self,
        rollout: &Rollout,
        selector: &str,
        times: Range<i64>,
    ) -> Result<BTreeMap<String, Samples>, RolloutError> {
        let (step, change) = (rollout.step.unwrap_or(STEP).0, rollout.change_at.map_or(times.end, |time| time.0));
        let first = change - (change - times.start) / step * step + step;
        check_points((times.end - first) / step)?;
        let querier = self.querier(MAX_REPLY_BYTES).map_err(|error| self.unavailable(&error))?;
        let name = |series: &RangeSeries| {
            let label = ["instance", "pod", &self.host_label].into_iter().find_map(|label| series.metric.get(label));
            label.filter(|_| !rollout.canary.is_empty()).cloned().unwrap_or_default()
        };
        // A point tells of the step that ends with it.
        let point = |(seconds, value): (f64, String)| {
            ((seconds * 1000.0).round() as i64 - 1, value.parse().unwrap_or(f64::NAN))
        };
        let mut hosts = BTreeMap::<String, Samples>::new();
        for metric in rollout.wanted() {
            for page in querier.query_range(&self.query(rollout, metric, selector)?, [first, times.end, step]) {
                let (page, _) = page.map_err(|error| self.fault(metric, error))?;
                if BTreeSet::from_iter(page.iter().map(name)).len() < page.len() {
                    let (count, by) = (page.len(), if rollout.canary.is_empty() { "" } else { " by (instance) " });
                    return Err(RolloutError::Invalid(format!(
                        "metrics: {metric} has {count} series; give it a query that joins them, as sum{by}() does"
                    )));
                }
                for series in page {
                    let points = hosts.entry(name(&series)).or_default().entry(metric.into()).or_default();
                    points.extend(series.values.into_iter().map(point));
                }
            }
        }
        Ok(hosts)
    }

    fn fault(&self, metric: &str, error: QueryError) -> RolloutError {
        match error {
            QueryError::Refused(error) => {
                RolloutError::Invalid(format!("metrics: {} refuses the query for {metric}: {error}", self.name))
            }
            QueryError::Unavailable(_) => self.unavailable(&error),
        }
    }

    fn unavailable(&self, cause: &QueryError) -> RolloutError {
        RolloutError::Unavailable(format!("the source {} gives no metrics: {cause}", self.name))
    }
}

fn check_points(count: i64) -> Result<(), RolloutError> {
    let many =
        || RolloutError::Invalid(format!("step: there would be {count} steps, and there can be {MAX_POINTS} at most"));
    (count <= MAX_POINTS).then_some(()).ok_or_else(many)
}
