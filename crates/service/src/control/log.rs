//! The control topic's records, and what they add up to.

use std::collections::{BTreeMap, BTreeSet};

use rdkafka::Message;
use rdkafka::message::BorrowedMessage;
use watchfire_engine_core::{Choice, Feedback, Silence, Subscription, Weights};
use watchfire_runtime::{Record, StreamError};
use watchfire_state::{Persist, v2};
use watchfire_tuner_core::WarmStart;
use watchfire_types::Time;

use crate::entries;
use crate::topics::Topic;

/// The weights are learned from the newest feedback, up to this much.
const MAX_FEEDBACK: usize = 10_000;
/// A silence is kept for this long after its end, which is as long as the internal topics keep input.
const KEPT_MILLIS: i64 = 7 * 86_400_000;

#[derive(Persist)]
#[persist(v2::ControlEntry)]
pub(crate) enum Entry {
    Silence(Silence),
    Feedback(Feedback),
    Choice(Box<Choice>),
    /// Since when a series is held on its rules' detector.
    Reverted(Time),
    WarmStart(WarmStart),
    Subscription(Subscription),
    /// When a person accepted a report's present level.
    Accepted(Time),
    /// Input up to this time has been loaded as history.
    History(Time),
    /// When a person called a report over.
    Resolved(Time),
}

impl Entry {
    /// The record that stores it under a name, in place of any other of its kind and name.
    pub(crate) fn record(self, name: &str) -> Result<Record, StreamError> {
        let kind = match self {
            Self::Silence(_) => "silence",
            Self::Feedback(_) => "feedback",
            Self::Choice(_) => "choice",
            Self::Reverted(_) => "reverted",
            Self::WarmStart(_) => "lesson",
            Self::Subscription(_) => "subscription",
            Self::Accepted(_) | Self::Resolved(_) => "accepted",
            Self::History(_) => "history",
        };
        entries::record(Topic::Control, kind, name, &self)
    }
}

/// The record that removes an entry.
pub(crate) fn removal(kind: &str, name: &str) -> Record {
    entries::removal(Topic::Control, kind, name)
}

/// Whether records of this kind are tuning's, which a [`ControlLog`] passes over.
pub(crate) fn is_tuning(kind: &str) -> bool {
    matches!(kind, "choice" | "reverted" | "lesson")
}

#[derive(Default)]
pub(crate) struct ControlLog {
    /// By key.
    silences: BTreeMap<Vec<u8>, Silence>,
    offsets: BTreeMap<Vec<u8>, i64>,
    /// By offset, with its key.
    feedback: BTreeMap<i64, (Vec<u8>, Feedback)>,
    pub(crate) has_new_feedback: bool,
    /// By id.
    pub(crate) subscriptions: BTreeMap<String, Subscription>,
    /// By report: when a person ended it, and whether by calling it over.
    accepted: BTreeMap<String, (Time, bool)>,
    pub(crate) history: Option<Time>,
    /// Silences and subscriptions that cannot be read, by kind and id, each with why.
    unreadable: BTreeMap<String, String>,
}

impl ControlLog {
    pub(crate) fn apply(&mut self, record: &BorrowedMessage<'_>) {
        let (kind, id) = entries::key(record);
        if is_tuning(kind) {
            return;
        }
        let (key, Some(entry)) = (record.key().unwrap_or_default().to_vec(), entries::read(record)) else { return };
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) => {
                // Without these, mail would go to people who have turned it away, or not to those who asked for it.
                if matches!(kind, "silence" | "subscription") {
                    self.unreadable.insert(format!("{kind} {id}"), error.to_string());
                }
                return;
            }
        };
        self.unreadable.remove(&format!("{kind} {id}"));
        self.silences.remove(&key);
        if kind == "subscription" {
            self.subscriptions.remove(id);
        } else if kind == "accepted" {
            self.accepted.remove(id);
        }
        self.has_new_feedback |= self.offsets.remove(&key).and_then(|offset| self.feedback.remove(&offset)).is_some();
        match entry {
            Some(Entry::Silence(silence)) => drop(self.silences.insert(key, silence)),
            Some(Entry::Subscription(new)) => drop(self.subscriptions.insert(new.id(), new)),
            Some(Entry::Accepted(time)) => drop(self.accepted.insert(id.into(), (time, false))),
            Some(Entry::Resolved(time)) => drop(self.accepted.insert(id.into(), (time, true))),
            Some(Entry::History(time)) => self.history = Some(time),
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

    /// Why nothing may be reported for now, if anything stands in the way.
    pub(crate) fn obstacle(&self) -> Option<String> {
        let (name, cause) = self.unreadable.first_key_value()?;
        Some(format!("alerting has stopped at the {name}: {cause}"))
    }

    pub(super) fn is_unreadable(&self, kind: &str, id: &str) -> bool {
        self.unreadable.contains_key(&format!("{kind} {id}"))
    }

    pub(crate) fn weights(&self) -> Weights {
        Weights::learn(self.feedback())
    }

    pub(crate) fn feedback(&self) -> impl Iterator<Item = &Feedback> {
        self.feedback.values().map(|(_, feedback)| feedback)
    }

    /// Whether the last word on a report as a whole was that it is valid.
    pub(crate) fn word_on(&self, report: &str) -> Option<bool> {
        Some(self.feedback.get(self.offsets.get(format!("feedback/{report}").as_bytes())?)?.1.valid)
    }

    /// Those that may still cover a step. Input can be judged long after its time, by a service that lags or was down.
    pub(crate) fn recent_silences(&self, now: Time) -> Vec<Silence> {
        self.silences(Time(now.0 - KEPT_MILLIS))
    }

    /// The reports that people have ended, as far as a stage that lags may still have to hear of that; and those among
    /// them that were called over.
    pub(crate) fn accepted(&self, now: Time) -> [BTreeSet<String>; 2] {
        let recent = self.accepted.iter().filter(|(_, (time, _))| time.0 >= now.0 - KEPT_MILLIS);
        [false, true].map(|only_over| {
            recent.clone().filter(|(_, (_, is_over))| *is_over || !only_over).map(|(id, _)| id.clone()).collect()
        })
    }

    /// The ids of the others.
    pub(super) fn ended_long_ago(&self, now: Time) -> impl Iterator<Item = &str> {
        self.accepted.iter().filter(move |(_, (time, _))| time.0 < now.0 - KEPT_MILLIS).map(|(id, _)| id.as_str())
    }

    /// Those that have not ended.
    pub(crate) fn silences(&self, now: Time) -> Vec<Silence> {
        self.silences.values().filter(|silence| silence.end >= now).cloned().collect()
    }

    /// The ids of those that are no longer recent.
    pub(crate) fn ended(&self, now: Time) -> impl Iterator<Item = &str> {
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
        let log = ControlLog { silences: [(b"key".to_vec(), silence)].into(), ..ControlLog::default() };
        let counts = |now| [log.silences(now).len(), log.recent_silences(now).len(), log.ended(now).count()];
        assert_eq!([1000, 1001, 1001 + KEPT_MILLIS].map(|now| counts(Time(now))), [[1, 1, 0], [0, 1, 0], [0, 0, 1]]);
    }
}
