//! Watchfire's vocabulary and events. Nothing here does I/O.
//!
//! Every input becomes an [`Observation`], or else a [`Reject`]. The outputs are [`Anomaly`], [`Report`] and
//! [`Filtered`]. A [`Notice`] is a report with what a mail needs besides, and an [`OutboxMessage`] is what a channel
//! delivers.
//!
//! Events gain fields from release to release, so they are `#[non_exhaustive]`. Other crates make them with [`build!`].

mod build;
pub mod detectors;
mod grid;
mod health;
mod inference;
mod message;
pub mod metric;
mod notice;
mod observation;
mod output;
mod reject;
mod secret;
mod series;
mod time;
pub mod words;

pub use grid::{Grid, Slot, Step};
pub use health::{Comparison, Example, FeatureChange, ModelHealth, ScoreMove};
pub use inference::{FeatureValue, Form, Inference, Values};
pub use message::{Channel, Content, DEFAULT_ROUTE, Digest, HeldReport, Hold, OutboxMessage};
pub use notice::{Chart, ChartPoint, Notice};
pub use observation::{Kind, MAX_METRICS, MAX_NAME_BYTES, Names, Observation, Statistic};
pub use output::{
    Anomaly, AnomalyStatus, Evidence, Filter, Filtered, Pattern, Peer, Priority, Report, ReportStatus, Resolution,
};
pub use reject::{Reason, Reject};
pub use secret::Secret;
pub use series::{SeriesId, content_id};
pub use time::{Time, parse_duration};
