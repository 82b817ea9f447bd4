//! Queries of a Prometheus in place of files. The answers are kept in a temporary file, as `curl` would save them.

use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;
use watchfire_login::{Access, Login};
use watchfire_service::{Prometheus, Query};
use watchfire_types::{Secret, Step, Time, build, parse_duration, words};

use crate::config::{ConfigFile, Reading, check_preset};

use super::file::ANSWERS;

const MINUTE: i64 = 60_000;
/// With no step given, it is the first of these minutes that gives no more points than the second number.
const STEPS: ([i64; 4], i64) = ([1, 5, 15, 60], 10_080);
const MAX_POINTS: i64 = 500_000;
const MAX_REPLY_BYTES: u64 = 256 << 20;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading a Prometheus")]
pub(crate) struct PrometheusArgs {
    /// Read this server. It may hold a login; or set PROMETHEUS_TOKEN to a bearer token
    #[arg(long, value_name = "URL")]
    prometheus: Option<String>,
    /// A PromQL query, or NAME=QUERY to name its metric; may be repeated
    #[arg(long, requires = "prometheus")]
    query: Vec<String>,
    /// Watch what matters of node-exporter, kubernetes, telegraf or otel-http; may be repeated
    #[arg(long, value_name = "NAME", value_parser = check_preset)]
    preset: Vec<String>,
    /// How far back to read, such as 14d [default: 14d, or 1d for explain]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, requires = "prometheus")]
    since: Option<i64>,
}

impl PrometheusArgs {
    /// How that source of the config would read, under these flags.
    pub(crate) fn reading(&self, config: &mut ConfigFile, topic: Option<&str>) -> Reading {
        let reading = config.reading(topic, &self.preset, &self.query);
        Reading { collector: reading.collector.filter(|_| self.prometheus.is_none()), ..reading }
    }

    /// The files and, if it has queries, one more with their answers up to `end`. That lasts as long as the folder.
    pub(crate) fn besides(
        &self,
        files: &[PathBuf],
        queries: &[Query],
        (end, usual_span): (Time, i64),
        step: Option<Step>,
    ) -> Result<(Vec<PathBuf>, Option<TempDir>)> {
        let Some(url) = &self.prometheus else { return Ok((files.to_vec(), None)) };
        ensure!(!queries.is_empty(), "--prometheus: give a --query, or a --preset such as node-exporter");
        let (server, span) = (server(url)?, self.since.unwrap_or(usual_span));
        let fitting = STEPS.0.into_iter().find(|minutes| span / (minutes * MINUTE) <= STEPS.1).unwrap_or(60);
        let step = step.map_or(fitting * MINUTE, Step::millis);
        ensure!(span / step <= MAX_POINTS, "--since: that is over {MAX_POINTS} steps; give a longer --step");
        let last = end.0.min(Time::now().0).div_euclid(step) * step;
        let folder = tempfile::TempDir::with_prefix(ANSWERS)?;
        let path = folder.path().join("prometheus");
        let mut file = BufWriter::new(std::fs::File::create(&path)?);
        let querier = server.querier(MAX_REPLY_BYTES).context("--prometheus")?;
        let (mut has_any, span_words) = (false, words::duration(span));
        for query in queries {
            let mut samples = 0;
            for page in querier.ask(query, [last - span / step * step, last, step]) {
                let (all, warnings) = page.with_context(|| format!("--prometheus, for {query}"))?;
                warnings.iter().for_each(|warning| eprintln!("warning: Prometheus says: {}", words::one_line(warning)));
                samples += all.iter().map(|series| series.values.len()).sum::<usize>();
                file.write_all(br#"{"status":"success","data":{"resultType":"matrix","result":"#)?;
                serde_json::to_writer(&mut file, &all)?;
                file.write_all(b"}}\n")?;
            }
            // A preset also asks for what only some exporters have.
            let is_given = self.query.iter().any(|text| Query::from(&text[..]) == *query);
            ensure!(
                samples > 0 || !is_given,
                "--query: {query} gives no samples in {span_words}; try it in Prometheus' own console"
            );
            has_any |= samples > 0 && query.to_string() != "up";
        }
        ensure!(has_any || !self.query.is_empty(), "--prometheus: it has none of those metrics in {span_words}");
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
    let access = build!(Access { login: token.map(Login::Bearer) });
    let (name, host_label, timeout) = (String::new(), String::new(), Duration::from_secs(150));
    Ok(Prometheus { name, url, access, host_label, rate_range: 0, timeout })
}
