//! From a file and the flags to a rollout and its samples.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, anyhow, bail, ensure};
use jiff::tz::TimeZone;
use serde_json::{Value, json};
use watchfire_detectors_core::DetectorKind;
use watchfire_engine_core::CanaryMatchers;
use watchfire_rollout_core::{Fleet, Rollout, Samples, Span};
use watchfire_types::{Form, Observation, Time, words};

use super::args::CheckArgs;
use crate::input::Inputs;

const MAX_SAMPLES: usize = 50_000_000;
/// A metric is taken for the load if its name has one of the first words, and otherwise only the others.
const LOAD_WORDS: [&str; 7] = ["requests", "request", "req", "rps", "qps", "traffic", "drps"];
const FILLER_WORDS: [&str; 11] = ["http", "total", "rate", "count", "per", "s", "sec", "second", "min", "minute", "in"];

/// Of the metrics that a file has.
type Names = BTreeSet<String>;

pub(super) struct Request {
    pub(super) rollout: Rollout,
    pub(super) data: Data,
    pub(super) end: Time,
}

pub(super) enum Data {
    Host(Samples),
    Fleet(Fleet),
}

pub(super) fn read(args: &CheckArgs, zone: &TimeZone) -> Result<Request> {
    let time =
        |flag: &str, text: &str| crate::config::parse_time(text, zone).map_err(|cause| anyhow!("--{flag}: {cause}"));
    let change_at = time("change-at", &args.change_at)?;
    let ([service, host], data) = if args.canary.is_empty() {
        samples(args, zone).map(|(names, samples)| (names, Data::Host(samples)))?
    } else {
        fleet(args, zone).map(|(service, fleet)| ([service, String::new()], Data::Fleet(fleet)))?
    };
    let hosts = match &data {
        Data::Host(samples) => vec![samples],
        Data::Fleet(fleet) => fleet.canary.values().chain(fleet.baseline.values()).collect(),
    };
    let last = hosts.iter().flat_map(|it| it.values().flatten()).map(|point| point.0).max().unwrap_or(change_at.0);
    let names: Names = hosts.iter().flat_map(|samples| samples.keys().cloned()).collect();
    let end = args.end.as_deref().map_or(Ok(Time(last + 1)), |text| time("end", text))?;
    let [targets, context] = metrics(args, &names)?;
    let counters = args.counter.iter().map(|name| column("counter", name, &names)).collect::<Result<Vec<_>>>()?;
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
        "canary": args.canary.join(" "),
        "baseline": args.baseline.join(" "),
        "false_alarm_rate": args.false_alarm_rate,
        "change_at": change_at,
        "before": args.before.map(Span),
        "warm_up": args.warm_up.map(Span),
        "step": args.step.map(Span),
        "metrics": Vec::from_iter(targets.iter().chain(&context).map(metric)),
        "monitors": args.monitor.iter().map(monitor).collect::<Result<Vec<_>>>()?,
        "incidents": args.incident.iter().map(incident).collect::<Result<Vec<_>>>()?,
    });
    let rollout = Rollout::from_json(rollout.to_string().as_bytes()).map_err(|cause| anyhow!("--set: {cause}"))?;
    Ok(Request { rollout, data, end })
}

/// Shows `keep` each event, which gives the samples that it adds to, if any. Gives the name of the file's own entity.
fn read_events<T>(
    args: &CheckArgs,
    zone: &TimeZone,
    into: &mut T,
    mut keep: impl for<'a> FnMut(&'a mut T, &Observation) -> Option<&'a mut Samples>,
) -> Result<String> {
    let (mut inputs, mut count) =
        (Inputs::open(std::slice::from_ref(&args.file), &args.dialect.in_zone(zone.clone()))?, 0);
    while let Some((.., event)) = inputs.next()? {
        ensure!(
            event.form == Form::Samples,
            "the file has raw inferences; `watchfire detect --format statistics` sums them up"
        );
        if let Some(samples) = keep(into, event) {
            for (metric, &value) in event.metrics.iter().zip(&event.values) {
                samples.entry(metric.into()).or_default().push((event.time.0, value));
            }
            count += event.values.len();
            ensure!(count <= MAX_SAMPLES, "the file has more than {MAX_SAMPLES} samples; choose fewer hosts");
        }
    }
    Ok(inputs.files[0].entity.clone())
}

