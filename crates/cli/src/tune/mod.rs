//! `watchfire tune`: reads the [`series`] of some files, searches each within the [`pace`] that the budget allows, and
//! gives a [`table`] and a [`written`] config. `watchfire tuning` shows and undoes what the [`service`] has chosen.

mod args;
mod pace;
mod series;
pub(crate) mod service;
mod table;
mod written;

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use jiff::tz::TimeZone;
use watchfire_notify_core::{TuningSection, tuning_page};
use watchfire_tuner_core::{Knowledge, Outcome, Plan, backtest, tune};
use watchfire_types::{build, words};

pub(crate) use self::args::{TuneArgs, TuningCommand};
use self::pace::Pace;
use self::series::Series;
use crate::config::ConfigFile;
use crate::input::title;
use crate::replacement::{Replacement, read_kept};

/// Knowledge is far smaller than this.
const MAX_KNOWLEDGE_BYTES: u64 = 16 << 20;
/// The page has plots of this many series.
const MAX_PLOTTED: usize = 20;

/// A series and what its search found.
struct Tuned {
    series: Series,
    outcome: Outcome,
    took: Duration,
}

pub(crate) fn run(args: &TuneArgs) -> Result<()> {
    let began = Instant::now();
    let config = args.config.as_deref().map(ConfigFile::read).transpose()?.unwrap_or_default();
    let (base, settings) = (config.text().to_owned(), config.engine()?);
    let files = [("--write", &args.write), ("--html", &args.html), ("--knowledge", &args.knowledge)];
    let [config_file, page_file, knowledge_file] =
        files.map(|(flag, path)| Some(Replacement::begin(flag, path.as_deref()?)));
    let [config_file, page_file, knowledge_file] =
        [config_file.transpose()?, page_file.transpose()?, knowledge_file.transpose()?];
    written::check_target(args)?;
    let mut knowledge = args.knowledge.as_deref().map(read_knowledge).transpose()?.unwrap_or_default();
    let all = series::read(args, &settings)?;

    let mut pace = Pace::new(began + Duration::from_millis(args.budget as u64))?;
    let tuned = search(all, args, &mut knowledge, &mut pace)?;
    if let Some(file) = config_file {
        let (path, text) = (file.path, written::config(&tuned, base, &settings, file.path)?);
        // The copy of a config may hold its secrets.
        file.finish(text.as_bytes(), args.config.as_deref().unwrap_or(path))?;
        eprintln!("wrote {}; use it with `watchfire detect FILE --config {0}`", path.display());
    }
    if let Some(file @ Replacement { path, .. }) = knowledge_file {
        file.finish(&knowledge.to_bytes().map_err(|cause| anyhow!(cause))?, path)?;
    }
    if let Some(file @ Replacement { path, .. }) = page_file {
        file.finish(page(&tuned, args, &settings.zone(), pace.anew())?.as_bytes(), path)?;
    }
    table::print(&tuned, args)
}

fn search(all: Vec<Series>, args: &TuneArgs, knowledge: &mut Knowledge, pace: &mut Pace) -> Result<Vec<Tuned>> {
    let is_wanted = |detector: &_| args.detector.is_empty() || args.detector.contains(detector);
    let plan = build!(Plan {
        detectors: Plan::default().detectors.into_iter().filter(is_wanted).collect(),
        preference: args.prefer,
        objective: args.objective,
        strategy: args.search,
        trials: args.trials.into(),
        top: args.top.into(),
        threads: std::thread::available_parallelism().map_or(1, usize::from),
        seed: args.seed,
        always_searches: args.always_search
    });
    let (count, mut tuned, mut skipped) = (all.len(), Vec::new(), Vec::new());
    for (left, series) in (1..=count).rev().zip(all) {
        if left < count && pace.is_over() {
            skipped.push(format!(
                "{left} of the {count} series were not reached; raise --budget, or choose with --series"
            ));
            break;
        }
        pace.begin(&series.name, left, plan.trials);
        let (began, plan) = (Instant::now(), build!(Plan { current: series.current.clone(), ..plan.clone() }));
        match tune(&series.history, &plan, knowledge, pace) {
            Ok(mut outcome) => {
                outcome.warm_start.take().map(|warm_start| knowledge.learn(&series.key(), warm_start));
                tuned.push(Tuned { series, outcome, took: began.elapsed() });
            }
            Err(cause) => skipped.push(format!("{} cannot be tuned: {cause}", words::one_line(&series.name))),
        }
    }
    pace.end();
    if skipped.len() > 6 {
        let more = format!("{} more series cannot be tuned", skipped.len() - 5);
        skipped.splice(4..skipped.len() - 1, [more]);
    }
    if tuned.is_empty() {
        bail!(skipped.join("\n"));
    }
    skipped.iter().for_each(|line| eprintln!("warning: {line}"));
    Ok(tuned)
}

fn read_knowledge(path: &Path) -> Result<Knowledge> {
    read_kept("--knowledge", path, MAX_KNOWLEDGE_BYTES, Knowledge::from_bytes)
}

fn page(tuned: &[Tuned], args: &TuneArgs, zone: &TimeZone, pace: &Pace) -> Result<String> {
    let section = |(number, one): (usize, &Tuned)| {
        let (history, rows) = (&one.series.history, table::rows(&one.outcome));
        let mut section =
            TuningSection::new(&one.series.name, table::summary(one), rows.iter().map(table::cells).collect());
        for (place, rated) in rows.iter().filter(|_| number < MAX_PLOTTED) {
            let steps = history.values.iter().copied().zip(backtest(history, &rated.setup, pace));
            section.plot(format!("{place}: {}", rated.setup), (history.step, history.first), steps, zone)?;
        }
        anyhow::Ok(section)
    };
    let sections: Vec<_> = tuned.iter().enumerate().map(section).collect::<Result<_>>()?;
    let names = Vec::from_iter(args.files.iter().filter_map(|path| Some(path.file_name()?.to_string_lossy())));
    Ok(tuning_page(&title(&names), &table::legend(args), &table::headings(args), &sections)?)
}
