//! Rollout monitors.

use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_events::Time;
use watchfire_rollout::{Curve, Rollout, Verdict};
use watchfire_service as living;

use crate::{Config, RolloutError};

mirror! {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Begun = living::RegisteredMonitor, [from] {
        rollout: Rollout, begun: Time, retires_at: Time,
    }
}

pub struct Rollouts(living::Rollouts);

impl Rollouts {
    pub fn new(config: Config) -> Self {
        Self(living::Rollouts::new(config.living()))
    }

    pub fn retire(&self, id: &str) -> Result<(), RolloutError> {
        Ok(self.0.retire(id)?)
    }

    pub fn list(&self) -> Result<Vec<Begun>, RolloutError> {
        Ok(self.0.list()?.convert())
    }

    pub fn begin(&self, rollout: Rollout) -> Result<Begun, RolloutError> {
        Ok(self.0.begin(rollout)?.convert())
    }

    pub fn poll(&self, rollout: Rollout) -> Result<Verdict, RolloutError> {
        Ok(self.0.poll(rollout)?.convert())
    }

    pub fn status(&self, id: &str, end: Option<Time>) -> Result<Verdict, RolloutError> {
        Ok(self.0.status(id, end)?.convert())
    }

    pub fn evidence(&self, id: &str, end: Option<Time>) -> Result<(Verdict, Vec<Curve>), RolloutError> {
        Ok(self.0.evidence(id, end)?.convert())
    }

    pub fn check(&self, rollout: Rollout, end: Option<Time>) -> Result<Verdict, RolloutError> {
        Ok(self.0.check(rollout, end)?.convert())
    }
}
