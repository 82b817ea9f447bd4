//! Says what is likely to have caused a trouble. It does no I/O, and knows nothing of the stages.
//!
//! Each series gives [`Evidence`]: its [`Deviation`] from its level before the onset, and its [`Course`]. [`locate`]
//! finds the members of a group that a move is confined to. [`rank`] orders the evidence with the help of a
//! [`CallGraph`], the changes and perhaps a symptom, and [`Ranking`] puts that into words. [`find_slices`] answers
//! another question: which combination of labels a sum or a ratio has moved in.
//!
//! `docs/explanations/incidents.md` explains the method, and `docs/reference/benchmarks.md` measures it.

mod calls;
mod course;
mod deviation;
mod evidence;
mod location;
mod ranking;
mod slices;
mod wording;

pub use calls::CallGraph;
pub use course::Course;
pub use deviation::{Deviation, median};
pub use evidence::{Class, Evidence};
pub use location::{Location, Member, locate};
pub use ranking::{Circumstances, Ranking, change_before, rank};
pub use slices::{Found, Leaf, find_slices};
pub use wording::how_much;
