//! What a driver needs of a stage that has state.

use std::sync::Arc;

use watchfire_state::{Put, StateError};

use crate::{Output, Settings};

/// One partition of a stage. Equal messages in equal order give equal output and equal state.
pub trait Stage: Sized {
    /// A partition that has seen nothing.
    fn new(settings: Arc<Settings>, partition: u32) -> Self;

    /// Goes on from the values that [`save`](Self::save) gave, under the settings of that time.
    fn load(values: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Self, StateError>;

    /// Switches to other settings, and says whether they differ.
    fn configure(&mut self, settings: &Arc<Settings>, output: &mut Output) -> bool;

    /// Takes one message of the stage before.
    fn apply(&mut self, message: &[u8], output: &mut Output) -> Result<(), StateError>;

    /// Writes out the messages that it has gathered for the next stage.
    fn flush(&mut self, output: &mut Output) -> Result<(), StateError>;

    /// Gives what has changed since it was last [`saved`](Self::saved), a value at a time, so that no second copy of
    /// the state is ever in memory.
    fn save(&self, put: &mut Put<'_>) -> Result<(), StateError>;

    /// What [`save`](Self::save) gave is stored, and nothing has happened since.
    fn saved(&mut self);

    /// How many detectors [`load`](Self::load) could not read. Their series warm up again.
    fn damaged_detectors(&self) -> usize {
        0
    }
}
