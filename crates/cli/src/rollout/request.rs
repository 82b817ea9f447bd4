//! From a file and the flags to one host's samples and a rollout.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, bail, ensure};
use jiff::tz::TimeZone;
use serde_json::{Value, json};
use watchfire_detectors_core::DetectorKind;
use watchfire_rollout_core::{Rollout, Samples, Span};
use watchfire_types::{Form, Time};

use super::args::CheckArgs;
use crate::input::Inputs;

const MAX_SAMPLES: usize = 50_000_000;
/// A metric is taken for the load if its name has one of the first words, and otherwise only the others.
const LOAD_WORDS: [&str; 7] = ["requests", "request", "req", "rps", "qps", "traffic", "drps"];
const FILLER_WORDS: [&str; 11] = ["http", "total", "rate", "count", "per", "s", "sec", "second", "min", "minute", "in"];

pub(super) struct Request {
    pub(super) rollout: Rollout,
    pub(super) samples: Samples,
    pub(super) end: Time,
}

pub(super) fn read(args: &CheckArgs, zone: &TimeZone) -> Result<Request> {
    let time =
        |flag: &str, text: &str| crate::config::parse_time(text, zone).map_err(|cause| anyhow!("--{flag}: {cause}"));
    let change_at = time("change-at", &args.change_at)?;
    let ([service, host], samples) = samples(args, zone)?;
    let last = samples.values().flatten().map(|point| point.0).max().unwrap_or(change_at.0);
    let end = args.end.as_deref().map_or(Ok(Time(last + 1)), |text| time("end", text))?;
    let [targets, context] = metrics(args, &samples)?;
    let counters = args.counter.iter().map(|name| column("counter", name, &samples)).collect::<Result<Vec<_>>>()?;
    let metric =
        |name: &String| json!({"name": name, "fill": args.fill, "counter": counters.contains(name).then_some(true)});
    let incident = |text: &String| {
        let (start, end) = text.split_once("..").context("--incident: write two times as START..END")?;
        Ok(json!({"start": time("incident", start)?, "end": time("incident", end)?}))
    };
    let monitor = |name: &String| {
        let kind: DetectorKind =
            name.parse().map_err(|cause: String| anyhow!("--monitor: {}", cause.replacen("detector", "monitor", 1)))?;
        let mut monitor = json!({"name": kind, "targets": targets, "context": context, "direction": args.direction});
        for setting in &args.set {
            let (key, value) = setting.split_once('=').context("--set: write KEY=VALUE")?;
            monitor[key.trim()] = serde_json::from_str(value).unwrap_or_else(|_| Value::from(value.trim()));
        }
        Ok(monitor)
    };
    let rollout = json!({
        "service": service,
        "host": host,
        "change_at": change_at,
        "before": args.before.map(Span),
        "warm_up": args.warm_up.map(Span),
        "step": args.step.map(Span),
        "metrics": Vec::from_iter(targets.iter().chain(&context).map(metric)),
        "monitors": args.monitor.iter().map(monitor).collect::<Result<Vec<_>>>()?,
        "incidents": args.incident.iter().map(incident).collect::<Result<Vec<_>>>()?,
    });
    let rollout = Rollout::from_json(rollout.to_string().as_bytes()).map_err(|cause| anyhow!("--set: {cause}"))?;
    Ok(Request { rollout, samples, end })
}

/// The service and the host, and their samples.
fn samples(args: &CheckArgs, zone: &TimeZone) -> Result<([String; 2], Samples)> {
    let (mut inputs, mut count) =
        (Inputs::open(std::slice::from_ref(&args.file), &args.dialect.in_zone(zone.clone()))?, 0);
    let mut hosts = BTreeMap::<[String; 2], Samples>::new();
    while let Some((.., event)) = inputs.next()? {
        ensure!(
            event.form == Form::Samples,
            "the file has raw inferences; `watchfire detect --format statistics` sums them up"
        );
        if args.host.as_ref().is_none_or(|host| *host == event.entity) {
            let samples = hosts.entry([event.group.clone(), event.entity.clone()]).or_default();
            for (metric, &value) in event.metrics.iter().zip(&event.values) {
                samples.entry(metric.into()).or_default().push((event.time.0, value));
            }
            count += event.values.len();
            ensure!(count <= MAX_SAMPLES, "the file has more than {MAX_SAMPLES} samples; choose one host with --host");
        }
    }
    // In a long file with a `series` column, each series is a metric.
    if hosts.len() > 1 && hosts.values().flat_map(Samples::keys).all(|metric| metric.eq_ignore_ascii_case("value")) {
        let series = hosts.into_iter().map(|([_, name], samples)| (name, samples.into_values().flatten().collect()));
        return Ok(([String::new(), inputs.files[0].entity.clone()], series.collect()));
    }
    let names: Vec<&str> = hosts.keys().take(5).map(|[_, host]| host.as_str()).collect();
    ensure!(
        hosts.len() <= 1,
        "the file has {} hosts, such as {}; choose one with --host",
        hosts.len(),
        names.join(", ")
    );
    hosts.pop_first().context("--host: the file has no such host")
}

fn column(flag: &str, name: &str, samples: &Samples) -> Result<String> {
    let alike = || samples.keys().find(|known| known.trim().eq_ignore_ascii_case(name.trim()));
    let Some(found) = samples.get_key_value(name).map(|(known, _)| known).or_else(alike) else {
        bail!(
            "--{flag}: the file has no numbers named {name:?}; it has {}",
            Vec::from_iter(samples.keys().take(40).cloned()).join(", ")
        );
    };
    Ok(found.clone())
}

fn is_load(name: &str) -> bool {
    let name = name.to_lowercase();
    let words =
        || name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty() && !FILLER_WORDS.contains(word));
    words().next().is_some() && words().all(|word| LOAD_WORDS.contains(&word))
}

/// The targets and the context.
fn metrics(args: &CheckArgs, samples: &Samples) -> Result<[Vec<String>; 2]> {
    let columns =
        |flag, names: &[String]| names.iter().map(|name| column(flag, name, samples)).collect::<Result<Vec<_>>>();
    let (mut targets, mut context) = (columns("target", &args.target)?, columns("context", &args.context)?);
    if let Some(both) = targets.iter().find(|name| context.contains(name)) {
        bail!("{both} is both a --target and --context");
    }
    if context.is_empty() && !args.no_context && !samples.keys().all(|name| is_load(name)) {
        context.extend(samples.keys().find(|name| is_load(name) && !targets.contains(name)).cloned());
        context.iter().for_each(|name| eprintln!("note: taking {name:?} as context; --no-context turns that off"));
    }
    if targets.is_empty() {
        targets.extend(samples.keys().filter(|name| !context.contains(name)).cloned());
    }
    ensure!(!targets.is_empty(), "the file has no metric besides the context");
    Ok([targets, context])
}
