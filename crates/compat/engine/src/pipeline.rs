//! Intake, and all stages joined in memory.

use std::sync::Arc;

use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_detectors::Step;
use watchfire_engine_core as living;
pub use watchfire_engine_core::Origin;
use watchfire_events::{Kind, Observation, Reject};
use watchfire_rollout::Setup;

use crate::{Controls, Output, SeriesId, Settings, Source, StageError};

mirror! {
    struct Watched = living::Watched, [from] {
        id: Arc<SeriesId> => convert, source: String, kind: Kind => convert, step: Step,
    }
}

impl Watched {
    pub fn setup(&self, settings: &Settings) -> Option<Setup> {
        let (id, source, kind) = (self.id.convert(), self.source.clone(), self.kind.convert());
        living::Watched { id, source, kind, step: self.step, labels: Default::default() }
            .setup(&settings.living())
            .convert()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct IntakeState {
    pub clock: Option<i64>,
    pub empty_for: i64,
}

pub struct Intake(living::Intake);

impl Intake {
    pub fn new(settings: Arc<Settings>, source: &Source, partition: i32, state: IntakeState) -> Self {
        let state = watchfire_types::build!(living::IntakeState { watermark: state.clock, empty_for: state.empty_for });
        Self(living::Intake::new(settings.convert(), &source.living(), partition, state))
    }

    pub fn state(&self) -> IntakeState {
        IntakeState { clock: self.0.state().watermark, empty_for: self.0.state().empty_for }
    }

    pub fn held_offset(&self) -> Option<i64> {
        self.0.held_offset()
    }

    pub fn push(
        &mut self,
        observation: &Observation,
        origin: Origin<'_>,
        now: Option<i64>,
        output: &mut Output,
    ) -> Result<(), StageError> {
        Ok(output.gather(|output| self.0.push(&observation.living(), origin, now, output))?)
    }

    pub fn reject(&self, origin: Origin<'_>, reject: Reject, output: &mut Output) {
        output.gather(|output| self.0.reject(origin, reject.convert(), output));
    }

    pub fn idle(&mut self, millis: i64, output: &mut Output) -> Result<(), StageError> {
        Ok(output.gather(|output| self.0.idle(millis, output))?)
    }

    pub fn flush(&mut self, partitions: u32, output: &mut Output) -> Result<(), StageError> {
        Ok(output.gather(|output| self.0.flush(partitions, output))?)
    }
}

pub struct Pipeline {
    pub output: Output,
    living: living::Pipeline,
}

impl Pipeline {
    pub fn new(settings: Settings) -> Self {
        Self { output: Output::default(), living: living::Pipeline::new(settings.living()).without_incidents() }
    }

    pub fn control(&mut self, controls: Controls) {
        self.living.control(controls.living());
    }

    pub fn watched(&self) -> impl Iterator<Item = Watched> {
        self.living.watched().map(|watched| watched.convert())
    }

    pub fn push(
        &mut self,
        source: usize,
        event: &Observation,
        offset: i64,
        now: Option<i64>,
    ) -> Result<(), StageError> {
        Ok(self.run(|living| living.push(source, &event.living(), offset, now))?)
    }

    pub fn flush(&mut self) -> Result<(), StageError> {
        Ok(self.run(living::Pipeline::flush)?)
    }

    pub fn finish(&mut self) -> Result<(), StageError> {
        Ok(self.run(living::Pipeline::finish)?)
    }

    /// Messages between its stages stay with the living pipeline.
    fn run<T>(&mut self, work: impl FnOnce(&mut living::Pipeline) -> T) -> T {
        self.output.gather(|output| {
            self.living.output.points = output.points.take();
            let result = work(&mut self.living);
            *output = std::mem::take(&mut self.living.output);
            self.living.output.forward = std::mem::take(&mut output.forward);
            result
        })
    }
}

pub struct Recorded(living::Recorded);

impl Recorded {
    pub fn of(group: &str, entity: &str) -> Self {
        Self(living::Recorded::of(group, entity))
    }

    pub fn partition(&self, settings: &Settings) -> usize {
        self.0.partition(&settings.living())
    }

    pub fn read(&self, message: &[u8], visit: impl FnMut(&str, i64, f64)) -> Result<(), StageError> {
        Ok(self.0.read(message, visit)?)
    }
}
