//! What the Kafka driver does, in memory and in a seeded random order: partitions, queues, checkpoints, crashes.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use watchfire_engine_core::{
    Alert, Case, Choices, Correlate, Detect, Dispatch, Intake, IntakeState, Origin, Output, Query, QueryResult,
    Settings, Stage,
};
use watchfire_types::Observation;

pub(crate) struct Cluster {
    random: fastrand::Rng,
    /// Each source partition, how many its source has, and what it has yet to read.
    intakes: Vec<(Intake, u32, VecDeque<Observation>)>,
    detects: Vec<Task<Detect>>,
    alerts: Vec<Task<Alert>>,
    correlates: Vec<Task<Correlate>>,
    dispatches: Vec<Task<Dispatch>>,
    pub(crate) output: Output,
}

struct Task<S> {
    stage: S,
    queue: VecDeque<Vec<u8>>,
    stored: BTreeMap<Vec<u8>, Vec<u8>>,
    since_checkpoint: Vec<Vec<u8>>,
}

impl<S: Stage> Task<S> {
    fn new(settings: &Arc<Settings>, partition: u32) -> Self {
        let stage = S::new(Arc::clone(settings), partition);
        let mut task = Self { stage, queue: VecDeque::new(), stored: BTreeMap::new(), since_checkpoint: Vec::new() };
        task.checkpoint();
        task
    }

    fn checkpoint(&mut self) {
        let put = &mut |key: &[u8], value: Option<&[u8]>| match value {
            Some(value) => drop(self.stored.insert(key.into(), value.into())),
            None => drop(self.stored.remove(key)),
        };
        self.stage.save(put).unwrap();
        self.stage.saved();
        self.since_checkpoint.clear();
    }

    fn crash(&mut self) {
        self.stage = S::load(self.stored.clone().into_iter().collect()).unwrap();
        for message in &self.since_checkpoint {
            self.stage.apply(message, &mut Output::default()).unwrap();
            self.stage.flush(&mut Output::default()).unwrap();
        }
    }

    fn configure(&mut self, settings: &Arc<Settings>, output: &mut Output) {
        self.crash();
        assert!(self.stage.configure(settings, output));
        self.stage.flush(output).unwrap();
        self.checkpoint();
    }

    fn work(&mut self, random: &mut fastrand::Rng, output: &mut Output) {
        for message in self.queue.drain(..random.usize(..=self.queue.len())) {
            self.stage.apply(&message, output).unwrap();
            self.since_checkpoint.push(message);
        }
        self.stage.flush(output).unwrap();
        match random.u8(..12) {
            0 => self.checkpoint(),
            1 => self.crash(),
            _ => {}
        }
    }
}

fn forward<S>(output: &mut Output, tasks: &mut [Task<S>]) {
    output.forward.drain(..).for_each(|(partition, message)| tasks[partition].queue.push_back(message));
}

impl Cluster {
    /// Every source gets `source_partitions` partitions; they are numbered through all sources.
    pub(crate) fn new(settings: Settings, source_partitions: u32, seed: u64) -> Self {
        let settings = Arc::new(settings);
        let partitions =
            settings.sources.iter().flat_map(|source| (0..source_partitions).map(move |index| (source, index)));
        let intake = |(source, index)| Intake::new(Arc::clone(&settings), source, index as i32, IntakeState::default());
        let mut cluster = Self {
            random: fastrand::Rng::with_seed(seed),
            intakes: partitions.map(|partition| (intake(partition), source_partitions, VecDeque::new())).collect(),
            detects: (0..settings.partitions).map(|partition| Task::new(&settings, partition)).collect(),
            alerts: (0..settings.partitions).map(|partition| Task::new(&settings, partition)).collect(),
            correlates: (0..settings.partitions).map(|partition| Task::new(&settings, partition)).collect(),
            dispatches: (0..settings.partitions).map(|partition| Task::new(&settings, partition)).collect(),
            output: Output::default(),
        };
        cluster.wait(0);
        cluster
    }

    pub(crate) fn send(&mut self, partition: usize, event: Observation) {
        self.intakes[partition].2.push_back(event);
    }

