//! Watchfire's vocabulary and events. Nothing here does I/O.
//!
//! Every input becomes an [`Observation`], or else a [`Reject`]. The outputs are [`Anomaly`], [`Filtered`],
//! [`Report`] and [`Incident`]. A [`Notice`] is a report and its incident with what a mail needs besides, and an
//! [`OutboxMessage`] is what a channel delivers.
//!
//! Events gain fields from release to release, so they are `#[non_exhaustive]`. Other crates make them with [`build!`].

mod action;
mod build;
mod change;
mod classes;
pub mod detectors;
mod grid;
mod health;
mod incident;
mod inference;
mod message;
pub mod metric;
mod model_view;
mod notice;
mod observation;
mod output;
mod reject;
mod secret;
mod series;
mod time;
pub mod words;

pub use action::{Action, ActionKind};
pub use change::Change;
pub use classes::Classes;
pub use grid::{Grid, Slot, Step};
pub use health::{Comparison, Example, FeatureChange, ModelHealth, ScoreMove};
pub use incident::{Affected, Cause, Explanation, Incident, Slice};
pub use inference::{FeatureValue, Form, Inference, Values};
pub use message::{Channel, Content, DEFAULT_ROUTE, Digest, HeldReport, Hold, OutboxMessage};
pub use model_view::{FeatureView, ModelView, PerformanceView, SegmentView};
pub use notice::{Chart, ChartPoint, Exhibit, Notice};
pub use observation::{Kind, MAX_METRICS, MAX_NAME_BYTES, Names, Observation, Statistic};
pub use output::{
    Anomaly, AnomalyStatus, Evidence, Filter, Filtered, Pattern, Peer, Priority, Report, ReportStatus, Resolution,
};
pub use reject::{Reason, Reject};
pub use secret::Secret;
pub use series::{SeriesId, content_id};
pub use time::{Time, parse_duration};
