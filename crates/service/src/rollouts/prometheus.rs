//! Metrics from the `query_range` endpoint of Prometheus or VictoriaMetrics.

use std::io::Read;
use std::ops::Range;
use std::time::Duration;

use backon::{BlockingRetryable, ExponentialBuilder};
use reqwest::StatusCode;
use reqwest::blocking::Client;
use serde::Deserialize;
use watchfire_rollout_core::{Rollout, Samples, Span};
use watchfire_types::words;

use super::{RolloutError, queries};
use crate::Prometheus;
use crate::http::{causes, client};

const STEP: Span = Span(60_000);
/// Prometheus gives 11,000 points at most.
const PAGE: i64 = 10_000;
const MAX_POINTS: i64 = 500_000;
const MAX_REPLY_BYTES: u64 = 16 << 20;
/// Between attempts: 0.2, 0.8 and 3.2 seconds.
const PAUSES: ExponentialBuilder =
    ExponentialBuilder::new().with_min_delay(Duration::from_millis(200)).with_factor(4.0).with_max_times(3);

#[derive(Default, Deserialize)]
#[serde(default)]
struct Reply {
    status: String,
    error: String,
    data: Data,
}

#[derive(Default, Deserialize)]
struct Data {
    result: Vec<Series>,
}

#[derive(Deserialize)]
struct Series {
    /// Seconds, and a number as text.
    values: Vec<(f64, String)>,
}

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
        let client = client(self.timeout, self.ca.as_deref()).map_err(|cause| self.unavailable(&cause))?;
        let of = |metric: &str| {
            let (query, mut points) = (self.query(rollout, metric, step)?, Vec::new());
            for start in (first..=times.end).step_by((PAGE * step) as usize) {
                let page =
                    self.page(&client, metric, &query, [start, times.end.min(start + (PAGE - 1) * step), step])?;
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

    fn unavailable(&self, cause: &str) -> RolloutError {
        RolloutError::Unavailable(format!("the source {} gives no metrics: {cause}", self.name))
    }

    fn page(&self, client: &Client, metric: &str, query: &str, times: [i64; 3]) -> Result<Vec<Series>, RolloutError> {
        let [start, end, step] = times.map(|millis| format!("{:.3}", millis as f64 / 1000.0));
        // Without `nocache`, VictoriaMetrics moves the times to round ones.
        let form = [("query", query), ("start", &start), ("end", &end), ("step", &step), ("nocache", "1")];
        let mut url = self.url.clone();
        url.set_path(&format!(
            "{}/api/v1/query_range",
            self.url.path().trim_end_matches('/').trim_end_matches("/api/v1/query_range")
        ));
        // With an error comes whether another attempt may do better.
        let attempt = || {
            let request = match (client.post(url.clone()).form(&form), &self.login, &self.token) {
                (request, Some((user, password)), _) => request.basic_auth(user, Some(password.expose())),
                (request, _, Some(token)) => request.bearer_auth(token.expose()),
                (request, ..) => request,
            };
            let response = request.send().map_err(|error| (self.unavailable(&causes(&error.without_url())), true))?;
            let status = response.status();
            let reply = serde_json::from_reader(std::io::BufReader::new(response.take(MAX_REPLY_BYTES)));
            let Reply { status: outcome, error, data } = reply.unwrap_or_default();
            let may_pass = match status {
                StatusCode::OK if outcome == "success" => return Ok(data.result),
                StatusCode::BAD_REQUEST | StatusCode::UNPROCESSABLE_ENTITY => {
                    let error = words::one_line(&error[..error.floor_char_boundary(300)]);
                    let refusal = format!("metrics: {} refuses the query for {metric}: {error}", self.name);
                    return Err((RolloutError::Invalid(refusal), false));
                }
                StatusCode::OK | StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS => true,
                _ => status.is_server_error(),
            };
            Err((self.unavailable(&format!("it answered {status}, and no result")), may_pass))
        };
        attempt.retry(PAUSES).when(|(_, may_pass)| *may_pass).call().map_err(|(error, _)| error)
    }
}

fn check_points(count: i64) -> Result<(), RolloutError> {
    let many =
        || RolloutError::Invalid(format!("step: there would be {count} steps, and there can be {MAX_POINTS} at most"));
    (count <= MAX_POINTS).then_some(()).ok_or_else(many)
}
