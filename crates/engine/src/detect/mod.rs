//! The second stage: orders each entity's samples, closes steps, runs detectors, opens and closes anomalies.
//!
//! A source has a [`clock`] and a [`lane`] for each kind of entity. A lane holds [`entity`]s, and those hold
//! [`series`], each with a detector, a short [`history`] and perhaps an [`episode`] of flagged steps.
//! A [`model`] also turns raw inferences into statistics for its series. A series that is tuned is a [`pupil`].
//! For the console there are [`pages`] of older history, and a [`survey`] of the present.

mod clock;
mod entity;
mod episode;
mod history;
mod lane;
pub(crate) mod model;
mod online;
mod pages;
mod past;
mod pupil;
pub(crate) mod rollup;
mod room;
mod series;
mod silence;
mod snapshot;
mod survey;

use std::sync::Arc;

use watchfire_detectors::Step;
use watchfire_events::{Inference, Kind, Names, Observation, Reason, Reject, Time, json};

use self::clock::SourceClock;
use self::entity::Entity;
pub(crate) use self::episode::MUCH_WORSE;
use self::lane::Lane;
pub use self::pages::HistoryPage;
use self::room::Room;
use crate::policy::Policies;
use crate::wire::batch::{Batch, read_key};
use crate::wire::message::Sender;
use crate::wire::row::{Request, Row};
use crate::wire::signal::{Progress, Signal};
use crate::{Case, Choices, DeadLetter, Output, Put, Settings, Stage, StageError, Watched};

/// One partition of the detection stage.
pub struct Detect {
    settings: Arc<Settings>,
    partition: u32,
    /// One for each of the settings' sources, in their order.
    feeds: Vec<Feed>,
    shared: Shared,
    sender: Sender,
}

struct Feed {
    clock: SourceClock,
    lanes: [Lane; 2],
}

/// What all of a partition's lanes use.
struct Shared {
    policies: Policies,
    room: Room,
    signals: Vec<Signal>,
    /// The stored keys of forgotten entities.
    forgotten: Vec<Vec<u8>>,
    /// The series that have a sample in the step being closed.
    touched: Vec<u32>,
    /// In a backlog, each entity goes through this many steps while its state is in the processor's cache.
    steps_at_once: usize,
    publishes_statistics: bool,
    history_steps: usize,
}

/// A list of metric names that rows refer to.
struct Shape {
    hash: u64,
    names: Names,
}

impl Shape {
    fn new(names: Names) -> Self {
        Self { hash: xxhash_rust::xxh3::xxh3_64(names.as_bytes()), names }
    }
}

/// What a partition holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Census {
    /// Series whose detector gives verdicts.
    pub ready: u64,
    /// Series whose detector is still warming up.
    pub warming: u64,
}

impl Detect {
    /// Counts the series. This visits each one.
    pub fn census(&self) -> Census {
        let mut census = Census::default();
        for series in self.lanes().flat_map(|lane| &lane.entities).flat_map(Entity::series) {
            *(if series.is_warm() { &mut census.ready } else { &mut census.warming }) += 1;
        }
        census
    }

    /// Says how many more series the instance's memory has room for, until the next call. `is_ample` opens a partition
    /// again that had run out.
    pub fn allow(&mut self, series: usize, is_ample: bool) {
        self.shared.room.allow(series, is_ample);
    }

    /// Whether it has run out of memory or been opened again since the last call. Its state then no longer follows
    /// from its input, and must be saved.
    pub fn has_turned(&mut self) -> bool {
        std::mem::take(&mut self.shared.room.has_turned)
    }

    /// Each source's event time, in the order of the settings.
    pub fn clocks(&self) -> impl Iterator<Item = Option<i64>> {
        self.feeds.iter().map(|feed| feed.clock.reading())
    }

