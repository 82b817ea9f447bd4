//! State with a stored value for each name, such as a group or a route, and a head for the rest.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_state::{Migrate, Persist, Put, StateError};

const HEAD: &[u8] = b"head";
/// Format 1 had the head and all values under this key.
const WHOLE: &[u8] = b"state";

type Stored = [(Vec<u8>, Vec<u8>)];

/// Knows which of its values have changed since they were saved.
pub(crate) struct Keyed<T> {
    prefix: &'static str,
    values: BTreeMap<String, T>,
    changed: BTreeSet<String>,
    /// It was loaded from format 1, and has not been saved since.
    is_migrated: bool,
}

/// The head among a partition's stored values.
pub(crate) fn head<R: Migrate>(stored: &Stored) -> Result<R, StateError> {
    let head = [HEAD, WHOLE].into_iter().find_map(|wanted| stored.iter().find(|(key, _)| key == wanted));
    watchfire_state::read(&head.ok_or(StateError::Incomplete("it has no head"))?.1)
}

impl<T: Persist<Record: Migrate> + Default> Keyed<T> {
    /// A value's key is its name after `prefix`.
    pub(crate) fn new(prefix: &'static str) -> Self {
        Self { prefix, values: BTreeMap::new(), changed: BTreeSet::new(), is_migrated: false }
    }

    /// Takes the stored values. A head says how many `keys` there are, unless it is of format 1 and has them `inline`.
    pub(crate) fn load(
        &mut self,
        stored: &Stored,
        keys: Option<usize>,
        inline: BTreeMap<String, T::Record>,
    ) -> Result<(), StateError> {
        self.values = Persist::from_record(inline)?;
        (self.changed, self.is_migrated) = (self.values.keys().cloned().collect(), keys.is_none());
        for (key, value) in stored {
            if let Some(name) = key.strip_prefix(self.prefix.as_bytes()) {
                self.values
                    .insert(str::from_utf8(name).map_err(StateError::damaged)?.into(), watchfire_state::decode(value)?);
            }
        }
        if keys.is_some_and(|keys| keys != self.values.len()) {
            return Err(StateError::Incomplete("it has another number of keys than its head says"));
        }
        Ok(())
    }

    /// Gives the values that have changed, and then the head.
    pub(crate) fn save(&self, head: &impl Migrate, put: &mut Put<'_>) -> Result<(), StateError> {
        if self.is_migrated {
            put(WHOLE, None);
        }
        self.save_values(put)?;
        let mut bytes = Vec::new();
        watchfire_state::write(head, &mut bytes).map(|()| put(HEAD, Some(&bytes)))
    }

    pub(crate) fn save_values(&self, put: &mut Put<'_>) -> Result<(), StateError> {
        for name in &self.changed {
            let value = self.values.get(name).map(watchfire_state::encode).transpose()?;
            put([self.prefix, name].concat().as_bytes(), value.as_deref());
        }
        Ok(())
    }

    pub(crate) fn saved(&mut self) {
        self.changed.clear();
        self.is_migrated = false;
    }

    pub(crate) fn values(&self) -> &BTreeMap<String, T> {
        &self.values
    }

    /// Those whose names start so.
    pub(crate) fn starting_with(&self, start: String) -> impl Iterator<Item = (&String, &T)> {
        self.values.range(start.clone()..).take_while(move |(name, _)| name.starts_with(&start))
    }

    /// The value of that name, which is made if there is none.
    pub(crate) fn change(&mut self, name: &str) -> &mut T {
        self.changed.insert(name.into());
        self.values.entry(name.into()).or_default()
    }

    /// The values whose names are chosen.
    pub(crate) fn change_where(&mut self, is_chosen: impl Fn(&str) -> bool) -> impl Iterator<Item = &mut T> {
        let chosen = self.values.iter_mut().filter(move |(name, _)| is_chosen(name));
        chosen.map(|(name, value)| {
            self.changed.insert(name.clone());
            value
        })
    }

    pub(crate) fn remove(&mut self, name: &str) {
        self.changed.insert(name.into());
        self.values.remove(name);
    }
}
