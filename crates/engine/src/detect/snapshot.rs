//! Stores a partition as a head and one value for each entity. Only entities that changed are written again.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Detect;
use super::clock::SourceClock;
use super::entity::Entity;
use super::lane::LaneState;
use crate::wire::signal::LaneId;
use crate::{Output, Put, Settings, Stage, StageError, wire};

const HEAD: &[u8] = b"head";

#[derive(Serialize, Deserialize)]
struct Head {
    settings: Arc<Settings>,
    partition: u32,
    feeds: Vec<(SourceClock, [LaneState; 2])>,
    entities: usize,
    floor: i64,
}

/// A topic's name has no slash, so no key is the head's or has another lane's prefix.
fn lane_prefix(lane: &LaneId) -> Vec<u8> {
    format!("{}/{}/", lane.source, lane.kind as u8).into_bytes()
}

pub(super) fn entity_key(lane: &LaneId, entity: &Entity) -> Vec<u8> {
    [lane_prefix(lane), entity.key()].concat()
}

pub(super) fn save(detect: &Detect, put: &mut Put<'_>) -> Result<(), StageError> {
    detect.shared.forgotten.iter().for_each(|key| put(key, None));
    let all = detect.lanes().flat_map(|lane| lane.entities.iter().map(move |entity| (lane, entity)));
    let mut changed = Vec::from_iter(
        all.filter(|(_, entity)| entity.unsaved).map(|(lane, entity)| (entity_key(&lane.id, entity), entity)),
    );
    // A store takes keys in their order best.
    changed.sort_by(|a, b| a.0.cmp(&b.0));
    let mut bytes = Vec::new();
    for (key, entity) in changed {
        wire::encode_into(entity, &mut bytes)?;
        put(&key, Some(&bytes));
    }
    let feeds =
        detect.feeds.iter().map(|feed| (feed.clock.clone(), feed.lanes.each_ref().map(|lane| lane.state.clone())));
    let head = Head {
        settings: Arc::clone(&detect.settings),
        partition: detect.partition,
        feeds: feeds.collect(),
        floor: detect.shared.room.floor,
        entities: detect.lanes().map(|lane| lane.entities.len()).sum(),
    };
    wire::encode(&head).map(|head| put(HEAD, Some(&head)))
}

pub(super) fn load(mut values: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Detect, StageError> {
    let place = values.iter().position(|(key, _)| key == HEAD).ok_or(StageError::Incomplete("it has no head"))?;
    let head: Head = wire::decode(&values.swap_remove(place).1)?;
    let mut detect = Detect::new(head.settings, head.partition);
    for (feed, (clock, states)) in detect.feeds.iter_mut().zip(head.feeds) {
        feed.clock = clock;
        for (lane, state) in feed.lanes.iter_mut().zip(states) {
            lane.state = state;
            let prefix = lane_prefix(&lane.id);
            for (_, value) in values.extract_if(.., |(key, _)| key.starts_with(&prefix)) {
                lane.entities.push(wire::decode(&value)?);
            }
            lane.entities.sort_by_cached_key(|entity| entity.number);
            // The rules are those that the state was saved under, so this closes nothing.
            lane.settle(&mut detect.shared, &mut Output::default());
        }
    }
    if detect.lanes().map(|lane| lane.entities.len()).sum::<usize>() != head.entities {
        return Err(StageError::Incomplete("it has another number of entities than its head says"));
    }
    detect.count_room();
    detect.shared.room.floor = head.floor;
    Ok(detect)
}
