//! The pipeline's stages, as deterministic state machines that own no clock, socket or thread.
//!
//! ```text
//! observations -> Intake -> (bytes, by entity) -> Detect -> (bytes, by group) -> Alert -> reports
//! ```
//!
//! There is an [`Intake`] for each source partition, and a [`Detect`] and an [`Alert`] for each internal one.
//! The last two are [`Stage`]s: their state follows from their input alone, so a driver can save it rarely and
//! replay the rest. Everything they produce gathers in an [`Output`]. [`Pipeline`] joins the three in memory.

mod alert;
mod detect;
mod grid;
mod intake;
mod output;
mod pipeline;
mod rules;
mod settings;
mod stage;
mod wire;

pub use alert::Alert;
pub use detect::{Census, Detect};
pub use intake::{Intake, IntakeState, Origin};
pub use output::{DeadLetter, Output, Point, SeriesId};
pub use pipeline::Pipeline;
pub use rules::{Direction, Patterns, Quorum, Rule};
pub use settings::{Settings, Source};
pub use stage::{Changes, Stage, StageError};
