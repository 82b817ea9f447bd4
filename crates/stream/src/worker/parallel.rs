//! Spreads a round's partitions over the cores. No thread outlives the round, so a partition never has two owners.

use std::num::NonZero;
use std::sync::{LazyLock, Mutex, PoisonError};

use crate::StreamError;

pub(crate) static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));

/// Calls `work` for each item, the first ones first, on up to that many threads. This one is among them.
pub(crate) fn each<T: Send>(
    items: Vec<T>,
    threads: usize,
    work: impl Fn(T) -> Result<(), StreamError> + Sync,
) -> Result<(), StreamError> {
    let (threads, items) = (threads.min(items.len()), Mutex::new(items.into_iter()));
    let run = || std::iter::from_fn(|| items.lock().unwrap_or_else(PoisonError::into_inner).next()).try_for_each(&work);
    std::thread::scope(|scope| {
        // If no thread can be had, this one does it all.
        let helpers = Vec::from_iter((1..threads).flat_map(|_| std::thread::Builder::new().spawn_scoped(scope, run)));
        let own = run();
        helpers
            .into_iter()
            .map(|helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .fold(own, Result::and)
    })
}
