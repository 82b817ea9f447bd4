//! Bounds the time for which detection waits for models that are being fitted.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use watchfire_engine_core::ModelGate;

/// It waits this long at most, and earns that back at a share of the time that passes.
const MAX_WAIT: Duration = Duration::from_secs(3);
const SHARE: u32 = 20;

/// In live data a model is there long before it is due. In a backlog a short wait keeps the results those of a backtest.
pub(super) fn gate() -> ModelGate {
    let budget = Mutex::new((Instant::now(), MAX_WAIT));
    Arc::new(move |is_ready| {
        let mut budget = budget.lock().unwrap_or_else(PoisonError::into_inner);
        let (began, left) = (Instant::now(), (budget.1 + budget.0.elapsed() / SHARE).min(MAX_WAIT));
        while !is_ready() && began.elapsed() + Duration::from_millis(2) < left {
            std::thread::sleep(Duration::from_millis(1));
        }
        *budget = (Instant::now(), left.saturating_sub(began.elapsed()));
        is_ready()
    })
}
