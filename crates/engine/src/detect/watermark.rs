//! A source's event time: the lowest watermark among its partitions that are not idle.

use watchfire_state::{Persist, v2};

use crate::messages::batch::Watermark;

#[derive(Clone, Default, Persist)]
#[persist(v2::SourceWatermark)]
pub(super) struct SourceWatermark {
    partitions: Vec<PartitionWatermark>,
    /// Never goes back.
    reading: Option<i64>,
    /// For how long every partition has been empty, once each has been so long enough to be idle.
    quiet_for: Option<i64>,
}

#[derive(Clone, Default, Persist)]
#[persist(v2::PartitionWatermark)]
struct PartitionWatermark {
    watermark: Option<i64>,
    empty_for: i64,
    /// The part of `empty_for` during which all partitions were empty. It does not count towards being
    /// idle: when the source returns, this partition's records may just not have been read yet.
    excused: i64,
}

impl SourceWatermark {
    pub(super) fn reading(&self) -> Option<i64> {
        self.reading
    }

    /// The reading, plus the wall time that has passed while the whole source was quiet.
    pub(super) fn extended(&self) -> Option<i64> {
        Some(self.reading? + self.quiet_for.unwrap_or(0))
    }

    /// Whether there is nothing to wait for. That goes also for a topic that does not exist yet.
    pub(super) fn is_quiet(&self) -> bool {
        self.quiet_for.is_some() || self.partitions.is_empty()
    }

    fn least_empty(&self) -> Option<i64> {
        self.partitions.iter().map(|partition| partition.empty_for).min()
    }

    pub(super) fn watermark(&mut self, partition: i32, watermark: &Watermark, idle_after: i64) {
        let index = partition.unsigned_abs() as usize;
        if watermark.watermark.is_none() && self.partitions.get(index).is_some_and(|known| known.watermark.is_some()) {
            // The topic was replaced, perhaps by one with fewer partitions, or its offsets were reset.
            *self = Self::default();
        }
        let count = self.partitions.len().max(watermark.partitions as usize).max(index + 1);
        self.partitions.resize(count, PartitionWatermark::default());
        let all_empty_for = self.least_empty().unwrap_or(0);
        let advanced = &mut self.partitions[index];
        let woke = watermark.empty_for < advanced.empty_for;
        let excused = if woke { 0 } else { advanced.excused };
        *advanced = PartitionWatermark { watermark: watermark.watermark, empty_for: watermark.empty_for, excused };

        let least_empty = self.least_empty();
        let was_quiet =
            std::mem::replace(&mut self.quiet_for, least_empty.filter(|&least| least >= idle_after)).is_some();
        let reading = if self.quiet_for.is_some() {
            self.partitions.iter().map(|partition| partition.watermark).max()
        } else {
            if woke || was_quiet {
                for other in &mut self.partitions {
                    other.excused =
                        if was_quiet { other.empty_for } else { other.empty_for.min(other.excused + all_empty_for) };
                }
            }
            let active =
                self.partitions.iter().filter(|partition| partition.empty_for - partition.excused < idle_after);
            active.map(|partition| partition.watermark).min()
        };
        self.reading = self.reading.max(reading.flatten());
    }
}
