//! A table's column that says whether each row's request or check succeeded.

use std::collections::HashMap;

use watchfire_types::Time;

pub(super) const METRIC: &str = "failure_rate";

/// The last words of such a column's name.
const NAMES: &str = "status outcome result success successful succeeded passed ok state";
const CODE_NAMES: &str = "status statuscode responsecode httpstatus httpcode httpstatuscode";
const GOOD: &str = "ok success successful succeeded pass passed true yes up completed healthy";
const BAD: &str = "ko fail failed failure error errored false no down timeout timedout unhealthy";

fn is_in(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed.eq_ignore_ascii_case(word))
}

/// Whether the row failed; `None` for a cell that does not say. Of HTTP's codes, the server's faults count.
pub(super) fn is_failure(cell: &str) -> Option<bool> {
    let code = cell.parse::<u16>().ok().filter(|code| (100..600).contains(code));
    code.map(|code| code >= 500).or_else(|| (is_in(GOOD, cell) || is_in(BAD, cell)).then(|| is_in(BAD, cell)))
}

/// By its name and its first cells.
pub(super) fn is_outcome<'a>(name: &str, cells: impl Iterator<Item = &'a String>) -> bool {
    let takes_codes = is_in(CODE_NAMES, &name.replace(['_', ' ', '.', '-'], ""));
    let is_named = takes_codes || is_in(NAMES, name.rsplit(['_', ' ', '.']).next().unwrap_or_default());
    let says = |cell: &String| is_failure(cell).is_some() && (takes_codes || cell.parse::<u16>().is_err());
    let mut cells = cells.peekable();
    is_named && cells.peek().is_some() && cells.all(says)
}

/// A sample that repeats the one before counts once, as a record that was sent twice must. So each further row of an
/// entity within one second is moved on by a millisecond.
#[derive(Default)]
pub(super) struct Repeats {
    time: Time,
    counts: HashMap<String, i64>,
}

impl Repeats {
    pub(super) fn spread(&mut self, entity: &str, time: Time) -> Time {
        if std::mem::replace(&mut self.time, time) != time {
            self.counts.clear();
        }
        let count = self.counts.entry(entity.into()).and_modify(|count| *count += 1).or_insert(0);
        Time(time.0 + *count % (1000 - time.0.rem_euclid(1000)))
    }
}
