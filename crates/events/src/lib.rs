//! Watchfire's events and their formats.
//!
//! Every input becomes an [`Observation`], from [`json`], [`avro`], a [`collect`]or or a [`file`]; what cannot becomes
//! a [`Reject`]. The outputs are [`Anomaly`], [`Report`] and [`Filtered`]. A [`Notice`] is a report with
//! what a mail needs besides, and a [`Parcel`] is what a channel delivers.

pub mod avro;
pub mod collect;
pub mod file;
mod health;
mod inference;
pub mod json;
pub mod metric;
mod notice;
mod observation;
mod output;
mod parcel;
mod reject;
mod secret;
mod time;
pub mod words;

pub use health::{Comparison, Example, FeatureChange, ModelHealth, ScoreMove};
pub use inference::{FeatureValue, Form, Inference, Values};
pub use notice::{Chart, ChartPoint, Notice};
pub use observation::{Kind, Names, Observation, Statistic};
pub use output::{Anomaly, AnomalyStatus, Evidence, Filter, Filtered, Pattern, Peer, Priority, Report, ReportStatus};
pub use parcel::{Channel, Content, Digest, HeldReport, Hold, Parcel};
pub use reject::{Reason, Reject};
pub use secret::Secret;
pub use time::{Time, parse_duration};
