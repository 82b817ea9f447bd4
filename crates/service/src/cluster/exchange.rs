//! Carries the console's queries to the partitions of detection and alerting, and their answers back.
//!
//! Those on this instance are asked in memory. The others are reached by a topic that every instance follows, so
//! instances need no address of each other. On that topic they also compare their sources' steps.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use dashmap::{DashMap, DashSet};
use rdkafka::consumer::Consumer;
use rdkafka::producer::BaseRecord;
use rdkafka::{Message, Offset, TopicPartitionList};
use watchfire_engine_core::{Query, QueryResult, Settings, Source};
use watchfire_runtime::clients::{Sender, TIMEOUT};
use watchfire_runtime::{Status, StreamError};
use watchfire_state::{Persist, v2};
use watchfire_types::{Step, words};

use crate::Config;
use crate::topics::Topic;

/// A stage that is busy answers within a round of 400 ms and its commit.
const MAX_WAIT: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(200);
/// More queries than this within the patience push out the oldest.
const MAX_QUERIES: usize = 64;

/// The answers to a query.
#[non_exhaustive]
pub struct QueryResponse {
    pub answer: QueryResult,
    /// How many partitions gave none in time, as during a rebalance. Their entities are missing.
    pub silent_partitions: usize,
}

/// The instance that asks, and a number of its own.
type Id = (u64, u64);

#[derive(Persist)]
#[persist(v2::QueryMessage)]
enum QueryMessage {
    Query(Id, Query),
    QueryResult(Id, usize, QueryResult),
    /// An instance's name, its sources with their steps, and whether it has just started and wants the others'.
    Steps(String, Vec<(String, Option<i64>)>, bool),
}

pub(crate) struct QueryExchange {
    own: u64,
    /// For each of this instance's partitions of detection, its watermark for each source.
    pub(crate) watermarks: DashMap<i32, Vec<Option<i64>>>,
    /// The partitions that answer on this instance. Those of alerting are numbered after those of detection.
    pub(crate) local: DashSet<usize>,
    pending: Mutex<Pending>,
    answered: Condvar,
    sender: OnceLock<Sender>,
}

#[derive(Default)]
struct Pending {
    /// How many queries there have been, from any instance; and the latest, each with its number among them.
    count: u64,
    queries: VecDeque<(u64, Instant, Id, Query)>,
    /// For this instance's open queries, by partition.
    answers: HashMap<Id, BTreeMap<usize, QueryResult>>,
}

impl Pending {
    fn put(&mut self, id: Id, query: Query) {
        self.count += 1;
        self.queries.truncate(MAX_QUERIES - 1);
        self.queries.push_front((self.count, Instant::now(), id, query));
    }
}

/// The partitions that have to answer.
fn asked(query: &Query, settings: &Settings) -> Vec<usize> {
    let of_alerting = query.alert_partitions(settings).map(|partition| settings.partitions as usize + partition);
    query.partitions(settings).chain(of_alerting).collect()
}

