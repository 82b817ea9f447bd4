//! A detector whose limits are moved in or out by a factor.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_networks_core::alertiger::Network;
use watchfire_state::StateError;

use crate::{Detector, Verdict};

#[derive(Serialize, Deserialize)]
pub(crate) struct Scaled<D>(D, f64);

impl<D: Detector + Serialize + 'static> Scaled<D> {
    pub(crate) fn boxed(detector: D, threshold: Option<f64>) -> Box<dyn Detector> {
        Box::new(Self(detector, threshold.unwrap_or(1.0)))
    }
}

impl<D: Detector + Serialize> Detector for Scaled<D> {
    fn observe(&mut self, local_step: i64, value: f64) -> Option<Verdict> {
        Some(self.0.observe(local_step, value)?.scaled(self.1))
    }

    fn expect_even_weeks(&mut self) {
        self.0.expect_even_weeks();
    }

    fn use_network(&mut self, network: Option<&Arc<Network>>) {
        self.0.use_network(network);
    }

    fn save(&self) -> Result<Vec<u8>, StateError> {
        Ok(postcard::to_stdvec(self)?)
    }
}
