//! Pauses between attempts, for [`backon`].

use std::time::{Duration, Instant};

use backon::{Backoff, BackoffBuilder, ConstantBuilder, ExponentialBuilder};

/// The same pause again and again, until `patience` has passed.
pub(crate) fn every(pause: Duration, patience: Duration) -> impl Backoff {
    let began = Instant::now();
    ConstantBuilder::new().with_delay(pause).without_max_times().build().take_while(move |_| began.elapsed() < patience)
}

/// Pauses that double from `first` up to `longest`, without end.
pub fn doubling(first: Duration, longest: Duration) -> backon::ExponentialBackoff {
    ExponentialBuilder::new().with_min_delay(first).with_max_delay(longest).without_max_times().build()
}
