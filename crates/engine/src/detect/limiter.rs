//! Whether a partition takes another series: by its share of the limit on series, and by its instance's memory.

#[derive(Default)]
pub(super) struct CardinalityLimiter {
    /// Its share of the limit, and how many more that allows.
    pub(super) share: i64,
    pub(super) left: i64,
    /// What was left when memory ran out, or 0. A series that is forgotten then makes room for one, though the
    /// process does not shrink.
    pub(super) floor: i64,
    /// How many more memory allows; `None` in a replay, which must do what the first run did.
    allowance: Option<usize>,
    pub(super) has_toggled: bool,
}

impl CardinalityLimiter {
    pub(super) fn allow(&mut self, series: usize, is_ample: bool) {
        if is_ample && self.floor > 0 {
            (self.floor, self.has_toggled) = (0, true);
        }
        self.allowance = (self.floor == 0).then_some(series);
    }

    pub(super) fn is_free(&mut self) -> bool {
        if self.allowance.take_if(|series| *series == 0).is_some() && self.left > 0 {
            (self.floor, self.has_toggled) = (self.left, true);
        }
        self.left > self.floor
    }

    /// Whether so few are left that silent entities must give way.
    pub(super) fn is_tight(&self) -> bool {
        4 * (self.left - self.floor) <= self.share - self.floor
    }

    /// False if there is none.
    pub(super) fn take(&mut self) -> bool {
        let is_free = self.is_free();
        if is_free {
            (self.left, self.allowance) = (self.left - 1, self.allowance.map(|series| series - 1));
        }
        is_free
    }
}
