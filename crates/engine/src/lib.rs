//! The pipeline's stages, as deterministic state machines that own no clock, socket or thread.
//!
//! ```text
//! observations -> Intake -> (bytes, by entity) -> Detect -> (bytes, by group) -> Alert -> reports
//!           messages <- Dispatch <- (bytes, by route) <- Correlate <- (bytes, by scope) <-+
//! ```
//!
//! There is an [`Intake`] for each source partition, and a [`Detect`], an [`Alert`], a [`Correlate`] and a
//! [`Dispatch`] for each internal one. Those four are [`Stage`]s: their state follows from their input alone, so a
//! driver can save it rarely and replay the rest. Everything they produce gathers in an [`Output`]. [`Pipeline`] joins
//! all in memory. An [`Explainer`] ranks causes as an incident does, from samples alone.

mod alert;
mod answer;
mod config;
mod correlate;
mod daily;
mod deploys;
mod detect;
mod dispatch;
mod explain;
mod intake;
mod joint;
mod keyed;
mod messages;
mod output;
mod outside;
mod pipeline;
mod preview;
mod queue;
mod series;
mod stage;
mod subscription;
mod tuning;
mod view;

pub use alert::Alert;
pub use answer::SeriesCounts;
pub use config::controls::Controls;
pub use config::derived::{Derived, Expression};
pub use config::matcher::{CanaryMatchers, Matcher};
pub use config::ranking::{Features, Feedback, Weights};
pub use config::recurrence::Recurrence;
pub use config::routes::{Route, Routes};
pub use config::rules::{Aggregate, Patterns, Quorum, Rule};
pub use config::settings::{Settings, Source};
pub use config::silence::Silence;
pub use correlate::Correlate;
pub use detect::{Detect, ModelGate, Watched};
pub use dispatch::Dispatch;
pub use explain::{Explainer, Question};
pub use intake::{Intake, IntakeState, Origin};
pub use output::{DeadLetter, HistoryPage, Output, Point};
pub use outside::{Recorded, read_recorded_group};
pub use pipeline::Pipeline;
pub use preview::Preview;
pub use stage::Stage;
pub use subscription::{Grouping, Subscription};
pub use tuning::{Assignment, Case, Choice, Choices};
pub use view::{Condition, Counts, Depth, EntityView, Query, QueryResult, Scope, SeriesView};
pub use watchfire_detectors_core::role::Role;
