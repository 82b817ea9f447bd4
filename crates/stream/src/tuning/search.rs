//! The thread that searches one case after another, and rests in between so as to keep to its share of a core.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use watchfire_engine::{Case, Choice};
use watchfire_events::Time;
use watchfire_tuner::{Lesson, Observer, Plan, tune};

use crate::StreamError;
use crate::control::{Entry, removal};
use crate::record;
use crate::service::Context;

/// It rests after this much work, and looks up this often while it rests.
const SPELL: Duration = Duration::from_millis(10);
const GLANCE: Duration = Duration::from_millis(50);

/// Time counts as work whether or not the thread had a core, so a busy machine gives it less than its share.
struct Throttle<'a> {
    context: &'a Context,
    /// When it last rested, and how long it had worked on this search by then.
    clock: Mutex<(Instant, Duration)>,
}

impl Throttle<'_> {
    /// Rests if it has worked for longer than `spell`, and gives the work so far.
    fn rest_after(&self, spell: Duration) -> Duration {
        let mut clock = self.clock.lock().unwrap_or_else(PoisonError::into_inner);
        let (worked, context) = (clock.0.elapsed(), self.context);
        if worked >= spell {
            context.metrics.tuning_seconds.inc_by(worked.as_secs_f64());
            let until = clock.0 + worked.div_f64(context.config.tuning.cpu);
            while !context.status.is_stopping() && Instant::now() < until {
                std::thread::sleep(until.saturating_duration_since(Instant::now()).min(GLANCE));
            }
            *clock = (Instant::now(), clock.1 + worked);
        }
        clock.1
    }
}

impl Observer for Throttle<'_> {
    fn goes_on(&self) -> bool {
        self.rest_after(SPELL) < self.context.config.tuning.budget && !self.context.status.is_stopping()
    }
}

/// Works until the service stops. A search that is cut off by that is done again later.
pub(crate) fn work(context: &Context) -> Result<(), StreamError> {
    let (status, sender) = (&context.status, context.config.kafka.producer(None, "none")?);
    status.set("tuning", None);
    while !status.is_stopping() {
        let Some(case) = context.desk.papers().waiting.pop_front() else {
            std::thread::sleep(GLANCE);
            continue;
        };
        let (id, (choice, lesson)) = (case.assignment.id(), search(case, context));
        if status.is_stopping() {
            break;
        }
        tell(&choice, context);
        let mut records = Vec::from_iter(context.desk.papers().register.dropped.iter().map(|id| removal("lesson", id)));
        for entry in lesson.map(Entry::Lesson).into_iter().chain([Entry::Choice(choice.into())]) {
            records.push(entry.record(&id)?);
        }
        status.persist("tuning", || record::send(&sender, &context.config, &records))?;
        status.set("tuning", None);
    }
    Ok(())
}

fn search(case: Case, context: &Context) -> (Choice, Option<Lesson>) {
    let throttle = Throttle { context, clock: Mutex::new((Instant::now(), Duration::ZERO)) };
    let (current, preference, trials) =
        (case.current.clone(), case.assignment.preference, context.config.tuning.trials);
    let (plan, knowledge) = (
        Plan { current, preference, trials, top: 1, ..Plan::default() },
        context.desk.papers().register.knowledge.clone(),
    );
    let search = |plan: &Plan| tune(&case.history, plan, &knowledge, &throttle);
    // An earlier choice that can no longer be fitted must not block its own replacement.
    let anew = (plan.current != case.assignment.basis)
        .then(|| Plan { current: case.assignment.basis.clone(), ..plan.clone() });
    let outcome = search(&plan).or_else(|cause| anew.as_ref().map_or(Err(cause), search));
    throttle.rest_after(Duration::ZERO);
    let choice = case.decide(outcome.as_ref().map_err(String::clone), Time::now());
    (choice, outcome.ok().and_then(|outcome| outcome.lesson))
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
