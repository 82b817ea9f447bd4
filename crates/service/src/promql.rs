//! The `query_range` endpoint of Prometheus, and of the servers that have its API.

use std::collections::BTreeMap;
use std::io::Read;
use std::time::Duration;

use backon::{BlockingRetryable, ExponentialBuilder};
use reqwest::StatusCode;
use reqwest::blocking::Client;
use serde::{Deserialize, Serialize};
use watchfire_types::{Time, words};

use crate::check::{Check, Health};
use crate::{Prometheus, Query};

/// Prometheus gives 11,000 points at most.
const PAGE: i64 = 10_000;
/// Between attempts: 0.2, 0.8 and 3.2 seconds.
const PAUSES: ExponentialBuilder =
    ExponentialBuilder::new().with_min_delay(Duration::from_millis(200)).with_factor(4.0).with_max_times(3);

#[derive(Default, Deserialize)]
#[serde(default)]
struct Reply {
    status: String,
    error: String,
    warnings: Vec<String>,
    data: Data,
}

#[derive(Default, Deserialize)]
struct Data {
    result: Vec<RangeSeries>,
}

/// One series of an answer.
#[derive(Default, Deserialize, Serialize)]
#[serde(default)]
#[non_exhaustive]
pub struct RangeSeries {
    pub metric: BTreeMap<String, String>,
    /// Seconds, and a number as text. A native histogram has none.
    pub values: Vec<(f64, String)>,
}

/// Why a query gave no answer.
#[derive(Debug, thiserror::Error)]
pub enum QueryError {
    /// In the server's words.
    #[error("it refuses the query: {0}")]
    Refused(String),
    #[error("{0}")]
    Unavailable(String),
}

/// Queries one server, over one client.
#[derive(Clone)]
pub struct Querier {
    server: Prometheus,
    client: Client,
    max_reply_bytes: u64,
}

impl Prometheus {
    /// Makes no connection yet.
    pub fn querier(&self, max_reply_bytes: u64) -> Result<Querier, QueryError> {
        let client = self.access.client(self.timeout).map_err(QueryError::Unavailable)?;
        Ok(Querier { server: self.clone(), client, max_reply_bytes })
    }

    /// Whether it answers a query.
    pub fn examine(&self) -> Check {
        let (subject, now) = (format!("prometheus {}", self.name), Time::now().0);
        match self.querier(1 << 20).and_then(|querier| querier.page("1", [now, now, 1000])) {
            Ok(_) => Check::new(Health::Good, subject, "it answers"),
            Err(error) => Check::new(Health::Bad, subject, format!("{error}; check its url and its login")),
        }
    }
}

impl Querier {
    /// The series and the warnings of each page, from `first` to `last` in milliseconds.
    pub(crate) fn query_range(
        &self,
        query: &str,
        [first, last, step]: [i64; 3],
    ) -> impl Iterator<Item = Result<(Vec<RangeSeries>, Vec<String>), QueryError>> {
        (first..=last).step_by((PAGE * step) as usize).map(move |start| {
            let reply = self.page(query, [start, last.min(start + (PAGE - 1) * step), step])?;
            Ok((reply.data.result, reply.warnings))
        })
    }

    /// The same, with each series named as the query says.
    pub fn ask(
        &self,
        query: &Query,
        times: [i64; 3],
    ) -> impl Iterator<Item = Result<(Vec<RangeSeries>, Vec<String>), QueryError>> {
        self.query_range(&query.text, times).map(|page| {
            let (mut all, warnings) = page?;
            all.iter_mut().for_each(|series| query.name(&mut series.metric));
            Ok((all, warnings))
        })
    }

    fn page(&self, query: &str, times: [i64; 3]) -> Result<Reply, QueryError> {
        let Self { server, client, max_reply_bytes } = self;
        let [start, end, step] = times.map(|millis| format!("{:.3}", millis as f64 / 1000.0));
        // Without `nocache`, VictoriaMetrics moves the times to round ones.
        let form = [("query", query), ("start", &start), ("end", &end), ("step", &step), ("nocache", "1")];
        let mut url = server.url.clone();
        let prefix = server.url.path().trim_end_matches('/').trim_end_matches("/api/v1/query_range");
        url.set_path(&format!("{prefix}/api/v1/query_range"));
        // With an error comes whether another attempt may do better.
        let attempt = || {
            let response = server.access.send(client.post(url.clone()).form(&form));
            let response = response.map_err(|cause| (QueryError::Unavailable(cause), true))?;
            let (status, mut body) = (response.status(), response.take(*max_reply_bytes));
            let reply: Reply = serde_json::from_reader(std::io::BufReader::new(&mut body)).unwrap_or_default();
            let may_pass = match status {
                StatusCode::OK if reply.status == "success" => return Ok(reply),
                _ if body.limit() == 0 => {
                    let cause = format!("its answer has over {} MiB; ask for fewer series", max_reply_bytes >> 20);
                    return Err((QueryError::Unavailable(cause), false));
                }
                StatusCode::BAD_REQUEST | StatusCode::UNPROCESSABLE_ENTITY => {
                    let error = words::one_line(&reply.error[..reply.error.floor_char_boundary(300)]);
                    return Err((QueryError::Refused(error), false));
                }
                StatusCode::OK | StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS => true,
                _ => status.is_server_error(),
            };
            Err((QueryError::Unavailable(format!("it answered {status}, and no result")), may_pass))
        };
        attempt.retry(PAUSES).when(|(_, may_pass)| *may_pass).call().map_err(|(error, _)| error)
    }
}
