//! Rows that give one series several values for one time. They are averaged, as they would be in a topic, but in a
//! file that mostly means that a column or a zone has been misunderstood.

use std::collections::HashMap;

use watchfire_types::{Form, Observation, Time};

use super::lookalikes::hash_of_names;

const MAX_SERIES: usize = 100_000;

#[derive(Default)]
pub(super) struct Repeats {
    /// By the hash of its names, each row's last time and a digest of its values.
    last: HashMap<u64, (Time, u64)>,
    first: Option<Time>,
    count: u64,
}

impl Repeats {
    pub(super) fn add(&mut self, event: &Observation) {
        if event.form != Form::Samples || self.last.len() == MAX_SERIES {
            return;
        }
        let values = event.values.iter().fold(0, |digest: u64, value| digest.rotate_left(7) ^ value.to_bits());
        let last = self.last.insert(hash_of_names(event), (event.time, values));
        if last.is_some_and(|last| last.0 == event.time && last.1 != values) {
            self.first.get_or_insert(event.time);
            self.count += 1;
        }
    }

    pub(super) fn warning(&self) -> Option<String> {
        Some(format!(
            "{} the series and the time of an earlier row, first at {}, and such values are averaged. If a column tells \
             them apart, name it `host` or `metric`; if the clocks went back, set time_zone in a config",
            if self.count == 1 { "a row has".into() } else { format!("{} rows have", self.count) },
            self.first?,
        ))
    }
}
