//! A source's event time: the lowest watermark among its partitions that are neither idle nor stragglers.

use watchfire_state::{Persist, v2};
use watchfire_types::Kind;

use super::lag::Lag;
use crate::Source;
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
    #[persist(optional)]
    caught_up_for: i64,
    #[persist(optional)]
    is_live: bool,
    #[persist(optional)]
    lag: Lag,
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

    /// The wall time for which no partition has had a backlog, and the reading.
    pub(super) fn position(&self) -> (i64, Option<i64>) {
        (self.partitions.iter().map(|partition| partition.caught_up_for).min().unwrap_or(0), self.reading)
    }

    /// The watermarks of the partitions that the reading has just left behind, though they may have more to come. In
    /// live data an idle one may be a slow clock that sends seldom. `before` is the last reading.
    pub(super) fn overtaken(&self, before: Option<i64>, margin: i64) -> Vec<i64> {
        let is_live = self.partitions.iter().any(|partition| partition.is_live);
        let behind = self.partitions.iter().filter(|partition| is_live || partition.lag.straggles);
        let watermarks = behind.filter_map(|partition| partition.watermark);
        watermarks.filter(|&own| before <= Some(own) && Some(own + margin) < self.reading).collect()
    }

    /// The reading, if the source is quiet but for a straggler. The time that is added must not close that one's steps.
    pub(super) fn held_for_stragglers(&self) -> Option<i64> {
        let is_sending = |it: &PartitionWatermark| it.lag.straggles && Some(it.empty_for) < self.quiet_for;
        self.reading.filter(|_| self.partitions.iter().any(is_sending))
    }

    fn least_empty(&self) -> Option<i64> {
        self.partitions.iter().filter(|partition| !partition.lag.straggles).map(|partition| partition.empty_for).min()
    }

    pub(super) fn watermark(&mut self, partition: i32, watermark: &Watermark, source: &Source) {
        let (index, idle_after) = (partition.unsigned_abs() as usize, source.idle_after());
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
        let (&Watermark { watermark, empty_for, caught_up_for, is_live, .. }, lag) = (watermark, advanced.lag.clone());
        *advanced = PartitionWatermark { watermark, empty_for, excused, caught_up_for, is_live, lag };

        let median = self.find_stragglers(source);
        let (least_empty, woke) = (self.least_empty(), woke && !self.partitions[index].lag.straggles);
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
            let waited_for = self.partitions.iter().filter(|it| it.is_active(source) && !it.lag.straggles);
            waited_for.map(|partition| partition.watermark).min().or(Some(median))
        };
        self.reading = self.reading.max(reading.flatten());
    }

    /// Gives the median watermark of those that are not idle and behind.
    fn find_stragglers(&mut self, source: &Source) -> Option<i64> {
        // A partition is held against the median, so that one fast partition does not make stragglers of all others.
        let counted = self.partitions.iter().filter(|it| it.is_active(source) || it.watermark >= self.reading);
        let mut ahead = Vec::from_iter(counted.filter_map(|partition| partition.watermark));
        let middle = ahead.len() / 2;
        let median = (!ahead.is_empty()).then(|| *ahead.select_nth_unstable(middle).1);
        for PartitionWatermark { lag, caught_up_for, watermark, .. } in &mut self.partitions {
            lag.follow((*caught_up_for, *watermark), median, source.grace(Kind::Server), source);
        }
        median
    }
}

impl PartitionWatermark {
    fn is_active(&self, source: &Source) -> bool {
        self.empty_for - self.excused < source.idle_after()
    }
}
