//! Tells a partition or source that is catching up, and is worth waiting for, from a straggler.
//!
//! A straggler has no backlog, and yet stays behind the others: its senders' clocks are slow, or its records wait for a
//! schema.

use watchfire_state::{Persist, v2};

use crate::Source;

#[derive(Clone, Default, Persist)]
#[persist(v2::Lag)]
pub(super) struct Lag {
    /// Its position when it fell behind, or last gained on the others.
    since: Option<(i64, Option<i64>)>,
    pub(super) straggles: bool,
}

impl Lag {
    /// Its position is the wall time for which it has had no backlog, and its watermark. It is behind if that is more
    /// than `margin` before the `lead`.
    pub(super) fn follow(&mut self, position: (i64, Option<i64>), lead: Option<i64>, margin: i64, source: &Source) {
        let (waited, watermark) = position;
        let is_steady = |&(then, earlier): &(i64, Option<i64>)| {
            let gained = watermark.zip(earlier).map_or(0, |(now, earlier)| now - earlier);
            waited >= then && watermark.is_some() == earlier.is_some() && gained <= 2 * (waited - then) + margin
        };
        let is_behind = watermark.map(|watermark| watermark + margin) < lead;
        self.since = is_behind.then(|| self.since.filter(is_steady).unwrap_or(position));
        self.straggles = self.since.is_some_and(|(then, _)| waited - then >= source.straggles_after());
    }
}
