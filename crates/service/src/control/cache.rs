//! The controls in force for this instance's alert stage.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use watchfire_engine_core::Controls;

#[derive(Default)]
pub(crate) struct ControlCache {
    controls: Mutex<Option<Arc<Controls>>>,
    is_blocked: AtomicBool,
    /// Input up to this time has been loaded as history.
    pub(crate) history: AtomicI64,
}

impl ControlCache {
    /// `None` until the topic has been read to its end, and while it has a silence or a subscription that cannot be
    /// read.
    pub(crate) fn controls(&self) -> Option<Arc<Controls>> {
        self.controls
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
            .filter(|_| !self.is_blocked.load(Ordering::Relaxed))
    }

    pub(crate) fn set(&self, controls: Controls) {
        *self.controls.lock().unwrap_or_else(PoisonError::into_inner) = Some(Arc::new(controls));
    }

    /// Gives whether it was blocked before.
    pub(crate) fn block(&self, is_blocked: bool) -> bool {
        self.is_blocked.swap(is_blocked, Ordering::Relaxed)
    }
}
