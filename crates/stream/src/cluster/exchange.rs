//! Carries the console's questions to the partitions of detection, and their answers back.
//!
//! Those on this instance are asked in memory. The others are reached by a topic that every instance follows, so
//! instances need no address of each other.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use dashmap::DashMap;
use rdkafka::consumer::Consumer;
use rdkafka::producer::BaseRecord;
use rdkafka::{Message, Offset, TopicPartitionList};
use serde::{Deserialize, Serialize};
use watchfire_engine::{Answer, Detect, Question, Settings};

use crate::clients::Sender;
use crate::record;
use crate::topics::Topic;
use crate::{Config, Status, StreamError};

/// A stage that is busy answers within a round of 400 ms and its commit.
const PATIENCE: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(200);
/// More questions than this within the patience push out the oldest.
const MAX_QUESTIONS: usize = 64;

/// The answers to a question.
pub struct Survey {
    pub answer: Answer,
    /// How many partitions gave none in time, as during a rebalance. Their entities are missing.
    pub silent_partitions: usize,
}

/// The instance that asks, and a number of its own.
type Id = (u64, u64);

#[derive(Serialize, Deserialize)]
enum Post {
    Question(Id, Question),
    Answer(Id, usize, Answer),
}

pub(crate) struct Exchange {
    own: u64,
    /// For each of this instance's partitions of detection, its clock for each source.
    pub(crate) clocks: DashMap<i32, Vec<Option<i64>>>,
    tray: Mutex<Tray>,
    answered: Condvar,
    sender: OnceLock<Sender>,
}

#[derive(Default)]
struct Tray {
    /// How many questions there have been, from any instance; and the latest, each with its number among them.
    count: u64,
    questions: VecDeque<(u64, Instant, Id, Question)>,
    /// For this instance's open questions, by partition.
    answers: HashMap<Id, BTreeMap<usize, Answer>>,
}

impl Tray {
    fn put(&mut self, id: Id, question: Question) {
        self.count += 1;
        self.questions.truncate(MAX_QUESTIONS - 1);
        self.questions.push_front((self.count, Instant::now(), id, question));
    }
}

impl Exchange {
    pub(super) fn new() -> Self {
        let own = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0);
        Self { own, clocks: DashMap::new(), tray: Mutex::default(), answered: Condvar::new(), sender: OnceLock::new() }
    }

    fn tray(&self) -> MutexGuard<'_, Tray> {
        self.tray.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// It does not wait, for the queue or for the brokers. What is lost shows as a partition that did not answer.
    fn post(&self, post: &Post, config: &Config) -> Result<(), StreamError> {
        if self.sender.get().is_none() {
            drop(self.sender.set(config.kafka.producer(None, "lz4")?));
        }
        let (topic, bytes) = (Topic::Questions.name(config), record::pack(post)?);
        let record = BaseRecord::<(), _>::to(&topic).partition(0).payload(&bytes);
        self.sender.get().map_or(Ok(()), |sender| sender.0.send(record).map_err(|(error, _)| error.into()))
    }

    pub(super) fn ask(&self, question: &Question, settings: &Settings, config: &Config) -> Result<Survey, StreamError> {
        let (wanted, mut tray) = (question.partitions(settings), self.tray());
        let id = (self.own, tray.count);
        tray.put(id, question.clone());
        tray.answers.insert(id, BTreeMap::new());
        drop(tray);
        let is_local = wanted.clone().all(|partition| self.clocks.contains_key(&(partition as i32)));
        let posted = if is_local { Ok(()) } else { self.post(&Post::Question(id, question.clone()), config) };
        let is_open =
            |tray: &mut Tray| posted.is_ok() && tray.answers.get(&id).is_some_and(|all| all.len() < wanted.len());
        let (mut tray, _) =
            self.answered.wait_timeout_while(self.tray(), PATIENCE, is_open).unwrap_or_else(PoisonError::into_inner);
        let answers = tray.answers.remove(&id).unwrap_or_default();
        drop(tray);
        let mut survey =
            Survey { answer: Answer::default(), silent_partitions: wanted.len().saturating_sub(answers.len()) };
        answers.into_values().for_each(|answer| survey.answer.merge(answer, question.limit));
        posted.map(|()| survey)
    }

    fn receive(&self, id: Id, partition: usize, answer: Answer) {
        if let Some(all) = self.tray().answers.get_mut(&id) {
            all.insert(partition, answer);
            self.answered.notify_all();
        }
    }

    /// Answers for one partition. `seen` is the number of the last question that it has looked at.
    pub(crate) fn attend(
        &self,
        detect: &Detect,
        partition: usize,
        seen: &mut u64,
        settings: &Settings,
        config: &Config,
    ) {
        let tray = self.tray();
        let new = tray.questions.iter().take_while(|(number, asked, ..)| number > seen && asked.elapsed() < PATIENCE);
        let new: Vec<_> = new.map(|(.., id, question)| (*id, question.clone())).collect();
        *seen = tray.count;
        drop(tray);
        for (id, question) in new.into_iter().filter(|(_, question)| question.partitions(settings).contains(&partition))
        {
            let answer = detect.answer(&question);
            if id.0 == self.own {
                self.receive(id, partition, answer);
            } else if let Err(error) = self.post(&Post::Answer(id, partition, answer), config) {
                tracing::warn!(%error, "cannot answer another instance's console");
            }
        }
    }

    /// Hears the other instances, until the service stops.
    pub(crate) fn follow(&self, config: &Config, status: &Status) -> Result<(), StreamError> {
        let (consumer, mut end) = (config.kafka.follower()?, TopicPartitionList::new());
        end.add_partition_offset(&Topic::Questions.name(config), 0, Offset::End)?;
        consumer.assign(&end)?;
        status.set("console", None);
        while !status.is_stopping() {
            self.sender.get().inspect(|sender| sender.0.poll(Duration::ZERO));
            let Some(Ok(record)) = consumer.poll(POLL) else { continue };
            match record::unpack(record.payload().unwrap_or_default()) {
                Ok(Post::Question(id, question)) if id.0 != self.own => self.tray().put(id, question),
                Ok(Post::Answer(id, partition, answer)) => self.receive(id, partition, answer),
                _ => {}
            }
        }
        Ok(())
    }
}
