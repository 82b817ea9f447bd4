//! The settings that the models have as detectors: AutoKAD's table II, and the orders of ARIMA.

use crate::DetectorKind;
use crate::fitted::{Family, ModelSettings, Season, Start, Trend};
use crate::space::{Chosen, Dimension, Range, Space};

/// The table's trend and its damping are one setting here.
pub(super) const HOLT_WINTERS: Space = Space(&[
    Dimension { name: "trend", range: Range::Words(&["none", "linear", "damped"]) },
    Dimension { name: "season", range: Range::Words(&["additive", "multiplicative", "none"]) },
    Dimension { name: "period", range: Range::Period },
    Dimension { name: "start", range: Range::Words(&["all", "first"]) },
]);

pub(super) const ARIMA: Space = Space(&[
    Dimension { name: "p", range: Range::Whole([0, 2, 5]) },
    Dimension { name: "d", range: Range::Whole([0, 0, 1]) },
    Dimension { name: "q", range: Range::Whole([0, 1, 3]) },
    Dimension { name: "fourier_terms", range: Range::Whole([0, 5, 12]) },
]);

pub(super) const LSTM: Space = Space(&[
    Dimension { name: "window", range: Range::Whole([4, 12, 48]) },
    Dimension { name: "batch", range: Range::Whole([16, 64, 256]) },
    Dimension { name: "learning_rate", range: Range::Real([0.001, 0.01, 0.03]) },
    Dimension { name: "epochs", range: Range::Whole([1, 8, 25]) },
    Dimension { name: "units", range: Range::Whole([2, 16, 48]) },
]);

pub(super) const DONUT: Space = Space(&[
    Dimension { name: "window", range: Range::Whole([8, 120, 128]) },
    Dimension { name: "batch", range: Range::Whole([32, 256, 512]) },
    Dimension { name: "learning_rate", range: Range::Real([0.0003, 0.001, 0.01]) },
    Dimension { name: "epochs", range: Range::Whole([2, 20, 100]) },
    Dimension { name: "latent", range: Range::Whole([2, 5, 16]) },
]);

impl ModelSettings {
    /// Those that were chosen, and the defaults of the detector's space for the rest.
    pub(super) fn chosen(family: Family, chosen: &Chosen) -> Self {
        let space = DetectorKind::from(family).space();
        let whole = |setting| space.number(chosen, setting).map(|number| number as usize);
        fn word<T, const N: usize>(space: Space, chosen: &Chosen, name: &str, all: [(&str, T); N]) -> Option<T> {
            all.into_iter().find(|(word, _)| space.says(chosen, name, word)).map(|(_, value)| value)
        }
        let trends = [("none", Trend::None), ("linear", Trend::Linear), ("damped", Trend::Damped)];
        let seasons =
            [("none", Season::None), ("additive", Season::Additive), ("multiplicative", Season::Multiplicative)];
        Self {
            trend: word(space, chosen, "trend", trends),
            // With neither named, the fit chooses, since the history may be too short for any season.
            season: word(space, chosen, "season", seasons)
                .filter(|_| chosen.contains_key("season") || chosen.contains_key("period")),
            start: word(space, chosen, "start", [("first", Start::First)]).unwrap_or_default(),
            period: whole("period"),
            order: ["p", "d", "q"].into_iter().filter_map(whole).collect(),
            fourier_terms: whole("fourier_terms"),
            window: whole("window"),
            batch: whole("batch"),
            learning_rate: space.number(chosen, "learning_rate"),
            epochs: whole("epochs"),
            units: whole("units").into_iter().collect(),
            latent: whole("latent"),
            family,
            ..Self::default()
        }
    }
}
