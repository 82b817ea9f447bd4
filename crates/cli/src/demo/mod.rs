//! `watchfire demo`: the service on an embedded broker, fed a [`story`], mailing to a local [`mailbox`].

mod mailbox;
mod models;
mod story;

use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::json;
use watchfire_engine_core::{Matcher, Output, Pipeline, Settings, Silence};
use watchfire_service::{Config, Control, EmbeddedCluster, Publisher, Rollouts};
use watchfire_types::{Content, Filter, Filtered, Observation, ReportStatus};

use self::mailbox::Mailbox;
use crate::args::DemoArgs;
use crate::config::ConfigFile;
use crate::logging;
use crate::logging::LogFormat;
use crate::run::Running;

const PATIENCE: Duration = Duration::from_secs(90);

/// The sources are in the order of `Kind`. They never count as silent, since the story has an end.
fn config_text(brokers: &str, smtp_port: u16) -> String {
    format!(
        r#"
kafka = {{ brokers = "{brokers}", partitions = 2 }}
http = {{ listen = "127.0.0.1:0" }}
source = [
    {{ topic = "server-metrics", step = "5m", no_data_after = "3650d" }},
    {{ topic = "inferences", step = "1d", no_data_after = "3650d", format = "avro" }},
]
email = {{ smtp = "smtp://127.0.0.1:{smtp_port}", from = "Watchfire <watchfire@example.com>", to = "oncall@example.com" }}
rule = [
    {{ group = "db", priority = "P2", runbook = "https://wiki.example.com/db", notes = "Look for slow queries first." }},
    {{ group = "batch", tune = true }},
]
tuning = {{ trials = 6 }}
route = [{{ group = "feed", to = "feed-ml@example.com" }}, {{ group = "billing", to = "billing-ml@example.com" }}]
"#
    )
}

pub(crate) fn run(args: &DemoArgs) -> Result<()> {
    logging::start(LogFormat::Text, "error");
    let mut out = std::io::stdout();
    let mailbox = Mailbox::open(&args.out).with_context(|| format!("cannot keep mail in {}", args.out.display()))?;
    let (cluster, state) = (EmbeddedCluster::start()?, tempfile::tempdir()?);
    let config =
        ConfigFile::parse(config_text(&cluster.brokers(), mailbox.port), &state.path().join("demo.toml"))?.service()?;
    let stream = config.stream.clone();
    cluster.create_topics(&stream)?;

    let events = story::events(jiff::Timestamp::now().as_millisecond())?;
    writeln!(out, "{}\n\nPublishing {} events to an embedded Kafka broker…", story::PLOT, events.len())?;
    for (kind, source) in stream.engine.sources.iter().enumerate() {
        let mut publisher = Publisher::connect(&stream, &source.name)?;
        events.iter().filter(|event| event.kind as usize == kind).try_for_each(|event| publisher.send(event))?;
        publisher.finish()?;
    }
    // A stream has no end to wait for, so a backtest says how much is to come.
    let expected = backtest(stream.engine.clone(), &events)?;
    let is_resolved = |content: &Content| matches!(content, Content::Notice(notice) if notice.report.status == ReportStatus::Resolved);
    let mails = expected.outbox.iter().filter(|(_, message)| !is_resolved(&message.content)).count();
    let is_small = |filtered: &Filtered| filtered.reason == Filter::TrafficRatio;
    let small = expected.filtered.iter().filter(|filtered| is_small(filtered)).count();

    let (running, began) = (Running::start(config, prometheus::Registry::new(), None)?, Instant::now());
    let is_told = || mailbox.received().len() >= mails && running.filtered.find(is_small).len() >= small;
    if running.wait_until(|| is_told() || began.elapsed() > PATIENCE) {
        ensure!(is_told(), "only {} of {mails} mails arrived; RUST_LOG=info shows why", mailbox.received().len());
        writeln!(out, "\nMail:")?;
        for mail in mailbox.received() {
            writeln!(out, "  to {}: {}\n    {}", mail.to, mail.subject, mail.path.display())?;
        }
        writeln!(out, "\nFound, and not mailed:")?;
        for Filtered { anomaly, explanation, .. } in running.filtered.find(is_small) {
            writeln!(out, "  {} {}: {explanation}", anomaly.entity, anomaly.metric)?;
        }
        writeln!(out, "\nThe mails are in {}. Each has an .html copy to open in a browser.", args.out.display())?;
        if !args.exit {
            furnish(&cluster, &stream, &events)?;
            writeln!(out, "\nThe console is at {}/console until Ctrl-C.", running.url)?;
            running.wait_until(|| false);
        }
    }
    running.stop()
}

/// Gives the console's other pages something to show.
fn furnish(cluster: &EmbeddedCluster, config: &Config, events: &[Observation]) -> Result<()> {
    let late = json!({"service": "checkout", "host": "web-1", "timestamp": "2020-01-01T00:00:00Z", "metrics": {"cpu_user": 0.4}});
    for record in [&late.to_string()[..], r#"{"service": "checkout", "host": "web-1", "metrics": {"cpu_user": 0,41}}"#]
    {
        cluster.send(config, 0, record.as_bytes())?;
    }
    Rollouts::new(config.clone()).begin(serde_json::from_value(story::rollout(events))?)?;
    let (control, failed) = (Control::connect(config)?, |cause: String| anyhow!(cause));
    let matchers = Matcher::all_of("group=batch").map_err(failed)?;
    let silence = Silence::new(matchers, None, Silence::ENDLESS, "The weekly backup".into()).map_err(failed)?;
    control.silence(&silence.recurring(Some("Sun 02:00-04:00".to_owned().try_into().map_err(failed)?)))?;
    let owner = json!({"group": "feed", "entity": "ranker-v8", "recipients": ["owner@example.com"], "personal": true});
    Ok(control.subscribe(&serde_json::from_value(owner)?, None)?)
}

fn backtest(settings: Settings, events: &[Observation]) -> Result<Output> {
    let mut pipeline = Pipeline::new(settings);
    events.iter().try_for_each(|event| pipeline.push(event.kind as usize, event, 0, None))?;
    pipeline.flush()?;
    Ok(pipeline.output)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_models_story_gives_the_same_reports_on_every_weekday() {
        let config = ConfigFile::parse(config_text("127.0.0.1:1", 1), "demo.toml".as_ref()).unwrap();
        let settings = config.engine().unwrap();
        for day in 20_000..20_007 {
            let mut events = story::events(day * story::DAY).unwrap();
            events.retain(|event| event.kind == watchfire_types::Kind::Model);
            let reports = backtest(settings.clone(), &events).unwrap().reports;
            let wanted =
                ["churn-v2: AUC is 0.6", "ranker-v8: clicks_7d is missing", "ranker-v9: session_minutes is stuck"];
            let found = Vec::from_iter(reports.iter().map(|report| &report.summary));
            let fits = found.len() == 3 && found.iter().zip(wanted).all(|(found, start)| found.starts_with(start));
            assert!(fits, "day {day}: {found:?}");
        }
    }
}
