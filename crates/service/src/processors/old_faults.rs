//! Keeps faults that are long over from being delivered: those in loaded history, and those past `delivery.max_age`.
//!
//! A notice does not say how its report went on, so the journal is asked. While a backlog is being read, a report that
//! fires may be about to resolve, and its notice waits until event time has stopped racing.

use std::collections::HashSet;
use std::sync::atomic::Ordering;

use watchfire_types::{Content, Kind, OutboxMessage, ReportStatus, Time};

use crate::context::Context;

/// Event time is watched for this long.
const CALM_MILLIS: i64 = 5000;
/// No notice waits for longer.
const LONGEST_WAIT_MILLIS: i64 = 15 * 60_000;

pub(super) enum Age {
    Due,
    Over,
    /// It is too early to say.
    Unknown,
}

#[derive(Default)]
pub(super) struct OldFaults {
    /// The routes and reports that have not been told, and so are not told of the end either.
    untold: HashSet<(String, String)>,
    /// The sources' watermarks when they were last looked at, and when that was.
    last_look: Option<(Time, Vec<Option<i64>>)>,
    /// The start of the last stretch in which they kept to the wall clock's pace.
    calm_from: Option<Time>,
}

impl OldFaults {
    /// Judges a message that was queued at that time. It may take reports out of a reminder.
    pub(super) fn judge(&mut self, message: &mut OutboxMessage, queued: Time, context: &Context) -> Age {
        let (now, route) = (Time::now(), &message.route);
        let aged = context.cluster.settings().max_age.map_or(0, |age| now.0 - age);
        let horizon = Time(aged.max(context.control.history.load(Ordering::Relaxed)));
        let key = |id: &String| (route.clone(), id.clone());
        let ids = match &mut message.content {
            Content::Notice(notice) if notice.report.status == ReportStatus::Resolved => {
                return if self.untold.remove(&key(&notice.report.id)) { Age::Over } else { Age::Due };
            }
            Content::Acknowledgement(notice) if self.untold.contains(&key(&notice.report.id)) => return Age::Over,
            Content::Reminder(reports) => {
                reports.retain(|report| !self.untold.contains(&key(&report.id)));
                return if reports.is_empty() { Age::Over } else { Age::Due };
            }
            _ if message.time > horizon => return Age::Due,
            Content::Notice(notice) => HashSet::<&String>::from_iter(notice.reports()),
            Content::Digest(digest) => digest.reports.iter().map(|held| &held.id).collect(),
            _ => return Age::Due,
        };
        let ends = context.cluster.reports(|all| {
            Vec::from_iter(
                all.filter(|it| ids.contains(&it.id))
                    .map(|it| (it.status == ReportStatus::Resolved).then_some(it.time)),
            )
        });
        let is_over = ends
            .as_ref()
            .is_ok_and(|ends| ends.len() == ids.len() && ends.iter().all(|end| end.is_some_and(|end| end <= horizon)));
        if is_over {
            if let Content::Notice(notice) = &message.content
                && notice.report.status == ReportStatus::Firing
            {
                self.untold.insert(key(&notice.report.id));
            }
            return Age::Over;
        }
        let is_settled = ends.is_ok_and(|ends| !ends.contains(&None) || self.calm_from(now, context) >= Some(queued));
        if is_settled || now.0 - queued.0 > LONGEST_WAIT_MILLIS { Age::Due } else { Age::Unknown }
    }

    fn calm_from(&mut self, now: Time, context: &Context) -> Option<Time> {
        if self.last_look.as_ref().is_some_and(|(then, _)| now.0 - then.0 < CALM_MILLIS) {
            return self.calm_from;
        }
        let (sources, all) = (&context.settings.sources, &context.cluster.exchange.watermarks);
        let watermarks = Vec::from_iter(
            (0..sources.len()).map(|at| all.iter().map(|it| it.get(at).copied().flatten()).min().flatten()),
        );
        if let Some((then, before)) = self.last_look.replace((now, watermarks.clone())) {
            let is_calm = sources.iter().zip(before.iter().zip(watermarks)).all(|(source, (before, after))| {
                after.unwrap_or(0) - before.unwrap_or(0) <= 2 * (now.0 - then.0) + source.step(Kind::Server).millis()
            });
            self.calm_from = is_calm.then_some(then);
        }
        self.calm_from
    }
}
