//! The control topic.

use std::collections::BTreeMap;
use std::marker::PhantomData;

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_engine::{Choice, Feedback, Silence, Subscription, Weights};
use watchfire_service as living;

use crate::{Config, ControlError};

mirror! {
    #[derive(Clone, Debug, Deserialize)]
    #[serde(expecting = "an object with `report` and `valid`")]
    struct Judgement = living::Judgement, [default] {
        report: String, valid: bool, metric: Option<String>,
    }

    #[derive(Serialize)]
    struct Tuned = living::Tuned, [from, literal] {
        id: String, reverted: bool, #[serde(flatten)] choice: Choice => convert,
    }
}

impl Tuned {
    pub fn in_words(&self) -> [String; 4] {
        self.living().in_words()
    }
}

pub struct Control<'a>(living::Control, PhantomData<&'a Config>);

impl<'a> Control<'a> {
    pub fn connect(config: &'a Config) -> Result<Self, ControlError> {
        Ok(Self(living::Control::connect(&config.living())?, PhantomData))
    }

    pub fn standing(&self, report: &str) -> Result<(Option<bool>, Vec<Silence>), ControlError> {
        let (valid, silences) = self.0.standing(report)?;
        Ok((valid, silences.convert()))
    }

    pub fn weights(&self) -> Result<Weights, ControlError> {
        Ok(self.0.weights()?.convert())
    }

    pub fn feedback(&self) -> Result<Vec<Feedback>, ControlError> {
        Ok(self.0.feedback()?.convert())
    }

    pub fn silences(&self) -> Result<Vec<Silence>, ControlError> {
        Ok(self.0.silences()?.convert())
    }

    pub fn subscriptions(&self) -> Result<BTreeMap<String, Subscription>, ControlError> {
        Ok(self.0.subscriptions()?.convert())
    }

    pub fn tuned(&self) -> Result<Vec<Tuned>, ControlError> {
        Ok(self.0.tuned()?.convert())
    }

    pub fn judge(&self, judgement: &Judgement) -> Result<(), ControlError> {
        Ok(self.0.judge(&judgement.living())?)
    }

    pub fn silence(&self, silence: &Silence) -> Result<(), ControlError> {
        Ok(self.0.silence(&silence.living())?)
    }

    pub fn subscribe(&self, subscription: &Subscription, replaced: Option<&str>) -> Result<(), ControlError> {
        Ok(self.0.subscribe(&subscription.living(), replaced)?)
    }

    pub fn unsilence(&self, id: &str) -> Result<(), ControlError> {
        Ok(self.0.unsilence(id)?)
    }

    pub fn unsubscribe(&self, id: &str) -> Result<(), ControlError> {
        Ok(self.0.unsubscribe(id)?)
    }

    pub fn revert(&self, id: &str) -> Result<(), ControlError> {
        Ok(self.0.revert(id)?)
    }

    pub fn retune(&self, id: &str) -> Result<(), ControlError> {
        Ok(self.0.retune(id)?)
    }
}