    /// Up to `count` series that are due for a search, but none whose id `is_taken`.
    pub fn cases(&mut self, choices: &Choices, count: usize, is_taken: &dyn Fn(&str) -> bool) -> Vec<Case> {
        let all = self.entities().flat_map(|(step, entity)| entity.series_mut().iter_mut().map(move |one| (step, one)));
        all.filter_map(|(step, one)| one.pupil.as_mut()?.case(&one.id, step, choices, is_taken)).take(count).collect()
    }

    /// Gives each series the detector that the choices have for it. True if any has changed, and the state must be
    /// saved, since it no longer follows from the input.
    pub fn adopt(&mut self, choices: &Choices) -> bool {
        let mut is_changed = false;
        for (step, entity) in self.entities() {
            if entity.series_mut().iter_mut().map(|series| series.adopt(choices, step)).filter(|&new| new).count() > 0 {
                (entity.unsaved, is_changed) = (true, true);
            }
        }
        is_changed
    }

    pub(crate) fn watched(&self) -> impl Iterator<Item = Watched> {
        self.lanes().flat_map(|Lane { id: lane, entities, .. }| {
            entities.iter().flat_map(Entity::series).map(|series| Watched {
                id: Arc::clone(&series.id),
                source: lane.source.clone(),
                kind: lane.kind,
                step: lane.step,
            })
        })
    }

    fn entities(&mut self) -> impl Iterator<Item = (Step, &mut Entity)> {
        let lanes = self.feeds.iter_mut().flat_map(|feed| &mut feed.lanes);
        lanes.flat_map(|lane| std::iter::repeat(lane.id.step).zip(&mut lane.entities))
    }

    /// Makes the output come in order of time, and not only in each entity's order. That is slower.
    pub(crate) fn in_time_order(mut self) -> Self {
        self.shared.steps_at_once = 1;
        self
    }

    /// Closes every step that has data.
    pub(crate) fn finish(&mut self, output: &mut Output) {
        for lane in self.feeds.iter_mut().flat_map(|feed| &mut feed.lanes) {
            lane.finish(&mut self.shared, output);
        }
    }

    fn lanes(&self) -> impl Iterator<Item = &Lane> {
        self.feeds.iter().flat_map(|feed| &feed.lanes)
    }

    fn count_room(&mut self) {
        let kept: usize = self.lanes().flat_map(|lane| &lane.entities).map(|entity| entity.series().len()).sum();
        self.shared.room.left =
            self.settings.max_series.div_ceil(self.settings.partitions as usize) as i64 - kept as i64;
    }
}

impl Stage for Detect {
    fn new(settings: Arc<Settings>, partition: u32) -> Self {
        let zone = settings.zone();
        let feed = |source| Feed {
            clock: SourceClock::default(),
            lanes: Kind::ALL.map(|kind| Lane::new(source, kind, &zone, partition == 0)),
        };
        let feeds = settings.sources.iter().map(feed).collect();
        let policies = Policies::new(settings.rules.clone());
        let shared = Shared {
            policies,
            room: Room::default(),
            signals: Vec::new(),
            forgotten: Vec::new(),
            touched: Vec::new(),
            steps_at_once: 256,
            publishes_statistics: settings.publishes_statistics,
            history_steps: settings.history_steps,
        };
        let mut detect = Self { settings, partition, feeds, shared, sender: Sender::default() };
        detect.count_room();
        detect
    }