/// The canary's service, and the hosts of both sides in it.
fn fleet(args: &CheckArgs, zone: &TimeZone) -> Result<(String, Fleet)> {
    let matchers = CanaryMatchers::new(&args.canary.join("\n"), &args.baseline.join("\n"))
        .map_err(|fault| anyhow!("--{fault}"))?;
    let (mut services, mut seen) = (BTreeMap::<String, Fleet>::new(), BTreeSet::new());
    read_events(args, zone, &mut services, |services, event| {
        if seen.len() < 5 {
            let labels = event.labels.pairs().map(|(name, value)| format!(" {name}={value}"));
            seen.insert(format!("host={}{}", event.entity, labels.collect::<String>()));
        }
        let is_canary = matchers.is_canary([&event.group, &event.entity], &event.labels)?;
        let fleet = services.entry(event.group.clone()).or_default();
        Some((if is_canary { &mut fleet.canary } else { &mut fleet.baseline }).entry(event.entity.clone()).or_default())
    })?;
    let with_canary =
        Vec::from_iter(services.iter().filter(|(_, it)| !it.canary.is_empty()).map(|(name, _)| name.clone()));
    let seen = words::one_line(&Vec::from_iter(seen).join("; "));
    match &with_canary[..] {
        [] => {
            eprintln!("note: no host matches --canary; the file has such as {seen}");
            services.pop_first().context("--baseline: no host matches it either")
        }
        [name] => {
            let mut fleet = services.remove(name).unwrap_or_default();
            // A baseline may be named in another service, as Flagger's primary is.
            if fleet.baseline.is_empty() && !args.baseline.is_empty() {
                let named = |(service, other): (String, Fleet)| {
                    other.baseline.into_iter().map(move |(host, samples)| (format!("{service}/{host}"), samples))
                };
                fleet.baseline.extend(services.into_iter().flat_map(named));
            }
            if fleet.baseline.is_empty() {
                eprintln!("note: no host is of the baseline; the file has such as {seen}");
            }
            Ok((name.clone(), fleet))
        }
        [first, second, ..] => bail!("--canary: it has hosts in {first} and in {second}; add --canary service=NAME"),
    }
}

/// The service and the host, and their samples.
fn samples(args: &CheckArgs, zone: &TimeZone) -> Result<([String; 2], Samples)> {
    let mut hosts = BTreeMap::<[String; 2], Samples>::new();
    let own_name = read_events(args, zone, &mut hosts, |hosts, event| {
        let is_wanted = args.host.as_ref().is_none_or(|host| *host == event.entity);
        is_wanted.then(|| hosts.entry([event.group.clone(), event.entity.clone()]).or_default())
    })?;
    // In a long file with a `series` column, each series is a metric.
    if hosts.len() > 1 && hosts.values().flat_map(Samples::keys).all(|metric| metric.eq_ignore_ascii_case("value")) {
        let series = hosts.into_iter().map(|([_, name], samples)| (name, samples.into_values().flatten().collect()));
        return Ok(([String::new(), own_name], series.collect()));
    }
    let names: Vec<&str> = hosts.keys().take(5).map(|[_, host]| host.as_str()).collect();
    ensure!(
        hosts.len() <= 1,
        "the file has {} hosts, such as {}; choose one with --host, or some with --canary",
        hosts.len(),
        names.join(", ")
    );
    hosts.pop_first().context("--host: the file has no such host")
}

fn column(flag: &str, name: &str, names: &Names) -> Result<String> {
    let alike = || names.iter().find(|known| known.trim().eq_ignore_ascii_case(name.trim()));
    let Some(found) = names.get(name).or_else(alike) else {
        bail!(
            "--{flag}: the file has no numbers named {name:?}; it has {}",
            Vec::from_iter(names.iter().take(40).cloned()).join(", ")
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
fn metrics(args: &CheckArgs, all: &Names) -> Result<[Vec<String>; 2]> {
    let columns = |flag, names: &[String]| names.iter().map(|name| column(flag, name, all)).collect::<Result<Vec<_>>>();
    let (mut targets, mut context) = (columns("target", &args.target)?, columns("context", &args.context)?);
    if let Some(both) = targets.iter().find(|name| context.contains(name)) {
        bail!("{both} is both a --target and --context");
    }
    if context.is_empty() && !args.no_context && !all.iter().all(|name| is_load(name)) {
        context.extend(all.iter().find(|name| is_load(name) && !targets.contains(name)).cloned());
        context.iter().for_each(|name| eprintln!("note: taking {name:?} as context; --no-context turns that off"));
    }
    if targets.is_empty() {
        targets.extend(all.iter().filter(|name| !context.contains(name)).cloned());
    }
    ensure!(!targets.is_empty(), "the file has no metric besides the context");
    Ok([targets, context])
}
