//! Exported series as requests of remote write, and the client that posts those.

use std::collections::BTreeMap;
use std::io::Read;

use reqwest::StatusCode;
use reqwest::blocking::{Client, ClientBuilder};
use watchfire_engine_core::{HistoryPage, Point};
use watchfire_formats::collect::RemoteWrite;
use watchfire_runtime::Record;
use watchfire_types::{Time, words};

use crate::RemoteWriteTarget;
use crate::check::{Check, Health};
use crate::topics::Topic;

const NAMES: [&str; 5] = [
    "watchfire_series_value",
    "watchfire_series_expected",
    "watchfire_series_lower",
    "watchfire_series_upper",
    "watchfire_series_score",
];
const POINTS_A_REQUEST: usize = 400;
/// Prometheus refuses a whole request for one sample that is an hour or two old. So older ones get requests of their own.
const FRESH_MILLIS: i64 = 30 * 60_000;

/// An entity keeps to one partition, so that its samples arrive in order.
pub(crate) fn write(points: Vec<Point>, partitions: u32, records: &mut Vec<Record>) {
    let (now, mut parts) = (Time::now(), BTreeMap::<_, Vec<Point>>::new());
    for point in points {
        let partition = HistoryPage::share(HistoryPage::hash([&point.series.group, &point.series.entity]), partitions);
        parts.entry((partition, now.0 - point.time.0 < FRESH_MILLIS)).or_default().push(point);
    }
    for ((partition, _), points) in parts {
        let bodies = points.chunks(POINTS_A_REQUEST).filter_map(request);
        records.extend(bodies.map(|body| crate::topics::forwarded(Topic::Bands, (partition as usize, body))));
    }
}

fn request(points: &[Point]) -> Option<Vec<u8>> {
    let mut all = BTreeMap::<_, Vec<(Time, f64)>>::new();
    for Point { series, time, value, verdict, .. } in points {
        let judged = verdict.iter().flat_map(|it| [it.expected, it.lower, it.upper, it.score]);
        for (name, value) in NAMES.into_iter().zip([*value].into_iter().chain(judged)) {
            all.entry([name, &series.group, &series.entity, &series.metric]).or_default().push((*time, value));
        }
    }
    let mut request = RemoteWrite::default();
    for (values, samples) in all {
        request.push(["__name__", "group", "entity", "metric"].into_iter().zip(values), &samples);
    }
    request.finish()
}

pub(crate) struct Sink {
    target: RemoteWriteTarget,
    client: Client,
}

pub(crate) enum Unsent {
    /// It will never take these samples.
    Refused(String),
    Failed(String),
}

impl Sink {
    pub(crate) fn new(target: &RemoteWriteTarget) -> Result<Self, String> {
        // A redirect would turn the POST into a GET.
        let builder = ClientBuilder::from(target.access.builder()?.redirect(reqwest::redirect::Policy::none()));
        Ok(Self {
            target: target.clone(),
            client: builder.timeout(target.timeout).build().map_err(|it| it.to_string())?,
        })
    }

    pub(crate) fn post(&self, body: &[u8]) -> Result<(), Unsent> {
        let request = (self.client.post(self.target.url.clone()).body(body.to_vec()))
            .header("Content-Encoding", "snappy")
            .header("Content-Type", "application/x-protobuf")
            .header("X-Prometheus-Remote-Write-Version", "0.1.0");
        let (response, mut reply) = (self.target.access.send(request).map_err(Unsent::Failed)?, Vec::new());
        let status = response.status();
        _ = response.take(200).read_to_end(&mut reply);
        let cause = format!("it answered {status} {}", words::one_line(&String::from_utf8_lossy(&reply)).trim());
        match status {
            _ if status.is_success() => Ok(()),
            StatusCode::BAD_REQUEST | StatusCode::CONFLICT | StatusCode::PAYLOAD_TOO_LARGE => {
                Err(Unsent::Refused(cause))
            }
            _ => Err(Unsent::Failed(cause)),
        }
    }
}

impl RemoteWriteTarget {
    /// Posts a request with no samples.
    pub(crate) fn examine(&self) -> Check {
        // An empty message, as Snappy has it.
        match Sink::new(self).map_err(Unsent::Failed).and_then(|sink| sink.post(&[0])) {
            Ok(()) => Check::new(Health::Good, "remote write", "it takes requests"),
            Err(Unsent::Refused(cause) | Unsent::Failed(cause)) => {
                let cure = "check output.remote_write; Prometheus needs --web.enable-remote-write-receiver";
                Check::new(Health::Bad, "remote write", format!("{cause}; {cure}"))
            }
        }
    }
}
