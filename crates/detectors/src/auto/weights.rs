//! The numbers of [`limits`](super::limits) that are fitted to labelled series, by `benches/quality/fit.py`.

/// All sizes are logarithms, so a margin is a factor and a weight is a power. `error`, `local` and `mean` are for the
/// error, the local error and the short mean, and `lasting` is for the views of several steps.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "fit", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(not(feature = "fit"), expect(unreachable_pub))]
pub struct Weights {
    /// How far above its usual peak a limit starts.
    pub(super) error_margin: f32,
    pub(super) local_margin: f32,
    pub(super) mean_margin: f32,
    pub(super) lasting_margin: f32,
    /// The same for the [`plateau`](super::plateau) and the [`floor`](super::floor).
    pub(super) plateau_margin: f32,
    pub(super) floor_margin: f32,
    /// For how far the third and fourth highest peaks stand above the usual one.
    pub(super) tail: f32,
    pub(super) local_tail: f32,
    /// The same for the highest peak.
    pub(super) record: f32,
    pub(super) local_record: f32,
    /// The same for the highest peak of the last hours.
    pub(super) error_recent: f32,
    pub(super) lasting_recent: f32,
    /// For how much heavier the errors' tails are than those of Gaussian noise.
    pub(super) uneven: f32,
    pub(super) local_uneven: f32,
    /// For the parts of [`Volatility`](super::noise::Volatility).
    pub(super) stir: f32,
    pub(super) mean_stir: f32,
    pub(super) spell: f32,
    pub(super) habit: f32,
    /// The margin and the weight of the tail under which nothing takes a limit.
    pub(super) least_margin: f32,
    pub(super) least_tail: f32,
}

const FITTED: Weights = Weights {
    error_margin: 1.15,
    local_margin: 0.62,
    mean_margin: 1.00,
    lasting_margin: 1.65,
    plateau_margin: 0.90,
    floor_margin: 0.68,
    tail: 1.37,
    local_tail: 0.70,
    record: 0.32,
    local_record: -0.31,
    error_recent: -0.60,
    lasting_recent: 0.26,
    uneven: -0.37,
    local_uneven: 1.60,
    stir: -0.88,
    mean_stir: -1.50,
    spell: 0.56,
    habit: 0.20,
    least_margin: 0.43,
    least_tail: 0.72,
};

#[cfg(feature = "fit")]
thread_local! {
    /// The weights of this thread's detectors.
    pub static WEIGHTS: std::cell::Cell<Weights> = const { std::cell::Cell::new(FITTED) };
}

#[inline(always)]
pub(super) fn weights() -> Weights {
    #[cfg(feature = "fit")]
    return WEIGHTS.get();
    #[cfg(not(feature = "fit"))]
    FITTED
}
