//! `watchfire rollout check`: a verdict on a file's [`request`], with an exit status for CI.

mod args;
mod request;

use std::io::{BufWriter, ErrorKind, Write};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow};
use jiff::tz::TimeZone;
use watchfire_rollout_core::{Curve, Fits, Verdict, compare, judge};
use watchfire_types::words;

use self::args::Format;

pub(crate) use self::args::RolloutCommand;
use self::request::{Data, Request};
use crate::columns;
use crate::replacement::{Replacement, read_kept};

const MAX_MODELS_BYTES: u64 = 256 << 20;

pub(crate) fn run(RolloutCommand::Check(args): RolloutCommand) -> Result<ExitCode> {
    let zone =
        TimeZone::get(&args.time_zone).map_err(|_| anyhow!("--time-zone: give an IANA zone, such as Europe/Berlin"))?;
    let Request { rollout, data, end } = request::read(&args, &zone)?;
    let read = |path| read_kept("--models", path, MAX_MODELS_BYTES, Fits::from_bytes);
    let fits = args.models.as_deref().map(read).transpose()?.unwrap_or_default();
    let (verdict, curves) = match data {
        Data::Host(samples) => judge(&rollout, samples, end, &fits),
        Data::Fleet(fleet) => compare(&rollout, fleet, end),
    }
    .map_err(anyhow::Error::msg)?;
    if let Some(path) = &args.models {
        Replacement::begin("--models", path)?.finish(&fits.to_bytes().map_err(anyhow::Error::msg)?, path)?;
    }
    if let Some(path) = &args.html {
        let page = watchfire_notify_core::rollout_page(&verdict.host, &verdict, &curves, &zone)?;
        std::fs::write(path, page).with_context(|| format!("cannot write {}", path.display()))?;
    }
    let mut out = BufWriter::new(std::io::stdout().lock());
    let printed = match args.format {
        Format::Table => table(&verdict, &zone, &mut out),
        Format::Json => writeln!(out, "{}", serde_json::to_string(&verdict)?),
        Format::Points => points(&verdict, &curves, &mut out),
    };
    match printed.and_then(|()| out.flush()) {
        // A reader that has gone must not turn the verdict into success.
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(ExitCode::from([0, 3, 1][verdict.verdict as usize])),
    }
}

fn table(verdict: &Verdict, zone: &TimeZone, out: &mut impl Write) -> std::io::Result<()> {
    writeln!(out, "{}: {}\n", verdict.verdict.name(), words::one_line(&verdict.summary))?;
    let rows = verdict.findings.iter().map(|finding| {
        let first = finding.stretches.first().map(|stretch| stretch.start.timestamp().to_zoned(zone.clone()));
        let first = first.map_or("-".into(), |time| time.strftime("%Y-%m-%d %H:%M:%S %Z").to_string());
        vec![finding.monitor.clone(), finding.verdict.name().into(), first, finding.summary.clone()]
    });
    columns::write(&["monitor", "verdict", "first flag", "finding"], rows.collect(), out)
}

fn points(verdict: &Verdict, curves: &[Curve], out: &mut impl Write) -> std::io::Result<()> {
    writeln!(out, "monitor,series,timestamp,value,expected,lower,upper,score,anomaly")?;
    for (curve, finding) in curves.iter().filter_map(|curve| Some((curve, &verdict.findings[curve.finding?]))) {
        let (series, number) =
            (
                columns::cell(curve.chart.metric.clone()),
                |x: f64| if x.is_nan() { String::new() } else { format!("{x:?}") },
            );
        for (point, &score) in
            curve.chart.points.iter().zip(&curve.scores).filter(|(point, _)| point.time >= verdict.change_at)
        {
            let [lower, expected, upper] = point.band.unwrap_or([f64::NAN; 3]);
            let numbers = [point.value, expected, lower, upper, score].map(number).join(",");
            writeln!(out, "{},{series},{},{numbers},{}", finding.monitor, point.time, u8::from(point.is_flagged))?;
        }
    }
    Ok(())
}
