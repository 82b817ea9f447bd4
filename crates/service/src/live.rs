//! The settings in force: the config's, which a reload changes, with the subscriptions of the control topic.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use watchfire_engine_core::{Settings, Subscription};

pub(crate) struct LiveSettings(Mutex<State>);

struct State {
    configured: Settings,
    /// By id. `None` until the control topic has been read.
    subscriptions: Option<BTreeMap<String, Subscription>>,
    current: Arc<Settings>,
}

impl LiveSettings {
    pub(crate) fn new(configured: Settings) -> Self {
        Self(Mutex::new(State { current: Arc::new(configured.clone()), configured, subscriptions: None }))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The same `Arc` for as long as nothing changes.
    pub(crate) fn settings(&self) -> Arc<Settings> {
        Arc::clone(&self.state().current)
    }

    /// Whether the subscriptions are known.
    pub(crate) fn is_whole(&self) -> bool {
        self.state().subscriptions.is_some()
    }

    /// What they would be with this subscription, in place of any for the same entities.
    pub(crate) fn with(&self, subscription: &Subscription) -> Settings {
        let (state, id) = (self.state(), subscription.id());
        let others = state.subscriptions.iter().flatten().filter(|(other, _)| **other != id);
        state.configured.subscribed(others.map(|(_, other)| other).chain([subscription]))
    }

    pub(crate) fn configure(&self, change: impl FnOnce(&mut Settings)) {
        let mut state = self.state();
        change(&mut state.configured);
        state.settle();
    }

    pub(crate) fn subscribe(&self, subscriptions: &BTreeMap<String, Subscription>) {
        let mut state = self.state();
        if state.subscriptions.as_ref() != Some(subscriptions) {
            state.subscriptions = Some(subscriptions.clone());
            state.settle();
        }
    }
}

impl State {
    fn settle(&mut self) {
        self.current = Arc::new(self.configured.subscribed(self.subscriptions.iter().flat_map(BTreeMap::values)));
    }
}
