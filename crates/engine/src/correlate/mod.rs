//! The fourth stage: joins the reports that share a cause into an incident, and names that cause.
//!
//! Updates wait in a queue until every partition of alerting has passed their time. Within a scope, a new report joins
//! the [`incident`] that it has a [`link`] to, or begins one. The incident then ranks its evidence, and decides which
//! routes get [`notices`], each under a [`headline`].

mod headline;
mod incident;
mod link;
mod notices;
mod scope;

use std::collections::BTreeMap;
use std::sync::Arc;

use watchfire_causes::CallGraph;
use watchfire_state::{Persist, Put, StateError, v2};
use watchfire_types::Change;

use self::incident::OpenIncident;
use self::scope::ScopeStep;
use crate::keyed::Keyed;
use crate::messages::message::{Message, Sender};
use crate::messages::routed_notice::RoutedNotice;
use crate::messages::update::{Content, GroupEvidence, Update};
use crate::queue::EventTimeQueue;
use crate::{Output, Settings, Stage, keyed};

const DAY: i64 = 86_400_000;
/// Changes and calls are forgotten after this long, and the oldest of them when there are more than so many.
const KEPT_MILLIS: i64 = 7 * DAY;
const MAX_CHANGES: usize = 10_000;
const MAX_CALLS: usize = 50_000;

/// One partition of the correlation stage.
pub struct Correlate {
    settings: Arc<Settings>,
    partition: u32,
    queue: EventTimeQueue<Update>,
    /// In order of time.
    changes: Vec<Change>,
    /// The calls that metrics have shown, with when they last did; and those of the config with them.
    calls: BTreeMap<(String, String), i64>,
    graph: CallGraph,
    /// By [`key`] of scope and id, and of scope and group.
    incidents: Keyed<OpenIncident>,
    evidence: Keyed<GroupEvidence>,
    routed: Vec<RoutedNotice>,
    sender: Sender,
}

/// A name within a scope. Those of one scope follow each other in order.
fn key(scope: &str, name: &str) -> String {
    format!("{}:{scope}{name}", scope.len())
}

impl Correlate {
    fn learn_change(&mut self, change: Change) {
        if let Err(place) =
            self.changes.binary_search_by(|known| (known.time, &known.id).cmp(&(change.time, &change.id)))
        {
            self.changes.insert(place, change);
            self.changes.drain(..self.changes.len().saturating_sub(MAX_CHANGES));
        }
    }

    fn draw_graph(&mut self) {
        self.graph =
            self.settings.calls.iter().chain(self.calls.keys()).map(|(caller, callee)| (caller, callee)).collect();
    }

    fn step(&mut self, mut updates: Vec<Update>, output: &mut Output) {
        let (time, substream) = (updates[0].time, updates[0].substream.clone());
        // A group's updates come from one partition in their order, which a stable sort keeps.
        updates.sort_by(|a, b| (&a.scope, &a.group).cmp(&(&b.scope, &b.group)));
        let (mut is_redrawn, known) = (false, self.calls.len());
        for update in updates.extract_if(.., |update| update.scope.is_none()).collect::<Vec<_>>() {
            match update.content {
                Content::Change(change) => self.learn_change(change),
                Content::Calls(calls) => {
                    for call in calls {
                        if self.calls.len() < MAX_CALLS || self.calls.contains_key(&call) {
                            self.calls.insert(call, time);
                        }
                    }
                    is_redrawn = true;
                }
                _ => {}
            }
        }
        if is_redrawn {
            let grown = self.calls.len();
            self.calls.retain(|_, seen| time - *seen <= KEPT_MILLIS);
            if known != grown || grown != self.calls.len() {
                self.draw_graph();
            }
        }
        // Those that people have sent stay, since a source that lags may still need them.
        self.changes.retain(|change| !change.is_observed || time - change.time.0 <= KEPT_MILLIS);
        for updates in updates.chunk_by(|a, b| a.scope == b.scope) {
            let Self { settings, changes, graph, incidents, evidence, routed, .. } = self;
            let scope = updates[0].scope.as_deref().unwrap_or_default();
            let is_for_scope = |change: &&Change| {
                let own = settings.scope_label.as_ref().and_then(|label| change.labels.get(label));
                (time - KEPT_MILLIS..=time).contains(&change.time.0) && own.is_none_or(|own| own == scope)
            };
            let changes = &Vec::from_iter(changes.iter().filter(is_for_scope).cloned());
            let known = link::Known { settings, graph, changes, time };
            ScopeStep { scope, substream: &substream, known, incidents, evidence, routed, output }.take(updates);
        }
    }
}

impl Stage for Correlate {
    fn new(settings: Arc<Settings>, partition: u32) -> Self {
        let (changes, calls, graph, routed, sender) = Default::default();
        let (incidents, evidence) = (Keyed::new("incident/"), Keyed::new("evidence/"));
        let queue = EventTimeQueue::new(settings.partitions);
        let mut stage = Self { settings, partition, queue, changes, calls, graph, incidents, evidence, routed, sender };
        stage.draw_graph();
        stage
    }

    fn load(values: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Self, StateError> {
        let head: v2::CorrelateHead = keyed::head(&values)?;
        let mut stage = Self::new(Persist::from_record(head.settings)?, head.partition);
        (stage.queue, stage.changes, stage.calls) = Persist::from_record((head.queue, head.changes, head.calls))?;
        stage.incidents.load(&values, Some(head.keys.0), BTreeMap::new())?;
        stage.evidence.load(&values, Some(head.keys.1), BTreeMap::new())?;
        stage.draw_graph();
        Ok(stage)
    }

    fn configure(&mut self, settings: &Arc<Settings>, _output: &mut Output) -> bool {
        if self.settings == *settings {
            return false;
        }
        (self.settings, self.sender) = (Arc::clone(settings), Sender::default());
        self.draw_graph();
        true
    }

    fn apply(&mut self, record: &[u8], output: &mut Output) -> Result<(), StateError> {
        for message in watchfire_state::decode_all(record)? {
            match message {
                // One that people have sent belongs to no step.
                Message::Item(Update { content: Content::Change(change), .. }) if !change.is_observed => {
                    self.learn_change(change);
                }
                Message::Item(Update { content: Content::Action(action), scope, group: id, .. }) => {
                    let name = key(&scope.unwrap_or_default(), &id);
                    if self.incidents.values().contains_key(&name) {
                        self.routed.extend(self.incidents.change(&name).act(&action, output));
                    }
                }
                Message::Item(update) => self.queue.push(update),
                Message::Progress(partition, substreams) => self.queue.advance(partition, substreams),
            }
        }
        while let Some(updates) = self.queue.pop() {
            self.step(updates, output);
        }
        Ok(())
    }

    fn flush(&mut self, output: &mut Output) -> Result<(), StateError> {
        let place = (&*self.settings, self.partition);
        RoutedNotice::send(&mut self.routed, &mut self.sender, self.queue.progress(), place, output)
    }

    fn save(&self, put: &mut Put<'_>) -> Result<(), StateError> {
        let head = v2::CorrelateHead {
            settings: self.settings.to_record(),
            partition: self.partition,
            queue: self.queue.to_record(),
            changes: self.changes.to_record(),
            calls: self.calls.clone(),
            keys: (self.incidents.values().len(), self.evidence.values().len()),
        };
        self.evidence.save_values(put)?;
        self.incidents.save(&head, put)
    }

    fn saved(&mut self) {
        self.incidents.saved();
        self.evidence.saved();
    }
}