impl QueryExchange {
    pub(super) fn new() -> Self {
        let own = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0);
        Self {
            own,
            watermarks: DashMap::new(),
            local: DashSet::new(),
            pending: Mutex::default(),
            answered: Condvar::new(),
            sender: OnceLock::new(),
        }
    }

    fn pending(&self) -> MutexGuard<'_, Pending> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// It does not wait, for the queue or for the brokers. What is lost shows as a partition that did not answer.
    fn post(&self, post: &QueryMessage, config: &Config) -> Result<(), StreamError> {
        if self.sender.get().is_none() {
            drop(self.sender.set(config.kafka.producer(None, "lz4")?));
        }
        let (topic, bytes) = (Topic::Questions.name(config), watchfire_state::encode(post)?);
        let record = BaseRecord::<(), _>::to(&topic).partition(0).payload(&bytes);
        self.sender.get().map_or(Ok(()), |sender| sender.0.send(record).map_err(|(error, _)| error.into()))
    }

    pub(super) fn ask(
        &self,
        query: &Query,
        settings: &Settings,
        config: &Config,
    ) -> Result<QueryResponse, StreamError> {
        let (wanted, mut pending) = (asked(query, settings), self.pending());
        let id = (self.own, pending.count);
        pending.put(id, query.clone());
        pending.answers.insert(id, BTreeMap::new());
        drop(pending);
        let is_local = wanted.iter().all(|partition| self.local.contains(partition));
        let posted = if is_local { Ok(()) } else { self.post(&QueryMessage::Query(id, query.clone()), config) };
        let is_open = |pending: &mut Pending| {
            posted.is_ok() && pending.answers.get(&id).is_some_and(|all| all.len() < wanted.len())
        };
        let (mut pending, _) =
            self.answered.wait_timeout_while(self.pending(), MAX_WAIT, is_open).unwrap_or_else(PoisonError::into_inner);
        let answers = pending.answers.remove(&id).unwrap_or_default();
        drop(pending);
        let mut response = QueryResponse {
            answer: QueryResult::default(),
            silent_partitions: wanted.len().saturating_sub(answers.len()),
        };
        answers.into_values().for_each(|answer| response.answer.merge(answer, query.limit));
        posted.map(|()| response)
    }

    fn receive(&self, id: Id, partition: usize, answer: QueryResult) {
        if let Some(all) = self.pending().answers.get_mut(&id) {
            all.insert(partition, answer);
            self.answered.notify_all();
        }
    }

    /// Answers for one partition. `seen` is the number of the last query that it has looked at.
    pub(crate) fn attend(
        &self,
        answer: impl Fn(&Query) -> QueryResult,
        partition: usize,
        seen: &mut u64,
        settings: &Settings,
        config: &Config,
    ) {
        let pending = self.pending();
        let new = pending.queries.iter().take_while(|(number, asked, ..)| number > seen && asked.elapsed() < MAX_WAIT);
        let new: Vec<_> = new.map(|(.., id, query)| (*id, query.clone())).collect();
        *seen = pending.count;
        drop(pending);
        for (id, query) in new.into_iter().filter(|(_, query)| asked(query, settings).contains(&partition)) {
            let answer = answer(&query);
            if id.0 == self.own {
                self.receive(id, partition, answer);
            } else if let Err(error) = self.post(&QueryMessage::QueryResult(id, partition, answer), config) {
                tracing::warn!(%error, "cannot answer another instance's console");
            }
        }
    }

    /// Hears the other instances, until the service stops.
    pub(crate) fn follow(&self, config: &Config, status: &Status) -> Result<(), StreamError> {
        let (consumer, topic, mut start) =
            (config.kafka.follower()?, Topic::Questions.name(config), TopicPartitionList::new());
        start.add_partition_offset(&topic, 0, Offset::Offset(consumer.fetch_watermarks(&topic, 0, TIMEOUT)?.1))?;
        consumer.assign(&start)?;
        let step_of = |source: &Source| (source.name.clone(), source.step.map(Step::millis));
        let steps = Vec::from_iter(config.engine.sources.iter().map(step_of));
        let introduce =
            |is_new| self.post(&QueryMessage::Steps(config.kafka.instance.clone(), steps.clone(), is_new), config);
        introduce(true)?;
        status.set("console", None);
        while !status.is_stopping() {
            self.sender.get().inspect(|sender| sender.0.poll(Duration::ZERO));
            let Some(Ok(record)) = consumer.poll(POLL) else { continue };
            match watchfire_state::decode(record.payload().unwrap_or_default()) {
                Ok(QueryMessage::Query(id, query)) if id.0 != self.own => self.pending().put(id, query),
                Ok(QueryMessage::QueryResult(id, partition, answer)) => self.receive(id, partition, answer),
                Ok(QueryMessage::Steps(instance, theirs, is_new)) if instance != config.kafka.instance => {
                    warn_of_other_steps(&steps, &theirs, &instance);
                    is_new.then(|| introduce(false)).transpose()?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// A partition that moves between two such instances loses what it has learned of the source.
fn warn_of_other_steps(own: &[(String, Option<i64>)], theirs: &[(String, Option<i64>)], instance: &str) {
    for (topic, here) in own {
        if let Some((_, there)) = theirs.iter().find(|(other, there)| other == topic && there != here) {
            let [here, there] = [here, there].map(|step| step.map_or("the default".into(), words::duration));
            tracing::warn!(
                topic,
                here,
                there,
                instance,
                "another instance has another step for a source; give all one config"
            );
        }
    }
}
