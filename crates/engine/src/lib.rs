//! The pipeline's stages, as deterministic state machines that own no clock, socket or thread.
//!
//! ```text
//! observations -> Intake -> (bytes, by entity) -> Detect -> (bytes, by group) -> Alert -> reports
//!                                                 parcels <- Dispatch <- (bytes, by route) <-+
//! ```
//!
//! There is an [`Intake`] for each source partition, and a [`Detect`], an [`Alert`] and a [`Dispatch`] for each
//! internal one. Those three are [`Stage`]s: their state follows from their input alone, so a driver can save it
//! rarely and replay the rest. Everything they produce gathers in an [`Output`]. [`Pipeline`] joins all in memory.

mod alert;
mod controls;
mod detect;
mod dispatch;
mod grid;
mod intake;
mod output;
mod outside;
mod pipeline;
mod policy;
mod preview;
mod profile;
mod queue;
mod ranking;
mod routes;
mod rules;
mod settings;
mod stage;
mod subscription;
mod tuning;
mod view;
mod wire;

pub use alert::Alert;
pub use controls::{Controls, Matcher, Silence};
pub use detect::{Census, Detect, HistoryPage};
pub use dispatch::Dispatch;
pub use intake::{Intake, IntakeState, Origin};
pub use output::{DeadLetter, Output, Point, SeriesId};
pub use outside::Recorded;
pub use pipeline::{Pipeline, Watched};
pub use preview::Preview;
pub use profile::Profile;
pub use ranking::{Features, Feedback, Weights};
pub use routes::{Route, Routes};
pub use rules::{Aggregate, Patterns, Quorum, Rule};
pub use settings::{Settings, Source};
pub use stage::{Put, Stage, StageError};
pub use subscription::{Grouping, Subscription};
pub use tuning::{Assignment, Case, Choice, Choices};
pub use view::{Answer, Condition, Counts, Depth, EntityView, Question, Scope, SeriesView};
pub use watchfire_rollout::{Direction, Method};
