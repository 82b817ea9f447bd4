//! History that comes while its entity is already being watched.
//!
//! It goes through a second entity, which reports nothing. When no more comes, the series take over that one's detectors.

use watchfire_state::{Persist, v2};
use watchfire_types::{Reason, Reject, Time};

use super::table::SeriesTable;
use super::{Context, Entity};
use crate::detect::Shape;
use crate::messages::row::Row;
use crate::{DeadLetter, Output};

/// History has ended when the source has closed this many steps without any.
const IDLE_STEPS: u32 = 3;

#[derive(Persist)]
#[persist(v2::Backfill)]
pub(super) struct Backfill {
    past: Entity,
    /// The partition and the offset of its first record, and the times of its first and newest samples.
    origin: (i32, i64),
    span: [i64; 2],
    idle_steps: u32,
}

impl Backfill {
    /// Does something to the past, and throws away what that puts out.
    pub(super) fn apart<T>(
        &mut self,
        Context { substream, timing, shared, output }: &mut Context<'_>,
        act: impl FnOnce(&mut Entity, &mut Context<'_>) -> T,
    ) -> T {
        let mut unheard = Output::default();
        shared.is_backfilling = true;
        let result = act(&mut self.past, &mut Context { substream, timing, shared, output: &mut unheard });
        shared.is_backfilling = false;
        output.samples += unheard.samples;
        output.refused_samples += unheard.refused_samples;
        result
    }
}

impl Entity {
    /// With those of a backfill.
    pub(in crate::detect) fn series_kept(&self) -> usize {
        self.series().len() + self.backfill.as_ref().map_or(0, |backfill| backfill.past.series().len())
    }

    /// Takes a late row, if it is history: long before the entity's first sample, or the next of such rows.
    pub(super) fn take_history(&mut self, row: &Row<'_>, shape: &Shape, context: &mut Context<'_>) -> Option<()> {
        let timing = Some(context.timing).filter(|timing| timing.takes_history && !context.shared.is_backfilling)?;
        let began =
            self.closed_until.unwrap_or(self.buffer.newest) - i64::from(self.closed_steps) * timing.grid.step.millis();
        let is_old = row.time < began - timing.max_jump;
        let feed = |backfill: &mut Backfill, context: &mut Context<'_>| {
            backfill.apart(context, |past, context| {
                past.take(row, shape, None, context).ok()?;
                past.close_through(timing.last_due(past.buffer.newest), context);
                Some(())
            })?;
            (backfill.span[1], backfill.idle_steps) = (backfill.span[1].max(row.time), 0);
            Some(())
        };
        let open = self.backfill.as_deref_mut().filter(|open| is_old || row.time <= open.span[1] + timing.max_jump);
        if open.and_then(|open| feed(open, context)).is_some() {
            return Some(());
        } else if !is_old {
            return None;
        }
        // History that is sent series by series starts again for each.
        self.end_backfill(context);
        let (group, name, policy) = (self.group.clone(), self.name.clone(), self.policy.clone());
        let (past, origin) = (
            Self { group, name, policy, table: SeriesTable::new(self.table.labels.clone()), ..Self::default() },
            (context.shared.partition, row.offset as i64),
        );
        feed(self.backfill.insert(Box::new(Backfill { past, origin, span: [row.time; 2], idle_steps: 0 })), context)
    }

    /// Notes that the source has closed a step.
    pub(super) fn await_history(&mut self, context: &mut Context<'_>) {
        self.unsaved = true;
        self.backfill.iter_mut().for_each(|backfill| backfill.idle_steps += 1);
        if self.backfill.as_ref().is_some_and(|backfill| backfill.idle_steps > IDLE_STEPS) {
            self.end_backfill(context);
        }
    }

    /// The longer of the two pasts holds. History that is of no use becomes one dead letter.
    pub(super) fn end_backfill(&mut self, context: &mut Context<'_>) {
        let Some(mut backfill) = self.backfill.take() else { return };
        backfill.apart(context, |past, context| past.close_through(i64::MAX, context));
        let Backfill { past, origin: (partition, offset), span, .. } = *backfill;
        context.shared.limiter.left += past.series().len() as i64;
        // One series' history may be a little shorter than another's.
        if past.closed_steps <= self.closed_steps.max(self.backfilled_steps / 2) {
            let ([first, last], [group, name]) = (span.map(Time), self.names());
            let detail =
                format!("the history of {group}/{name} from {first} to {last} is shorter than what it has learned");
            let (source, reject) = (context.substream.source.clone(), Reject::new(Reason::Late, detail));
            return context.output.dead_letters.push(DeadLetter {
                source,
                partition,
                offset,
                reject,
                ..Default::default()
            });
        }
        self.backfilled_steps = self.backfilled_steps.max(past.closed_steps);
        for series in past.table.series {
            let own = self.table.position(&series.id.metric).and_then(|at| self.table.series.get_mut(at as usize));
            if let Some(own) = own {
                own.learn_from(series, &context.timing.grid);
            }
        }
    }
}
