//! The third stage: the filters that need more than one series, and one ranked report for each incident.
//!
//! Signals wait in a queue until every partition of detection has passed their time. Each [`group`] then updates
//! its roll-ups, its models' [`traffic`] and [`checks`], and its entities' [`incident`]s. Their anomalies pass the
//! [`screen`], those that are alike are joined for [`diversity`], and what is left goes into a [`report`], with its
//! [`wording`].

mod checks;
mod diversity;
mod group;
mod incident;
mod report;
mod screen;
mod traffic;
mod wording;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::group::Group;
use crate::policy::Policies;
use crate::queue::Queue;
use crate::wire::message::{self, Message, Sender};
use crate::wire::offer::Offer;
use crate::wire::signal::Signal;
use crate::{Controls, Output, Put, Settings, Stage, StageError, wire};

/// One partition of the alerting stage.
#[derive(Serialize, Deserialize)]
pub struct Alert {
    settings: Arc<Settings>,
    partition: u32,
    controls: Arc<Controls>,
    queue: Queue<Signal>,
    groups: BTreeMap<String, Group>,
    #[serde(skip)]
    policies: Policies,
    #[serde(skip)]
    offers: Vec<Offer>,
    #[serde(skip)]
    sender: Sender,
    #[serde(skip)]
    is_ending: bool,
}

/// What a group works with in one step.
struct Context<'a> {
    settings: &'a Settings,
    controls: &'a Controls,
    policies: &'a mut Policies,
    output: &'a mut Output,
    offers: &'a mut Vec<Offer>,
    /// Signals for a later step, by which a silenced anomaly is looked at again.
    wakes: Vec<Signal>,
}

impl Alert {
    /// Switches to other controls, and says whether they differ. They are saved with the state, as settings are.
    pub fn control(&mut self, controls: &Arc<Controls>) -> bool {
        let differs = !Arc::ptr_eq(&self.controls, controls) && self.controls != *controls;
        self.controls = Arc::clone(controls);
        differs
    }

    /// No more input will come, so no silence will be outlasted.
    pub(crate) fn finish(&mut self) {
        self.is_ending = true;
    }

    fn follow_rules(&mut self) {
        self.policies = Policies::new(self.settings.rules.clone());
        self.groups.values_mut().for_each(|group| group.follow_rules(&mut self.policies));
    }

    fn step(&mut self, mut signals: Vec<Signal>, output: &mut Output) {
        signals.sort_by(|a, b| (&a.group, &a.entity, &a.lane.source).cmp(&(&b.group, &b.entity, &b.lane.source)));
        let Self { settings, controls, policies, offers, .. } = self;
        let mut context = Context { settings, controls, policies, output, offers, wakes: Vec::new() };
        for signals in signals.chunk_by(|a, b| a.group == b.group) {
            let name = &signals[0].group;
            let group = self.groups.entry(name.clone()).or_default();
            group.apply(signals, &mut context);
            if group.is_empty() {
                self.groups.remove(name);
            }
        }
        context.wakes.into_iter().filter(|_| !self.is_ending).for_each(|wake| self.queue.push(wake));
    }
}

impl Stage for Alert {
    fn new(settings: Arc<Settings>, partition: u32) -> Self {
        Self {
            queue: Queue::new(settings.partitions),
            policies: Policies::new(settings.rules.clone()),
            settings,
            partition,
            controls: Arc::default(),
            groups: BTreeMap::new(),
            offers: Vec::new(),
            sender: Sender::default(),
            is_ending: false,
        }
    }

    fn load(values: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Self, StageError> {
        let mut alert: Self = wire::decode(&values.first().ok_or(StageError::Incomplete("it has no value"))?.1)?;
        alert.follow_rules();
        Ok(alert)
    }

    fn configure(&mut self, settings: &Arc<Settings>, _output: &mut Output) -> bool {
        if self.settings == *settings {
            return false;
        }
        (self.settings, self.sender) = (Arc::clone(settings), Sender::default());
        self.follow_rules();
        true
    }

    fn apply(&mut self, record: &[u8], output: &mut Output) -> Result<(), StageError> {
        for message in message::read(record)? {
            match message {
                Message::Item(signal) => self.queue.push(signal),
                Message::Progress(partition, lanes) => self.queue.advance(partition, lanes),
            }
        }
        while let Some(signals) = self.queue.pop() {
            self.step(signals, output);
        }
        Ok(())
    }

    fn flush(&mut self, output: &mut Output) -> Result<(), StageError> {
        let settings = &self.settings;
        let offers = self.offers.drain(..).map(|offer| (settings.partition_of(offer.route.as_bytes()), offer));
        let progress = self.queue.progress().filter(|_| !settings.routes.are_mute());
        self.sender.send(offers, progress, [self.partition, settings.partitions], output)
    }

    fn save(&self, put: &mut Put<'_>) -> Result<(), StageError> {
        wire::encode(self).map(|state| put(b"state", Some(&state)))
    }
}
