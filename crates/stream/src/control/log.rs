//! The control topic's records, and what they add up to.

use std::collections::BTreeMap;

use rdkafka::Message;
use rdkafka::message::BorrowedMessage;
use serde::{Deserialize, Serialize};
use watchfire_engine::{Choice, Feedback, Silence, Subscription, Weights};
use watchfire_events::Time;
use watchfire_tuner::Lesson;

use crate::record::Record;
use crate::topics::Topic;
use crate::{StreamError, entries};

/// The weights are learned from the newest feedback, up to this much.
const MAX_FEEDBACK: usize = 10_000;
/// A silence is kept for this long after its end, which is as long as the internal topics keep input.
const KEPT_MILLIS: i64 = 7 * 86_400_000;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Entry {
    Silence(Silence),
    Feedback(Feedback),
    Choice(Box<Choice>),
    /// Since when a series is held on its rules' detector.
    Reverted(Time),
    Lesson(Lesson),
    Subscription(Subscription),
}

impl Entry {
    /// The record that stores it under a name, in place of any other of its kind and name.
    pub(crate) fn record(self, name: &str) -> Result<Record, StreamError> {
        let kind = match self {
            Self::Silence(_) => "silence",
            Self::Feedback(_) => "feedback",
            Self::Choice(_) => "choice",
            Self::Reverted(_) => "reverted",
            Self::Lesson(_) => "lesson",
            Self::Subscription(_) => "subscription",
        };
        entries::record(Topic::Control, kind, name, &self)
    }
}

/// The record that removes an entry.
pub(crate) fn removal(kind: &str, name: &str) -> Record {
    entries::removal(Topic::Control, kind, name)
}

/// Whether records of this kind are tuning's, which a [`Log`] passes over.
pub(super) fn is_tuning(kind: &str) -> bool {
    matches!(kind, "choice" | "reverted" | "lesson")
}

#[derive(Default)]
pub(super) struct Log {
    /// By key.
    silences: BTreeMap<Vec<u8>, Silence>,
    offsets: BTreeMap<Vec<u8>, i64>,
    /// By offset, with its key.
    feedback: BTreeMap<i64, (Vec<u8>, Feedback)>,
    pub(super) has_new_feedback: bool,
    /// By id.
    pub(super) subscriptions: BTreeMap<String, Subscription>,
}

impl Log {
    pub(super) fn apply(&mut self, record: &BorrowedMessage<'_>) {
        if is_tuning(entries::key(record).0) {
            return;
        }
        let (key, Some(entry)) = (record.key().unwrap_or_default().to_vec(), entries::read(record)) else { return };
        self.silences.remove(&key);
        if let ("subscription", id) = entries::key(record) {
            self.subscriptions.remove(id);
        }
        self.has_new_feedback |= self.offsets.remove(&key).and_then(|offset| self.feedback.remove(&offset)).is_some();
        match entry {
            Some(Entry::Silence(silence)) => drop(self.silences.insert(key, silence)),
            Some(Entry::Subscription(new)) => drop(self.subscriptions.insert(new.id(), new)),
            Some(Entry::Feedback(feedback)) => {
                self.offsets.insert(key.clone(), record.offset());
                self.feedback.insert(record.offset(), (key, feedback));
                self.has_new_feedback = true;
            }
            _ => {}
        }
        if self.feedback.len() > MAX_FEEDBACK
            && let Some((_, (oldest, _))) = self.feedback.pop_first()
        {
            self.offsets.remove(&oldest);
        }
    }

    pub(super) fn weights(&self) -> Weights {
        Weights::learn(self.feedback())
    }

    pub(super) fn feedback(&self) -> impl Iterator<Item = &Feedback> {
        self.feedback.values().map(|(_, feedback)| feedback)
    }

    /// Whether the last word on a report as a whole was that it is valid.
    pub(super) fn word_on(&self, report: &str) -> Option<bool> {
        Some(self.feedback.get(self.offsets.get(format!("feedback/{report}").as_bytes())?)?.1.valid)
    }

    /// Those that may still cover a step. Input can be judged long after its time, by a service that lags or was down.
    pub(super) fn recent_silences(&self, now: Time) -> Vec<Silence> {
        self.silences(Time(now.0 - KEPT_MILLIS))
    }

    /// Those that have not ended.
    pub(super) fn silences(&self, now: Time) -> Vec<Silence> {
        self.silences.values().filter(|silence| silence.end >= now).cloned().collect()
    }

    /// The ids of those that are no longer recent.
    pub(super) fn ended(&self, now: Time) -> impl Iterator<Item = &str> {
        self.silences
            .values()
            .filter(move |silence| silence.end.0 < now.0 - KEPT_MILLIS)
            .map(|silence| silence.id.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_silence_that_has_ended_still_covers_late_input_for_a_week() {
        let matchers = vec!["entity=a".to_owned().try_into().unwrap()];
        let silence = Silence::new(matchers, None, Time(1000), String::new()).unwrap();
        let log = Log { silences: [(b"key".to_vec(), silence)].into(), ..Log::default() };
        let counts = |now| [log.silences(now).len(), log.recent_silences(now).len(), log.ended(now).count()];
        assert_eq!([1000, 1001, 1001 + KEPT_MILLIS].map(|now| counts(Time(now))), [[1, 1, 0], [0, 1, 0], [0, 0, 1]]);
    }
}
