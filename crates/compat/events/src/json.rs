//! Events as JSON.

use watchfire_adapt::{Convert, Mirror};
use watchfire_formats::json as living;

use crate::{Observation, Reject};

pub fn decode(bytes: &[u8], into: &mut Observation) -> Result<(), Reject> {
    into.fill(|into| living::decode(bytes, into)).map_err(|reject| reject.convert())
}

pub fn encode(observation: &Observation) -> Vec<u8> {
    living::encode(&observation.living())
}
