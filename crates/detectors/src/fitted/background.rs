//! Work that a bounded pool of threads begins, and that whoever needs its result finishes or waits for.
//!
//! So a result is always there at the moment that was fixed for it, and nothing depends on how fast the pool was.

use std::sync::{Arc, LazyLock, OnceLock};

use rayon::{ThreadPool, ThreadPoolBuilder};
use serde::{Deserialize, Serialize};

/// Gives the same result every time.
pub(crate) trait Work: Send + Sync + 'static {
    type Result: Send + Sync;

    fn run(&self) -> Self::Result;
}

/// Half of the cores. With no pool, the work is done when its result is needed.
static POOL: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    let threads = std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2));
    // A panic comes again in the thread that needs the result, which deals with it.
    ThreadPoolBuilder::new().num_threads(threads).thread_name(|_| "fitting".into()).panic_handler(drop).build().ok()
});

/// Only the work is stored, so one that is loaded is done anew.
#[derive(Serialize, Deserialize)]
#[serde(bound(serialize = "W: Serialize", deserialize = "W: Deserialize<'de>"))]
pub(crate) struct Job<W: Work> {
    work: W,
    #[serde(skip, default = "OnceLock::new")]
    result: OnceLock<W::Result>,
}

impl<W: Work> Job<W> {
    pub(crate) fn start(work: W) -> Arc<Self> {
        let job = Arc::new(Self { work, result: OnceLock::new() });
        if let Some(pool) = &*POOL {
            // A job that has been dropped is not begun.
            let wanted = Arc::downgrade(&job);
            pool.spawn_fifo(move || drop(wanted.upgrade().inspect(|job| _ = job.result())));
        }
        job
    }

    pub(crate) fn result(&self) -> &W::Result {
        self.result.get_or_init(|| self.work.run())
    }
}
