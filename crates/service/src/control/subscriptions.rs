//! Lists, stores and removes subscriptions.

use std::collections::BTreeMap;

use watchfire_engine_core::Subscription;

use super::{Control, ControlError, Entry, removal};

const MAX_SUBSCRIPTIONS: usize = 1000;

impl Control {
    /// By id.
    pub fn subscriptions(&self) -> Result<BTreeMap<String, Subscription>, ControlError> {
        Ok(self.log()?.subscriptions)
    }

    /// Adds one, or replaces the one with that id.
    pub fn subscribe(&self, subscription: &Subscription, replaced: Option<&str>) -> Result<(), ControlError> {
        subscription.check().map_err(ControlError::Invalid)?;
        let (all, id) = (self.subscriptions()?, subscription.id());
        if let Some(unknown) = replaced.filter(|&replaced| !all.contains_key(replaced)) {
            return Err(none_has(unknown));
        } else if all.contains_key(&id) && replaced != Some(&id) {
            return Err(ControlError::Invalid(format!(
                "that group and entity have the subscription {id}; change that one"
            )));
        } else if replaced.is_none() && all.len() >= MAX_SUBSCRIPTIONS {
            return Err(ControlError::Invalid(format!(
                "there are {MAX_SUBSCRIPTIONS} subscriptions already; remove some"
            )));
        }
        let mut records = vec![Entry::Subscription(subscription.clone()).record(&id)?];
        records.extend(replaced.filter(|&replaced| replaced != id).map(|replaced| removal("subscription", replaced)));
        self.write(&records)
    }

    /// Leaves its entities to the config's rules and routes.
    pub fn unsubscribe(&self, id: &str) -> Result<(), ControlError> {
        let log = self.log()?;
        if !log.subscriptions.contains_key(id) && !log.is_unreadable("subscription", id) {
            return Err(none_has(id));
        }
        self.write(&[removal("subscription", id)])
    }
}

fn none_has(id: &str) -> ControlError {
    ControlError::Unknown(format!("no subscription has the id {id:?}"))
}
