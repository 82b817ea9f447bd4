//! The Moving Metric Detector of Zhang, Nie and Yuan, "Moving Metric Detection and Alerting System at eBay".
//!
//! [`find_period`] estimates the period with ESPRIT, and [`decompose`] splits a series into trend and season
//! with medians and gives the normal range. The `mmd` detector applies both to a rolling window.

mod decomposition;
mod esprit;
mod online;

use self::online::{Mmd, SPACE};
use crate::entry::{Algorithm, Entry, load};
use crate::scaled::Scaled;
use crate::space::Chosen;
pub use decomposition::{Decomposition, decompose};
pub use esprit::find_period;

pub(crate) const ENTRY: Entry = Entry {
    name: "mmd",
    version: 1,
    space: SPACE,
    algorithm: Algorithm::Online {
        build: |step| Box::new(Mmd::new(step, &Chosen::new())),
        tune: |step, chosen, threshold| Scaled::boxed(Mmd::new(step, chosen), threshold),
        load: [load::<Mmd>, load::<Scaled<Mmd>>],
    },
};
