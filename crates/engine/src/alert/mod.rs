//! The third stage: the filters that need more than one series, and a ranked report for each trouble.
//!
//! Signals wait in a queue until every partition of detection has passed their time. Each [`group`] then updates
//! its [`fleet`], its models' [`traffic`], [`monitors`] and [`checks`], and its entities' [`alerts`]. Their anomalies
//! pass the [`screen`], those that are alike are joined for [`diversity`], and what is left goes into a [`report`], with its
//! [`wording`]. The next stage gets the reports, and the group's [`evidence`].

mod alerts;
mod audience;
mod checks;
mod diversity;
mod evidence;
mod fleet;
mod group;
mod monitors;
mod report;
mod screen;
mod traffic;
mod wording;

use std::collections::BTreeMap;
use std::sync::Arc;

use watchfire_state::{Persist, Put, StateError, v2};
use watchfire_types::{Kind, ModelView, Names, Step};

use self::group::Group;
pub(crate) use self::report::{breaches, combined, rounded};
pub(crate) use self::wording::{finding, model_cause};
use crate::answer::answer;
use crate::config::policy::Policies;
use crate::config::settings::Timing;
use crate::keyed::Keyed;
use crate::messages::message::{Message, Sender};
use crate::messages::routed_notice::RoutedNotice;
use crate::messages::signal::{Signal, SubstreamId};
use crate::messages::update::{Content, Update};
use crate::queue::EventTimeQueue;
use crate::{Controls, Output, Query, QueryResult, Scope, SeriesCounts, Settings, Source, Stage, keyed};

/// One partition of the alerting stage.
pub struct Alert {
    settings: Arc<Settings>,
    partition: u32,
    controls: Arc<Controls>,
    queue: EventTimeQueue<Signal>,
    groups: Keyed<Group>,
    policies: Policies,
    timings: Timings,
    updates: Vec<Update>,
    sender: Sender,
    has_incidents: bool,
    is_ending: bool,
    /// How many detectors of roll-ups could not be loaded.
    damaged: usize,
}

/// What a group works with in one step.
struct Context<'a> {
    settings: &'a Settings,
    controls: &'a Controls,
    policies: &'a mut Policies,
    timings: &'a mut Timings,
    /// How many more series the groups may have.
    room: i64,
    output: &'a mut Output,
    updates: &'a mut Vec<Update>,
    /// Signals for a later step, by which a silenced anomaly is looked at again.
    wakes: Vec<Signal>,
}

/// By kind and step, the timing of the first source that has them.
#[derive(Default)]
struct Timings(BTreeMap<(Kind, Step), Timing>);

impl Timings {
    fn of(&mut self, &SubstreamId { kind, step, .. }: &SubstreamId, settings: &Settings) -> &Timing {
        self.0.entry((kind, step)).or_insert_with(|| {
            let source = settings.sources.iter().find(|source| source.step(kind) == step);
            Source { step: Some(step), ..source.cloned().unwrap_or_default() }
                .timing(kind, &settings.zone())
                .with_holidays(settings)
        })
    }

    fn known(&self, substream: &SubstreamId) -> Option<&Timing> {
        self.0.get(&(substream.kind, substream.step))
    }

    fn new(settings: &Settings) -> Self {
        let mut timings = Self::default();
        for (source, kind) in settings.sources.iter().flat_map(|source| Kind::ALL.map(|kind| (source, kind))) {
            timings.of(&SubstreamId { source: String::new(), kind, step: source.step(kind) }, settings);
        }
        timings
    }
}

impl Alert {
    /// Has its messages go straight to dispatch, with a notice for each report. The released packages chain the stages
    /// so.
    pub fn without_incidents(self) -> Self {
        Self { has_incidents: false, ..self }
    }

    /// Counts the groups' own series.
    pub fn series_counts(&self) -> SeriesCounts {
        SeriesCounts::of(self.groups.values().values().flat_map(Group::series))
    }

    /// Tells of the groups' own series, of the entities that are missed, and of what the models' monitors know.
    pub fn answer(&self, query: &Query) -> QueryResult {
        let (is_wanted, all) = (query.scope.filter(), self.groups.values().iter());
        let parts = all.flat_map(|(name, group)| group.parts(name, &self.timings));
        let mut result = answer(query, parts.filter(|part| is_wanted(part.names)).collect());
        if let Scope::One { group, entity } = &query.scope {
            result.entities.iter_mut().for_each(|view| view.model = self.model_view(group, entity));
        }
        result
    }

    pub(crate) fn model_view(&self, group: &str, model: &str) -> Option<ModelView> {
        self.groups.values().get(group)?.monitors.view(model)
    }

    /// Switches to other controls, and says whether they differ. They are saved with the state, as settings are.
    pub fn control(&mut self, controls: &Arc<Controls>) -> bool {
        let differs = !Arc::ptr_eq(&self.controls, controls) && self.controls != *controls;
        self.controls = Arc::clone(controls);
        if differs {
            self.wake_accepted();
        }
        differs
    }

