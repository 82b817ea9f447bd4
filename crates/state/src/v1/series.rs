//! One series, in the detect stage or as a roll-up.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use watchfire_types::Time;

use super::{Filter, SeriesId, Setup, SubstreamId, Tuning};

#[derive(Serialize, Deserialize)]
pub struct Series {
    id: SeriesId,
    feature: Option<Box<Feature>>,
    counter: bool,
    last: Option<(i64, f64)>,
    sum: f64,
    weight: f64,
    last_step: i64,
    last_gap: i64,
    warm: bool,
    rolled_up: Option<u8>,
    online: DetectorState,
    tuning_state: Option<Box<TuningState>>,
    history: History,
    episode: Option<Box<Episode>>,
    blips: Blips,
}

#[derive(Serialize, Deserialize)]
pub struct Feature {
    name: String,
    importance: Option<f64>,
    error: f64,
    has_company: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Episode {
    first: Judged,
    worst: Judged,
    last: Judged,
    flags: u32,
    recent: u128,
    lasted: bool,
    has_company: bool,
    muted: Option<Filter>,
    told: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Judged {
    step: i64,
    time: Time,
    value: f64,
    error: f64,
    verdict: Verdict,
    is_fitted: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Blips(f32);

#[derive(Serialize, Deserialize)]
pub struct Verdict {
    expected: f64,
    lower: f64,
    upper: f64,
    score: f64,
    evidence: VerdictEvidence,
    is_displaced: bool,
}

#[derive(Serialize, Deserialize)]
pub enum VerdictEvidence {
    Outlier,
    Shift,
    Drift,
    Shape,
    Variance,
    Flatline,
}

#[derive(Serialize, Deserialize)]
pub struct TuningState {
    tuning_history: TuningHistory,
    chosen: Option<[Setup; 2]>,
}

#[derive(Serialize, Deserialize)]
pub struct TuningHistory {
    step: i64,
    next: i64,
    moves: Vec<f32>,
    ends: [f64; 2],
    known: u32,
}

#[derive(Serialize, Deserialize)]
pub struct History {
    origin: f64,
    newest_step: i64,
    /// Twelve bytes a step, little-endian: an `f32` and four `u16`.
    entries: ByteBuf,
}

#[derive(Serialize, Deserialize)]
pub struct HistoryPage {
    substream: SubstreamId,
    histories: Vec<(String, History)>,
}

#[derive(Serialize, Deserialize)]
pub struct DetectorState {
    name: String,
    tuning: Option<Tuning>,
    state: ByteBuf,
}
