//! When a partition takes a checkpoint that could wait.

use std::time::{Duration, Instant};

/// A checkpoint is due when the input since the last one is this share of its size. So the bytes written for a
/// sample do not grow with the state, and neither does the replay for each byte of state.
const INPUT_PER_CHECKPOINT: usize = 3;
/// The interval between checkpoints is for each so many bytes of a stage's state. That bounds their share of a backlog.
const BYTES_PER_INTERVAL: usize = 512 << 20;
/// A checkpoint is due in any case after this long, well inside the internal topics' retention.
const MAX_AGE: Duration = Duration::from_secs(6 * 3600);

/// A stage's partitions take turns, one in a round at most and spread over half an interval, so that the input that one
/// holds up is worked off before the next.
pub struct CheckpointScheduler {
    configured: Duration,
    interval: Duration,
    pause: Duration,
    round: Instant,
    /// The round in which the last turn was taken.
    taken: Option<Instant>,
}

impl CheckpointScheduler {
    pub fn new(interval: Duration) -> Self {
        Self { configured: interval, interval, pause: Duration::ZERO, round: Instant::now(), taken: None }
    }

    /// `sizes` has the bytes of each partition's checkpoint.
    pub fn begin_round(&mut self, now: Instant, sizes: &[usize]) {
        let intervals = sizes.iter().sum::<usize>() as f64 / BYTES_PER_INTERVAL as f64;
        (self.round, self.interval) = (now, self.configured.mul_f64(intervals.max(1.0)));
        self.pause = self.interval.min(MAX_AGE) / (2 * sizes.len().max(1) as u32);
    }

    /// Whether a partition takes one now, given its last one's time and size and the input since.
    pub fn take(&mut self, last: Instant, size: usize, input_bytes: usize) -> bool {
        let age = self.round.saturating_duration_since(last);
        let is_earned = age >= self.interval && input_bytes * INPUT_PER_CHECKPOINT >= size;
        let is_free = self.taken.is_none_or(|taken| self.round - taken > self.pause);
        let is_due = input_bytes > 0 && (is_earned || age >= MAX_AGE) && is_free;
        if is_due {
            self.taken = Some(self.round);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With a round each second: the seconds at which four partitions take their first checkpoints.
    fn firsts(interval: u64, size: usize, input_bytes: usize) -> Vec<u64> {
        let (mut scheduler, start, mut found) =
            (CheckpointScheduler::new(Duration::from_secs(interval)), Instant::now(), Vec::new());
        for second in 1..30_000 {
            scheduler.begin_round(start + Duration::from_secs(second), &[size; 4]);
            found.extend((found.len()..4).filter(|_| scheduler.take(start, size, input_bytes)).map(|_| second));
        }
        found
    }

    #[test]
    fn partitions_take_turns_once_time_and_input_have_earned_a_snapshot() {
        assert_eq!(firsts(60, 3000, 1000), [60, 68, 76, 84]);
        assert_eq!(firsts(0, 3000, 1000), [1, 2, 3, 4]);
        assert_eq!(firsts(60, 256 << 20, 256 << 20), [120, 136, 152, 168]);
        assert_eq!(firsts(60, 3000, 999), [21_600, 21_608, 21_616, 21_624]);
        assert!(firsts(60, 0, 0).is_empty());
    }
}
