//! AlerTiger's detector for daily model statistics (Xu et al., 2023, section 3.2).
//!
//! A [`Window`] of the last 14 or 28 steps goes through a [`Network`], whose first stage gives a band and whose
//! second gives the probability of an anomaly. Before there are 14 steps, a wider band from Student's t stands in.

mod recent;

mod young;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use watchfire_networks_core::alertiger::{History, Network, Window};

use crate::entry::{Algorithm, Entry, load};
use crate::scaled::Scaled;
use crate::space::Space;

use watchfire_state::StateError;

use self::recent::RecentValues;
use crate::{Detector, Verdict};

pub(crate) const ENTRY: Entry = Entry {
    name: "alertiger",
    version: 1,
    space: Space(&[]),
    algorithm: Algorithm::Online {
        build: |_| Box::<AlerTiger>::default(),
        tune: |_, _, threshold| Scaled::boxed(AlerTiger::default(), threshold),
        load: [load::<AlerTiger>, load::<Scaled<AlerTiger>>],
    },
};

/// The paper's threshold for the probability of an anomaly.
const THRESHOLD: f64 = 0.2;
/// A flagged value that is this many half-widths out is kept out of later windows.
const FAR: f64 = 2.0;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct AlerTiger {
    recent: RecentValues,
    /// `None` is the shipped one.
    #[serde(skip)]
    network: Option<Arc<Network>>,
    #[serde(skip)]
    has_even_weeks: bool,
}

impl AlerTiger {
    fn judge(&mut self, step: i64, value: f64) -> Option<Verdict> {
        let (values, age) = (self.recent.values_before(step), self.recent.age(step));
        let mut histories = History::ALL.into_iter().rev().filter(|history| history.steps() as i64 <= age);
        let Some(window) = histories.find_map(|history| Window::new(history, &values, step)) else {
            return young::judge(self.recent.unflagged_of_late(step), step, value, self.has_even_weeks);
        };
        let Some(x) = window.normalised(value) else { return Some(Verdict::new(value, window.mean, 0.0, 0.0)) };
        let network = self.network.get_or_insert_with(Network::shipped);
        let band = network.forecast(&window);
        let [baseline, below, above] = [band.baseline, band.below, band.above].map(|x| f64::from(x) * window.deviation);
        let verdict = Verdict::new(value, window.mean + baseline, below, above);
        if !verdict.is_anomaly() {
            return Some(verdict.with_score(verdict.score / 2.0));
        }
        // The joint rule. The score goes on from a half at the band's edge, and passes 1 where the probability passes
        // its threshold.
        let log_odds = f64::from(network.classify(window.history, &band.classifier_inputs(x, &window)));
        let margin = log_odds - (THRESHOLD / (1.0 - THRESHOLD)).ln();
        let score = if margin >= 0.0 { verdict.score } else { 0.5 + 0.5 * margin.exp() };
        Some(verdict.with_score(score))
    }
}

impl Detector for AlerTiger {
    fn observe(&mut self, local_step: i64, value: f64) -> Option<Verdict> {
        self.recent.go_to(local_step);
        let far = |verdict: Option<Verdict>| verdict.filter(|verdict| verdict.score >= FAR).map(|v| value - v.expected);
        let mut verdict = self.judge(local_step, value);
        if far(verdict).is_some_and(|deviation| self.recent.reconsider(local_step, value, deviation)) {
            verdict = self.judge(local_step, value);
        }
        let is_displaced = self.recent.is_shifted();
        self.recent.push(local_step, value, verdict.is_some_and(|verdict| verdict.is_anomaly()), far(verdict));
        verdict.map(|verdict| Verdict { is_displaced, ..verdict })
    }

    fn use_network(&mut self, network: Option<&Arc<Network>>) {
        self.network = network.cloned();
    }

    fn expect_even_weeks(&mut self) {
        self.has_even_weeks = true;
    }

    fn save(&self) -> Result<Vec<u8>, StateError> {
        Ok(postcard::to_stdvec(self)?)
    }
}
