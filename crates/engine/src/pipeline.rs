//! The stages joined in memory, for input that is one sequence of events.

use std::sync::Arc;

use watchfire_state::StateError;
use watchfire_types::{Action, Change, Incident, Observation};

use crate::{
    Alert, Controls, Correlate, Detect, Dispatch, Intake, IntakeState, Origin, Output, Settings, Stage, Watched,
};

/// What `watchfire run` spreads over Kafka, on one thread.
pub struct Pipeline {
    settings: Arc<Settings>,
    intakes: Vec<Intake>,
    detect: Detect,
    alert: Alert,
    correlate: Option<Correlate>,
    dispatch: Dispatch,
    /// The results so far. The caller takes what it wants and clears the rest.
    pub output: Output,
}

impl Pipeline {
    /// A pipeline of one partition, whatever `settings` says.
    pub fn new(settings: Settings) -> Self {
        let settings = Arc::new(Settings { partitions: 1, history_steps: 0, ..settings });
        let intake = |source| Intake::new(Arc::clone(&settings), source, 0, IntakeState::default());
        Self {
            intakes: settings.sources.iter().map(intake).collect(),
            detect: Detect::new(Arc::clone(&settings), 0).in_time_order(),
            alert: Alert::new(Arc::clone(&settings), 0),
            correlate: Some(Correlate::new(Arc::clone(&settings), 0)),
            dispatch: Dispatch::new(Arc::clone(&settings), 0),
            output: Output::default(),
            settings,
        }
    }

    /// Has each report go to its routes by itself, as [`Alert::without_incidents`] does.
    pub fn without_incidents(self) -> Self {
        Self { alert: self.alert.without_incidents(), correlate: None, ..self }
    }

    /// Takes a change that people have sent.
    pub fn declare(&mut self, change: Change) -> Result<(), StateError> {
        let mut sent = Output::default();
        self.settings.declare(change, &mut sent)?;
        self.output.changes.append(&mut sent.changes);
        self.correlate.iter_mut().try_for_each(|correlate| pass(correlate, &mut sent))
    }

    /// Takes what a person has done about an incident.
    pub fn act(&mut self, incident: &Incident, action: Action) -> Result<(), StateError> {
        self.settings.act(incident, action, &mut self.output)?;
        self.correlate.iter_mut().try_for_each(|correlate| pass(correlate, &mut self.output))?;
        pass(&mut self.dispatch, &mut self.output)
    }

    /// Ranks and silences by these from now on.
    pub fn control(&mut self, controls: Controls) {
        self.alert.control(&Arc::new(controls));
    }

    /// The series that it has now, without roll-ups.
    pub fn watched(&self) -> impl Iterator<Item = Watched> {
        self.detect.watched()
    }

    /// How a model that logs raw inferences is doing now.
    pub fn model_view(&self, group: &str, model: &str) -> Option<watchfire_types::ModelView> {
        self.alert.model_view(group, model)
    }

    /// Takes an event of the source with that index. A dead letter for it will have `offset`.
    pub fn push(
        &mut self,
        source: usize,
        event: &Observation,
        offset: i64,
        now: Option<i64>,
    ) -> Result<(), StateError> {
        self.intakes[source].push(event, Origin { offset, key: None, bytes: Some(&[]) }, now, &mut self.output)
    }

    /// Closes the steps that are due, and runs their results through to messages.
    pub fn flush(&mut self) -> Result<(), StateError> {
        // A source that has had no event stays unknown, so that no other waits for it.
        let mut started = self.intakes.iter_mut().filter(|intake| intake.state().watermark.is_some());
        started.try_for_each(|intake| intake.flush(1, &mut self.output))?;
        pass(&mut self.detect, &mut self.output)?;
        self.pass_signals()
    }

    /// Closes all steps, since no more input will come. Anomalies that are open stay open, and digests go out.
    pub fn finish(&mut self) -> Result<(), StateError> {
        self.intakes.iter_mut().try_for_each(|intake| intake.release(&mut self.output))?;
        self.flush()?;
        self.alert.finish();
        self.detect.finish(&mut self.output);
        self.detect.flush(&mut self.output)?;
        self.pass_signals()
    }

    fn pass_signals(&mut self) -> Result<(), StateError> {
        pass(&mut self.alert, &mut self.output)?;
        self.correlate.iter_mut().try_for_each(|correlate| pass(correlate, &mut self.output))?;
        pass(&mut self.dispatch, &mut self.output)
    }
}

fn pass(stage: &mut impl Stage, output: &mut Output) -> Result<(), StateError> {
    std::mem::take(&mut output.forward).iter().try_for_each(|(_, message)| stage.apply(message, output))?;
    stage.flush(output)
}
