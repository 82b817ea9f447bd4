//! Queries of a Prometheus in place of files. The answers are kept in a temporary file, as `curl` would save them.

use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;
use watchfire_service::Prometheus;
use watchfire_types::{Secret, Step, Time, parse_duration, words};

const MINUTE: i64 = 60_000;
/// With no step given, it is the first of these minutes that gives no more points than the second number.
const STEPS: ([i64; 4], i64) = ([1, 5, 15, 60], 10_080);
const MAX_POINTS: i64 = 500_000;
const MAX_REPLY_BYTES: u64 = 256 << 20;
/// They are followed by a list of labels.
const GROUPINGS: [&str; 6] = ["by", "without", "on", "ignoring", "group_left", "group_right"];

#[derive(clap::Args)]
#[command(next_help_heading = "Reading a Prometheus")]
pub(crate) struct PrometheusArgs {
    /// Read this server. It may hold a login; or set PROMETHEUS_TOKEN to a bearer token
    #[arg(long, value_name = "URL", requires = "query")]
    prometheus: Option<String>,
    /// A PromQL query, or NAME=QUERY to name its metric; may be repeated
    #[arg(long, requires = "prometheus")]
    query: Vec<String>,
    /// How far back to read, such as 14d [default: 14d, or 1d for explain]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, requires = "prometheus")]
    since: Option<i64>,
}

impl PrometheusArgs {
    /// The files and, if it has queries, one more with their answers up to `end`. That lasts as long as the folder.
    pub(crate) fn besides(
        &self,
        files: &[PathBuf],
        (end, usual_span): (Time, i64),
        step: Option<Step>,
    ) -> Result<(Vec<PathBuf>, Option<TempDir>)> {
        let Some(url) = &self.prometheus else { return Ok((files.to_vec(), None)) };
        let (server, span) = (server(url)?, self.since.unwrap_or(usual_span));
        let fitting = STEPS.0.into_iter().find(|minutes| span / (minutes * MINUTE) <= STEPS.1).unwrap_or(60);
        let step = step.map_or(fitting * MINUTE, Step::millis);
        ensure!(span / step <= MAX_POINTS, "--since: that is over {MAX_POINTS} steps; give a longer --step");
        let last = end.0.min(Time::now().0).div_euclid(step) * step;
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("prometheus");
        let mut file = BufWriter::new(std::fs::File::create(&path)?);
        let querier = server.querier(MAX_REPLY_BYTES).context("--prometheus")?;
        for text in &self.query {
            let ((name, query), mut samples) = (named(text), 0);
            for page in querier.query_range(query, [last - span / step * step, last, step]) {
                let (mut all, warnings) = page.with_context(|| format!("--prometheus, for {query}"))?;
                warnings.iter().for_each(|warning| eprintln!("warning: Prometheus says: {}", words::one_line(warning)));
                for series in &mut all {
                    let own = series.metric.entry("__name__".into()).or_insert_with(|| name_in(query));
                    name.into_iter().for_each(|name| *own = name.into());
                    samples += series.values.len();
                }
                file.write_all(br#"{"status":"success","data":{"resultType":"matrix","result":"#)?;
                serde_json::to_writer(&mut file, &all)?;
                file.write_all(b"}}\n")?;
            }
            let span = words::duration(span);
            ensure!(samples > 0, "--query: {query} gives no samples in {span}; try it in Prometheus' own console");
        }
        file.flush()?;
        Ok((files.iter().cloned().chain([path]).collect(), Some(folder)))
    }
}

/// No error repeats the URL, which may hold a password.
fn server(text: &str) -> Result<Prometheus> {
    let Some(url) = text.parse::<url::Url>().ok().filter(|url| matches!(url.scheme(), "http" | "https")) else {
        bail!("--prometheus: write a URL like http://127.0.0.1:9090");
    };
    let token = std::env::var("PROMETHEUS_TOKEN").ok().map(Secret::new);
    let (name, host_label, timeout) = (String::new(), String::new(), Duration::from_secs(150));
    Ok(Prometheus { name, url, login: None, token, ca: None, host_label, rate_range: 0, timeout })
}

fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || "_:.".contains(c)
}

/// Parts `NAME=QUERY`. No query has a lone `=` after its first word.
fn named(text: &str) -> (Option<&str>, &str) {
    let is_named =
        |(name, query): &(&str, &str)| !name.is_empty() && name.chars().all(is_in_name) && !query.starts_with('=');
    text.split_once('=').filter(is_named).map_or((None, text), |(name, query)| (Some(name), query))
}

/// A name for what a query computes: that of its first metric, without an ending that would make it a counter's.
fn name_in(query: &str) -> String {
    let mut rest = query;
    while let Some(start) = rest.find(|c| is_in_name(c) || c == '{') {
        let length = rest[start..].find(|c| !is_in_name(c)).unwrap_or(rest.len() - start);
        let (word, after) = (&rest[start..start + length], rest[start + length..].trim_start());
        let is_function =
            after.starts_with('(') || GROUPINGS.iter().any(|it| after.split([' ', '(']).next() == Some(it));
        if word.is_empty() {
            break;
        } else if GROUPINGS.contains(&word) {
            rest = after.split_once(')').map_or("", |(_, rest)| rest);
        } else if is_function || word.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            rest = after;
        } else {
            let stem = ["_total", "_count", "_sum", "_bucket"].iter().find_map(|ending| word.strip_suffix(ending));
            return stem.unwrap_or(word).into();
        }
    }
    "value".into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_computed_series_is_named_after_its_first_metric_or_as_the_user_says() {
        let cases = [
            ("rate(http_requests_total{code=\"500\"}[5m])", "http_requests"),
            ("sum by (job) (rate(errors_total[5m]))", "errors"),
            ("histogram_quantile(0.99, sum without(pod)(rate(latency_seconds_bucket[5m])))", "latency_seconds"),
            ("100 - avg(node_load1) by (job)", "node_load1"),
            ("sum({job=\"a\"})", "value"),
        ];
        assert_eq!(cases.map(|(query, _)| name_in(query)), cases.map(|(_, name)| name));
        assert_eq!(named("p99=max(x)"), (Some("p99"), "max(x)"));
        assert_eq!([named("up==0").0, named("up{job=\"a\"}").0], [None; 2]);
    }
}
