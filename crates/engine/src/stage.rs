//! What a driver needs of a stage that has state.

use std::sync::Arc;

use crate::{Output, Settings};

/// Takes a key and the value to store under it; `None` deletes the key.
pub type Put<'a> = dyn FnMut(&[u8], Option<&[u8]>) + 'a;

/// One partition of a stage. Equal messages in equal order give equal output and equal state.
pub trait Stage: Sized {
    /// A partition that has seen nothing.
    fn new(settings: Arc<Settings>, partition: u32) -> Self;

    /// Goes on from the values that [`save`](Self::save) gave, under the settings of that time.
    fn load(values: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Self, StageError>;

    /// Switches to other settings, and says whether they differ.
    fn configure(&mut self, settings: &Arc<Settings>, output: &mut Output) -> bool;

    /// Takes one message of the stage before.
    fn apply(&mut self, message: &[u8], output: &mut Output) -> Result<(), StageError>;

    /// Writes out the messages that it has gathered for the next stage.
    fn flush(&mut self, output: &mut Output) -> Result<(), StageError>;

    /// Gives what has changed since it was last [`saved`](Self::saved), a value at a time, so that no second copy of
    /// the state is ever in memory.
    fn save(&self, put: &mut Put<'_>) -> Result<(), StageError>;

    /// What [`save`](Self::save) gave is stored, and nothing has happened since.
    fn saved(&mut self) {}
}

/// An internal message or a stored value cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum StageError {
    #[error(
        "it has format version {0}, which this release does not know; run the release that wrote it, or a later one"
    )]
    Version(u8),
    #[error("it is damaged: {0}")]
    Damaged(#[from] postcard::Error),
    #[error("it is incomplete: {0}")]
    Incomplete(&'static str),
}
