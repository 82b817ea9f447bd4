//! A rollout's metrics from Prometheus or VictoriaMetrics.

use std::ops::Range;

use watchfire_rollout_core::{Rollout, Samples, Span};

use super::{RolloutError, queries};
use crate::Prometheus;
use crate::promql::QueryError;

const STEP: Span = Span(60_000);
const MAX_POINTS: i64 = 500_000;
const MAX_REPLY_BYTES: u64 = 16 << 20;

impl Prometheus {
    /// Fixes the step, and checks that every metric has a query.
    pub(super) fn complete(&self, mut rollout: Rollout) -> Result<Rollout, RolloutError> {
        let step = rollout.step.get_or_insert(STEP).0;
        rollout.wanted().into_iter().try_for_each(|metric| self.query(&rollout, metric, step).map(drop))?;
        check_points(rollout.before.map_or(0, |before| before.0) / step)?;
        Ok(rollout)
    }

    fn query(&self, rollout: &Rollout, metric: &str, step: i64) -> Result<String, RolloutError> {
        let own = rollout.metric(metric).map(|metric| metric.query.clone()).filter(|query| !query.is_empty());
        let unknown =
            || RolloutError::Invalid(format!("metrics: {metric:?} is no name in Prometheus; give it a query"));
        own.or_else(|| queries::of(metric, &self.host_label, &rollout.host, step.max(self.rate_range)))
            .ok_or_else(unknown)
    }

    pub(super) fn fetch(&self, rollout: &Rollout, times: Range<i64>) -> Result<Samples, RolloutError> {
        let (step, change) = (rollout.step.unwrap_or(STEP).0, rollout.change_at.map_or(times.end, |time| time.0));
        let first = change - (change - times.start) / step * step + step;
        check_points((times.end - first) / step)?;
        let querier = self.querier(MAX_REPLY_BYTES).map_err(|error| self.unavailable(&error))?;
        let of = |metric: &str| {
            let (query, mut points) = (self.query(rollout, metric, step)?, Vec::new());
            for page in querier.query_range(&query, [first, times.end, step]) {
                let (page, _) = page.map_err(|error| self.fault(metric, error))?;
                if page.len() > 1 {
                    let count = page.len();
                    return Err(RolloutError::Invalid(format!(
                        "metrics: {metric} has {count} series; give it a query that joins them, as sum() does"
                    )));
                }
                // A point tells of the step that ends with it.
                let point = |(seconds, value): (f64, String)| {
                    ((seconds * 1000.0).round() as i64 - 1, value.parse().unwrap_or(f64::NAN))
                };
                points.extend(page.into_iter().flat_map(|series| series.values).map(point));
            }
            Ok((metric.to_owned(), points))
        };
        rollout.wanted().into_iter().map(of).collect()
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
