//! Stores a partition as a head and one value for each entity. Only entities that changed are written again.

use std::sync::Arc;

use watchfire_state::{Persist, Put, StateError, v2};

use super::Detect;
use super::entity::Entity;
use super::substream::SubstreamState;
use super::watermark::SourceWatermark;
use crate::messages::signal::SubstreamId;
use crate::{Output, Settings, Stage};

const HEAD: &[u8] = b"head";

#[derive(Persist)]
#[persist(v2::DetectHead)]
struct Head {
    settings: Arc<Settings>,
    partition: u32,
    inputs: Vec<(SourceWatermark, [SubstreamState; 2])>,
    entities: usize,
    floor: i64,
}

/// A topic's name has no slash, so no key is the head's or has another substream's prefix.
fn substream_prefix(substream: &SubstreamId) -> Vec<u8> {
    format!("{}/{}/", substream.source, substream.kind as u8).into_bytes()
}

pub(super) fn entity_key(substream: &SubstreamId, entity: &Entity) -> Vec<u8> {
    [substream_prefix(substream), entity.key()].concat()
}

pub(super) fn save(detect: &Detect, put: &mut Put<'_>) -> Result<(), StateError> {
    detect.shared.forgotten.iter().for_each(|key| put(key, None));
    let all =
        detect.substreams().flat_map(|substream| substream.entities.iter().map(move |entity| (substream, entity)));
    let mut changed = Vec::from_iter(
        all.filter(|(_, entity)| entity.unsaved).map(|(substream, entity)| (entity_key(&substream.id, entity), entity)),
    );
    // A store takes keys in their order best.
    changed.sort_by(|a, b| a.0.cmp(&b.0));
    let mut bytes = Vec::new();
    for (key, entity) in changed {
        bytes.clear();
        watchfire_state::append(entity, &mut bytes)?;
        put(&key, Some(&bytes));
    }
    let inputs = detect
        .inputs
        .iter()
        .map(|input| (input.watermark.clone(), input.substreams.each_ref().map(|substream| substream.state.clone())));
    let head = Head {
        settings: Arc::clone(&detect.settings),
        partition: detect.partition,
        inputs: inputs.collect(),
        floor: detect.shared.limiter.floor,
        entities: detect.substreams().map(|substream| substream.entities.len()).sum(),
    };
    watchfire_state::encode(&head).map(|head| put(HEAD, Some(&head)))
}

pub(super) fn load(mut values: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Detect, StateError> {
    let place = values.iter().position(|(key, _)| key == HEAD).ok_or(StateError::Incomplete("it has no head"))?;
    let head: Head = watchfire_state::decode(&values.swap_remove(place).1)?;
    let mut detect = Detect::new(head.settings, head.partition);
    for (input, (watermark, states)) in detect.inputs.iter_mut().zip(head.inputs) {
        input.watermark = watermark;
        for (substream, state) in input.substreams.iter_mut().zip(states) {
            substream.state = state;
            let prefix = substream_prefix(&substream.id);
            for (_, value) in values.extract_if(.., |(key, _)| key.starts_with(&prefix)) {
                substream.entities.push(watchfire_state::decode(&value)?);
            }
            detect.damaged += substream.entities.iter().map(Entity::damaged_detectors).sum::<usize>();
            substream.entities.sort_by_cached_key(|entity| entity.number);
            // The rules are those that the state was saved under, so this closes nothing.
            substream.settle(&mut detect.shared, &mut Output::default());
        }
    }
    if detect.substreams().map(|substream| substream.entities.len()).sum::<usize>() != head.entities {
        return Err(StateError::Incomplete("it has another number of entities than its head says"));
    }
    detect.count_capacity();
    detect.shared.limiter.floor = head.floor;
    Ok(detect)
}
