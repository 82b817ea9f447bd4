//! Work that a bounded pool of threads begins, and that whoever needs its result finishes or waits for.
//!
//! So a result can always be had at the moment that was fixed for it, however slow the pool was.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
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
    ThreadPoolBuilder::new().num_threads(threads).thread_name(|_| "fitting".into()).build().ok()
});

/// Only the work is stored, so one that is loaded is done anew.
#[derive(Serialize, Deserialize)]
#[serde(bound(serialize = "W: Serialize", deserialize = "W: Deserialize<'de>"))]
pub(crate) struct Job<W: Work> {
    pub(crate) work: W,
    #[serde(skip, default = "OnceLock::new")]
    result: OnceLock<W::Result>,
    #[serde(skip)]
    is_queued: AtomicBool,
    #[serde(skip)]
    is_over: AtomicBool,
}

impl<W: Work> Job<W> {
    pub(crate) fn start(work: W) -> Arc<Self> {
        let job = Arc::new(Self { work, result: OnceLock::new(), is_queued: false.into(), is_over: false.into() });
        job.queue();
        job
    }

    fn queue(self: &Arc<Self>) {
        let Some(pool) = POOL.as_ref().filter(|_| !self.is_queued.swap(true, Ordering::Relaxed)) else { return };
        // A job that has been dropped is not begun.
        let wanted = Arc::downgrade(self);
        pool.spawn_fifo(move || {
            let Some(job) = wanted.upgrade() else { return };
            // A panic comes again in the thread that needs the result, which deals with it.
            drop(catch_unwind(AssertUnwindSafe(|| _ = job.result())));
            job.is_over.store(true, Ordering::Release);
        });
    }

    /// Whether the pool has no more to do for the result.
    pub(crate) fn is_ready(self: &Arc<Self>) -> bool {
        self.queue();
        POOL.is_none() || self.is_over.load(Ordering::Acquire)
    }

    pub(crate) fn result(&self) -> &W::Result {
        self.result.get_or_init(|| self.work.run())
    }
}
