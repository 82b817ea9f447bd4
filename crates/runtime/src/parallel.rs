//! Spreads a round's partitions over the cores. No work outlives the round, so a partition never has two owners.

use std::num::NonZero;
use std::sync::{LazyLock, Mutex, OnceLock, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::StreamError;

pub static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));

/// One stage's helper threads, which are started when they are first needed. Stages share none, so that a short
/// round never waits for another stage's long one.
#[derive(Default)]
pub struct Helpers(OnceLock<Option<ThreadPool>>);

impl Helpers {
    /// Calls `work` for each item, the first ones first, on up to that many threads. This one is among them.
    pub fn each<T: Send>(
        &self,
        items: Vec<T>,
        threads: usize,
        work: impl Fn(T) -> Result<(), StreamError> + Sync,
    ) -> Result<(), StreamError> {
        let (threads, items) = (threads.min(items.len()), Mutex::new(items.into_iter()));
        let run =
            || std::iter::from_fn(|| items.lock().unwrap_or_else(PoisonError::into_inner).next()).try_for_each(&work);
        let start = || ThreadPoolBuilder::new().num_threads((*CORES - 1).max(1)).build().ok();
        // If no thread can be had, this one does it all.
        let Some(pool) = (threads > 1).then(|| self.0.get_or_init(start).as_ref()).flatten() else { return run() };
        let mut results = Vec::from_iter((1..threads).map(|_| Ok(())));
        let own = pool.in_place_scope(|scope| {
            results.iter_mut().for_each(|result| scope.spawn(|_| *result = run()));
            run()
        });
        results.into_iter().fold(own, Result::and)
    }
}