    /// A group that sends nothing would never come to end a report that has been accepted.
    fn wake_accepted(&mut self) {
        let progress = self.queue.progress().unwrap_or_default();
        for (name, group) in self.groups.values() {
            for (entity, substream) in group.owners(&self.controls.accepted) {
                let Some(now) = progress.iter().find(|it| it.substream == *substream && it.until > 0) else { continue };
                self.queue.push(Signal::empty(
                    substream.clone(),
                    now.until,
                    name.clone(),
                    entity.clone(),
                    Names::default(),
                ));
            }
        }
    }

    /// No more input will come, so no silence will be outlasted.
    pub(crate) fn finish(&mut self) {
        self.is_ending = true;
    }

    fn follow_rules(&mut self, is_chosen: impl Fn(&str) -> bool) {
        (self.policies, self.timings) = (Policies::new(&self.settings), Timings::new(&self.settings));
        self.groups.change_where(is_chosen).for_each(|group| group.follow_rules(&mut self.policies));
    }

    fn step(&mut self, mut signals: Vec<Signal>, output: &mut Output) {
        signals.sort_by(|a, b| {
            (&a.group, &a.entity, &a.substream.source).cmp(&(&b.group, &b.entity, &b.substream.source))
        });
        // The groups' own series have what detection leaves of the limit.
        let left = (self.settings.max_series as i64 - self.queue.series() as i64) / i64::from(self.settings.partitions);
        let room = left - self.groups.values().values().map(Group::series_count).sum::<usize>() as i64;
        let Self { settings, controls, policies, timings, updates, .. } = self;
        let mut context = Context { settings, controls, policies, timings, room, output, updates, wakes: Vec::new() };
        for signals in signals.chunk_by_mut(|a, b| a.group == b.group) {
            let group = self.groups.change(&signals[0].group);
            group.apply(signals, &mut context);
            if group.is_empty() {
                self.groups.remove(&signals[0].group);
            }
        }
        context.wakes.into_iter().filter(|_| !self.is_ending).for_each(|wake| self.queue.push(wake));
    }
}

impl Stage for Alert {
    fn new(settings: Arc<Settings>, partition: u32) -> Self {
        Self {
            queue: EventTimeQueue::new(settings.partitions),
            policies: Policies::new(&settings),
            timings: Timings::new(&settings),
            settings,
            partition,
            controls: Arc::default(),
            groups: Keyed::new("group/"),
            updates: Vec::new(),
            has_incidents: true,
            sender: Sender::default(),
            is_ending: false,
            damaged: 0,
        }
    }

    fn load(values: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Self, StateError> {
        let head: v2::AlertHead = keyed::head(&values)?;
        let mut alert = Self::new(Persist::from_record(head.settings)?, head.partition);
        (alert.controls, alert.queue) = Persist::from_record((head.controls, head.queue))?;
        alert.groups.load(&values, head.keys, head.groups)?;
        alert.damaged =
            alert.groups.values().values().flat_map(Group::series).filter(|series| series.is_damaged()).count();
        alert.follow_rules(|_| true);
        Ok(alert)
    }

    fn configure(&mut self, settings: &Arc<Settings>, _output: &mut Output) -> bool {
        if self.settings == *settings {
            return false;
        }
        let changed = self.settings.changed_rules(settings);
        (self.settings, self.sender) = (Arc::clone(settings), Sender::default());
        self.follow_rules(|group| changed.as_ref().is_none_or(|rules| rules.iter().any(|it| it.group.matches(group))));
        true
    }

    fn apply(&mut self, record: &[u8], output: &mut Output) -> Result<(), StateError> {
        for message in watchfire_state::decode_all(record)? {
            match message {
                Message::Item(signal) => self.queue.push(signal),
                Message::Progress(partition, substreams) => self.queue.advance(partition, substreams),
            }
        }
        while let Some(signals) = self.queue.pop() {
            self.step(signals, output);
        }
        Ok(())
    }

    fn flush(&mut self, output: &mut Output) -> Result<(), StateError> {
        let (settings, updates) = (&self.settings, self.updates.drain(..));
        if self.has_incidents {
            let addressed = updates.flat_map(|update| update.addressed(settings));
            return self.sender.send(addressed, self.queue.progress(), [self.partition, settings.partitions], output);
        }
        let mut routed = Vec::new();
        for Update { content, substream, .. } in updates {
            if let Content::Report(report) = content {
                routed.extend(RoutedNotice::all_of(&report, &substream));
            }
        }
        RoutedNotice::send(&mut routed, &mut self.sender, self.queue.progress(), (settings, self.partition), output)
    }

    fn save(&self, put: &mut Put<'_>) -> Result<(), StateError> {
        let head = v2::AlertHead {
            settings: self.settings.to_record(),
            partition: self.partition,
            controls: self.controls.to_record(),
            queue: self.queue.to_record(),
            keys: Some(self.groups.values().len()),
            groups: BTreeMap::new(),
        };
        self.groups.save(&head, put)
    }

    fn saved(&mut self) {
        self.groups.saved();
    }

    fn damaged_detectors(&self) -> usize {
        self.damaged
    }
}