    /// Works until nothing is left. Partitions are read at very different speeds, and no wall time passes.
    pub(crate) fn drain(&mut self) {
        while self.intakes.iter().any(|intake| !intake.2.is_empty())
            || self.detects.iter().any(|task| !task.queue.is_empty())
            || self.alerts.iter().any(|task| !task.queue.is_empty())
            || self.correlates.iter().any(|task| !task.queue.is_empty())
            || self.dispatches.iter().any(|task| !task.queue.is_empty())
        {
            let index = self.random.usize(..self.intakes.len());
            let (intake, count, unread) = &mut self.intakes[index];
            if !unread.is_empty() {
                for event in unread.drain(..self.random.usize(1..=20 << (2 * index % 6)).min(unread.len())) {
                    intake
                        .push(&event, Origin { offset: 0, key: None, bytes: Some(b"original") }, None, &mut self.output)
                        .unwrap();
                }
                intake.flush(*count, &mut self.output).unwrap();
                forward(&mut self.output, &mut self.detects);
            }
            let index = self.random.usize(..self.detects.len());
            self.detects[index].work(&mut self.random, &mut self.output);
            forward(&mut self.output, &mut self.alerts);
            let index = self.random.usize(..self.alerts.len());
            self.alerts[index].work(&mut self.random, &mut self.output);
            forward(&mut self.output, &mut self.correlates);
            let index = self.random.usize(..self.correlates.len());
            self.correlates[index].work(&mut self.random, &mut self.output);
            forward(&mut self.output, &mut self.dispatches);
            let index = self.random.usize(..self.dispatches.len());
            self.dispatches[index].work(&mut self.random, &mut self.output);
        }
    }

    pub(crate) fn ask(&self, query: &Query) -> QueryResult {
        let mut answer = QueryResult::default();
        self.detects.iter().for_each(|task| answer.merge(task.stage.answer(query), query.limit));
        answer
    }

    /// Lets wall time pass with those partitions empty.
    pub(crate) fn idle(&mut self, partitions: std::ops::Range<usize>, millis: i64) {
        for (intake, count, _) in &mut self.intakes[partitions] {
            intake.idle(millis, &mut self.output).unwrap();
            intake.flush(*count, &mut self.output).unwrap();
        }
        forward(&mut self.output, &mut self.detects);
        self.drain();
    }

    /// A second of live data, up to the wall time `now`. Each event goes to its partition, and the others are empty.
    pub(crate) fn live(&mut self, now: i64, events: &[(usize, Observation)]) {
        for (index, (intake, count, _)) in self.intakes.iter_mut().enumerate() {
            let (origin, mut own) =
                (Origin { offset: 0, key: None, bytes: None }, events.iter().filter(|it| it.0 == index).peekable());
            if own.peek().is_none() {
                intake.idle(1000, &mut self.output).unwrap();
            }
            own.for_each(|(_, event)| intake.push(event, origin, Some(now), &mut self.output).unwrap());
            intake.pass_time(1000, false);
            intake.flush(*count, &mut self.output).unwrap();
        }
        forward(&mut self.output, &mut self.detects);
        self.drain();
    }

    /// Lets wall time pass with all partitions empty.
    pub(crate) fn wait(&mut self, millis: i64) {
        self.drain();
        self.idle(0..self.intakes.len(), millis);
    }

    /// Restarts every stage under other settings.
    pub(crate) fn configure(&mut self, settings: Settings) {
        let (settings, output) = (Arc::new(settings), &mut self.output);
        self.dispatches.iter_mut().for_each(|task| task.configure(&settings, output));
        self.correlates.iter_mut().for_each(|task| task.configure(&settings, output));
        forward(output, &mut self.dispatches);
        self.alerts.iter_mut().for_each(|task| task.configure(&settings, output));
        forward(output, &mut self.correlates);
        self.detects.iter_mut().for_each(|task| task.configure(&settings, output));
        forward(&mut self.output, &mut self.alerts);
        self.drain();
    }

    /// Hands out the choices, and gives the series that are due for a search.
    pub(crate) fn attend(&mut self, choices: &Choices) -> Vec<Case> {
        let attend = |task: &mut Task<Detect>| {
            if task.stage.adopt(choices) {
                task.checkpoint();
            }
            task.stage.cases(choices, usize::MAX, &|_| false)
        };
        self.detects.iter_mut().flat_map(attend).collect()
    }

    pub(crate) fn series(&self) -> (u64, u64) {
        let counts = self.detects.iter().map(|task| task.stage.series_counts());
        counts.fold((0, 0), |sum, series_counts| (sum.0 + series_counts.warming, sum.1 + series_counts.ready))
    }

    pub(crate) fn stored_values(&mut self) -> usize {
        self.detects.iter_mut().for_each(Task::checkpoint);
        self.detects.iter().map(|task| task.stored.len()).sum()
    }
}
