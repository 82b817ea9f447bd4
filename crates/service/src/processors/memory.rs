//! Holds detection to `limits.max_memory`.

use watchfire_engine_core::Detect;

/// About what a series takes under the default detector, in memory and stored.
pub(super) const SERIES_BYTES: usize = 7 << 10;

/// Tells a partition how many more series fit. One that ran out opens again when a tenth of the limit is free.
pub(super) fn allow(detect: &mut Detect, limit: Option<usize>) {
    let free = limit.and_then(|limit| Some(limit.saturating_sub(memory_stats::memory_stats()?.physical_mem)));
    let free = free.unwrap_or(usize::MAX);
    detect.allow(free / SERIES_BYTES, free > limit.unwrap_or(0) / 10);
}
