//! The items that `watchfire-networks` had at commit 8d835b6, over watchfire-networks-core.
//!
//! `docs/reference/compatibility.md` says what is kept.

#![deprecated = "this package only keeps released programs working; see docs/reference/compatibility.md"]
#![allow(deprecated)]

pub use watchfire_networks_core::Schedule;

pub mod alertiger {
    pub use watchfire_networks_core::alertiger::{Epoch, Labelled, Plan, TrainError, generate};
    pub use watchfire_networks_core::train::alertiger as train;
}

pub mod sequence {
    pub use watchfire_networks_core::sequence::{Architecture, Design, Network};
    pub use watchfire_networks_core::train::sequence as train;
}

pub mod donut {
    use serde::{Deserialize, Serialize};
    use watchfire_networks_core::donut as living;
    pub use watchfire_networks_core::donut::Reconstruction;

    use crate::Schedule;

    #[derive(Clone, Serialize, Deserialize)]
    #[serde(from = "living::Donut", into = "living::Donut")]
    pub struct Donut {
        pub epoch: usize,
        living: living::Donut,
    }

    impl From<living::Donut> for Donut {
        fn from(living: living::Donut) -> Self {
            Self { epoch: living.epoch, living }
        }
    }

    impl From<Donut> for living::Donut {
        fn from(donut: Donut) -> Self {
            donut.living
        }
    }

    impl Donut {
        pub fn reconstruct(&self, window: &[f32]) -> Reconstruction {
            self.living.reconstruct(window)
        }

        pub fn train(values: &[f32], sizes: [usize; 2], schedule: &Schedule<'_>) -> Option<Self> {
            watchfire_networks_core::train::donut(values, sizes, schedule).map(Self::from)
        }
    }
}