    fn load(values: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Self, StageError> {
        snapshot::load(values)
    }

    fn configure(&mut self, settings: &Arc<Settings>, output: &mut Output) -> bool {
        if self.settings == *settings {
            return false;
        }
        let mut old = std::mem::replace(self, Self::new(Arc::clone(settings), self.partition));
        for (source, feed) in old.settings.sources.iter().zip(old.feeds) {
            let mut heir =
                settings.sources.iter().position(|new| new.name == source.name).map(|at| &mut self.feeds[at]);
            for (kind, mut lane) in feed.lanes.into_iter().enumerate() {
                match heir.as_mut().map(|heir| &mut heir.lanes[kind]).filter(|new| new.id == lane.id) {
                    Some(new) => new.inherit(lane, &mut self.shared, output),
                    // The source is gone, or has another step: what was learned no longer applies.
                    None => lane.retire(&mut old.shared, output),
                }
            }
            if let Some(heir) = heir {
                heir.clock = feed.clock;
            }
        }
        self.shared.signals.splice(..0, old.shared.signals);
        self.shared.forgotten.extend(old.shared.forgotten);
        self.count_room();
        true
    }

    fn apply(&mut self, message: &[u8], output: &mut Output) -> Result<(), StageError> {
        let batch = Batch::read(message)?;
        let source = self.settings.sources.iter().position(|source| source.name == batch.source);
        let shapes: Vec<Shape> = batch.shapes.iter().map(|names| Shape::new(Names::from_bytes(names))).collect();
        batch.rows(|row| {
            let shape = &shapes[row.shape as usize];
            let taken = match source.map(|index| &mut self.feeds[index]) {
                Some(Feed { clock, lanes }) => lanes[row.kind as usize]
                    .take(row, shape, clock.reading(), &mut self.shared, output)
                    .map_err(|detail| Reject::new(Reason::Late, detail)),
                None => Err(Reject::new(
                    Reason::Unreadable,
                    "its topic is no source in the config of the instance that detects",
                )),
            };
            if let Err(reject) = taken {
                output.dead_letters.push(dead_letter(&batch, row, shape, reject));
            }
        })?;
        if let Some((mark, index)) = batch.mark.zip(source) {
            let feed = &mut self.feeds[index];
            feed.clock.mark(batch.partition, &mark, self.settings.sources[index].idle_after());
            for (lane, steps) in feed.lanes.iter_mut().zip(&mark.steps) {
                lane.advance(steps, feed.clock.extended(), &mut self.shared, output);
            }
        }
        Ok(())
    }

    fn flush(&mut self, output: &mut Output) -> Result<(), StageError> {
        let settings = &self.settings;
        let signals =
            self.shared.signals.drain(..).map(|signal| (settings.partition_of(signal.group.as_bytes()), signal));
        let progress: Vec<Progress> = (self.feeds.iter())
            .flat_map(|feed| feed.lanes.iter().map(|lane| lane.progress(feed.clock.is_quiet())))
            .collect();
        self.sender.send(signals, Some(progress), [self.partition, settings.partitions], output)
    }

    fn save(&self, put: &mut Put<'_>) -> Result<(), StageError> {
        snapshot::save(self, put)
    }

    fn saved(&mut self) {
        self.shared.forgotten.clear();
        self.entities().for_each(|(_, entity)| entity.unsaved = false);
    }
}

fn dead_letter(batch: &Batch<'_>, row: &Row<'_>, shape: &Shape, reject: Reject) -> DeadLetter {
    let (key, bytes) = match row.original {
        Some((key, bytes)) => (key.map(|key| key.to_vec()), bytes.to_vec()),
        None => {
            let [group, entity] = read_key(row.key);
            let mut event = Observation {
                kind: row.kind,
                group,
                entity,
                time: Time(row.time),
                metrics: shape.names.clone(),
                statistics: row.statistics.clone(),
                traffic: row.traffic,
                labels: Names::from_bytes(row.labels),
                ..Observation::default()
            };
            match row.request {
                Some(Request { form, id, item, score, label }) => {
                    let (request_id, item_id, values) = (id.into(), item.into(), row.values.to_vec());
                    (event.form, event.inference) = (form, Inference { request_id, item_id, score, label, values });
                }
                None => event.values = row.values().collect(),
            }
            (None, json::encode(&event))
        }
    };
    DeadLetter {
        source: batch.source.into(),
        partition: batch.partition,
        offset: row.offset as i64,
        key,
        bytes,
        rewritten: row.original.is_none(),
        reject,
    }
}
