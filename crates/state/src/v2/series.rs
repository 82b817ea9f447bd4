//! One series, in the detect stage or as a roll-up.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use watchfire_types::Time;

use super::{Anomaly, Filter, SeriesId, Setup, SubstreamId, Tuning};

#[derive(Serialize, Deserialize)]
pub struct Series {
    pub id: SeriesId,
    pub feature: Option<Box<Feature>>,
    pub counter: bool,
    pub last: Option<(i64, f64)>,
    pub sum: f64,
    pub weight: f64,
    pub last_step: i64,
    pub last_gap: i64,
    pub warm: bool,
    pub rolled_up: Option<u8>,
    pub online: DetectorState,
    pub tuning_state: Option<Box<TuningState>>,
    pub history: History,
    pub episode: Option<Box<Episode>>,
    pub blips: Blips,
    pub is_added: Option<bool>,
    pub regularity: Option<Regularity>,
    pub checks: Option<Box<SeriesChecks>>,
    pub spread: Option<Spread>,
}

/// The mean, the variance, the number of values, the latest scores and the sum of late.
#[derive(Serialize, Deserialize)]
pub struct Spread(pub f64, pub f64, pub u16, pub [f32; 3], pub f32);

#[derive(Serialize, Deserialize)]
pub struct JointEvidence {
    pub peaks: JointPeaks,
    pub habit: Habit,
    pub breadth: f32,
    pub recent: [f32; 2],
    pub echo: [f32; 2],
}

#[derive(Serialize, Deserialize)]
pub struct Habit(pub Vec<(i64, f32)>);

#[derive(Serialize, Deserialize)]
pub struct JointPeaks {
    /// Four bytes a block.
    pub blocks: ByteBuf,
    pub steps: u32,
    pub open_steps: u32,
    pub open: [f32; 4],
    pub usual: Option<[f32; 4]>,
}

#[derive(Serialize, Deserialize)]
pub struct Feature {
    pub name: String,
    pub importance: Option<f64>,
    pub error: f64,
    pub has_company: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Episode {
    pub first: Judged,
    pub worst: Judged,
    pub last: Judged,
    pub flags: u32,
    pub recent: u128,
    pub lasted: bool,
    pub has_company: bool,
    pub muted: Option<Filter>,
    pub told: Option<f64>,
    pub excuse: Option<Excuse>,
    pub usual: Option<f64>,
    pub scale: Option<f64>,
    pub support: Option<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Judged {
    pub step: i64,
    pub time: Time,
    pub value: f64,
    pub error: f64,
    pub verdict: Verdict,
    pub is_fitted: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Blips(pub f32);

#[derive(Serialize, Deserialize)]
pub struct Verdict {
    pub expected: f64,
    pub lower: f64,
    pub upper: f64,
    pub score: f64,
    pub evidence: VerdictEvidence,
    pub is_displaced: bool,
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
    pub tuning_history: TuningHistory,
    pub chosen: Option<[Setup; 2]>,
}

#[derive(Serialize, Deserialize)]
pub struct TuningHistory {
    pub step: i64,
    pub next: i64,
    pub moves: Vec<f32>,
    pub ends: [f64; 2],
    pub known: u32,
}

#[derive(Serialize, Deserialize)]
pub struct History {
    pub origin: f64,
    pub newest_step: i64,
    /// Twelve bytes a step, little-endian: an `f32` and four `u16`.
    pub entries: ByteBuf,
}

#[derive(Serialize, Deserialize)]
pub struct HistoryPage {
    pub substream: SubstreamId,
    pub histories: Vec<(String, History)>,
}

/// The envelope of a detector's own state, which is positional.
#[derive(Serialize, Deserialize)]
pub struct DetectorState {
    pub name: String,
    pub tuning: Option<Tuning>,
    /// `None` is 1.
    pub version: Option<u8>,
    pub state: ByteBuf,
}

#[derive(Serialize, Deserialize)]
pub enum Excuse {
    Harmless,
    Load,
    WarmUp,
    Membership,
    Member,
    Ratio,
    Return,
}

/// The values so far, the steps missed since the last, and the two longest gaps.
#[derive(Serialize, Deserialize)]
pub struct Regularity(pub u8, pub u32, pub [u32; 2]);

#[derive(Serialize, Deserialize)]
pub struct SeriesChecks {
    pub displacements: Vec<Displacement>,
    pub anchor: Option<Normal>,
    pub breach: Option<Box<Breach>>,
    pub trend: Option<Box<Trend>>,
    pub ratio: Option<Box<ErrorRatio>>,
    pub missing: Option<Box<Anomaly>>,
}

#[derive(Serialize, Deserialize)]
pub struct Normal {
    pub level: f64,
    pub usual: Option<f64>,
    pub reach: f64,
    pub since: Time,
}

#[derive(Serialize, Deserialize)]
pub struct Displacement {
    pub anomaly: Anomaly,
    pub normal: Normal,
    pub is_flagged: bool,
    pub last: (Time, f64),
    pub level: (Time, f64),
    pub calm: u32,
    pub still: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Breach {
    pub anomaly: Anomaly,
    pub recent: u128,
    pub is_open: bool,
    pub last: Time,
}

#[derive(Serialize, Deserialize)]
pub struct DailyPeaks {
    pub day: i64,
    pub peaks: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Trend {
    pub block: i64,
    pub floor: f64,
    pub floors: Vec<f32>,
    pub peaks: DailyPeaks,
    pub highest: f64,
    pub open: [Option<Box<OpenTrend>>; 2],
}

#[derive(Serialize, Deserialize)]
pub struct OpenTrend {
    pub anomaly: Anomaly,
    pub back: f64,
    pub level: (Time, f64),
}

#[derive(Serialize, Deserialize)]
pub struct ErrorRatio {
    pub steps: u32,
    pub errors: f64,
    pub requests: f64,
    pub unit: f64,
    pub dispersion: f64,
    pub evidence: f64,
    pub alarmed: i64,
}
