//! The thread that searches one case after another, and rests in between so as to keep to its share of a core.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use watchfire_detectors_core::tuning::SeriesSummary;
use watchfire_engine_core::{Case, Choice};
use watchfire_runtime::StreamError;
use watchfire_tuner_core::{Observer, Outcome, Plan, WarmStart, tune};
use watchfire_types::{Time, build};

use crate::context::Context;
use crate::control::{Entry, removal};

/// It rests after this much work, and looks up this often while it rests.
const WORK_SLICE: Duration = Duration::from_millis(10);
const POLL: Duration = Duration::from_millis(50);

/// Time counts as work whether or not the thread had a core, so a busy machine gives it less than its share.
struct Throttle<'a> {
    context: &'a Context,
    /// When it last rested, and how long it had worked on this search by then.
    timer: Mutex<(Instant, Duration)>,
}

impl Throttle<'_> {
    /// Rests if it has worked for longer than `spell`, and gives the work so far.
    fn rest_after(&self, spell: Duration) -> Duration {
        let mut timer = self.timer.lock().unwrap_or_else(PoisonError::into_inner);
        let (worked, context) = (timer.0.elapsed(), self.context);
        if worked >= spell {
            context.metrics.tuning_seconds.inc_by(worked.as_secs_f64());
            let until = timer.0 + worked.div_f64(context.config.tuning.cpu);
            while !context.status.is_stopping() && Instant::now() < until {
                std::thread::sleep(until.saturating_duration_since(Instant::now()).min(POLL));
            }
            *timer = (Instant::now(), timer.1 + worked);
        }
        timer.1
    }
}

impl Observer for Throttle<'_> {
    fn goes_on(&self) -> bool {
        self.rest_after(WORK_SLICE) < self.context.config.tuning.budget && !self.context.status.is_stopping()
    }
}

/// Works until the service stops. A search that is cut off by that is done again later.
pub(crate) fn work(context: &Context) -> Result<(), StreamError> {
    let (status, sender) = (&context.status, context.config.kafka.producer(None, "none")?);
    status.set("tuning", None);
    while !status.is_stopping() {
        let Some(case) = context.tuning.state().waiting.pop_front() else {
            std::thread::sleep(POLL);
            continue;
        };
        let (id, (choice, warm_start)) = (case.assignment.id(), search(case, context));
        if status.is_stopping() {
            break;
        }
        tell(&choice, context);
        let mut records = Vec::from_iter(context.tuning.state().table.dropped.iter().map(|id| removal("lesson", id)));
        for entry in warm_start.map(Entry::WarmStart).into_iter().chain([Entry::Choice(choice.into())]) {
            records.push(entry.record(&id)?);
        }
        status.persist("tuning", || sender.write(&context.runtime.topics, &records))?;
        status.set("tuning", None);
    }
    Ok(())
}

fn search(case: Case, context: &Context) -> (Choice, Option<WarmStart>) {
    let throttle = Throttle { context, timer: Mutex::new((Instant::now(), Duration::ZERO)) };
    let (current, preference, trials) =
        (case.current.clone(), case.assignment.preference, context.config.tuning.trials);
    let (plan, knowledge) =
        (build!(Plan { current, preference, trials, top: 1 }), context.tuning.state().table.knowledge.clone());
    let search = |plan: &Plan| tune(&case.history, plan, &knowledge, &throttle);
    // An earlier choice that can no longer be fitted must not block its own replacement.
    let anew = (plan.current != case.assignment.basis)
        .then(|| build!(Plan { current: case.assignment.basis.clone(), ..plan.clone() }));
    let outcome = search(&plan).or_else(|cause| anew.as_ref().map_or(Err(cause), search));
    throttle.rest_after(Duration::ZERO);
    let choice = decide(case, outcome.as_ref().map_err(String::clone), Time::now());
    (choice, outcome.ok().and_then(|outcome| outcome.warm_start))
}

fn tell(Choice { assignment, before, after, start, failure, .. }: &Choice, context: &Context) {
    let (id, series) = (assignment.id(), &assignment.series);
    let (group, entity, metric) = (&series.group, &series.entity, &series.metric);
    let outcome = match (failure, after.as_ref().filter(|&after| Some(after) != before.as_ref())) {
        (Some(cause), _) => {
            tracing::warn!(id, group, entity, metric, cause, "could not tune a series");
            "failed"
        }
        (None, Some(after)) => {
            tracing::info!(id, group, entity, metric, detector = %after.setup, "chose another detector");
            "changed"
        }
        (None, None) => "kept",
    };
    context.metrics.tunings.with_label_values(&[start.map_or("none", |start| start.name()), outcome]).inc();
}

/// The record of a case's search. One that failed leaves the series with the detector that it had.
fn decide(case: Case, outcome: Result<&Outcome, String>, time: Time) -> Choice {
    let found = outcome.as_ref().ok();
    Choice {
        assignment: case.assignment,
        time,
        before: found.map(|found| found.current.clone()).or(case.earlier.clone()),
        after: found.map(|found| found.change().unwrap_or(&found.current).clone()).or(case.earlier),
        start: found.map(|found| found.start),
        trials: found.map_or(0, |found| found.trials.len()),
        failure: outcome.err(),
        until: case.history.next(),
        summary: SeriesSummary::of(&case.history),
    }
}
