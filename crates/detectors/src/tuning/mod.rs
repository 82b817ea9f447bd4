//! What goes to a tuner and what comes back. The engine keeps these, and need not know how a search works.

pub mod history;
mod rating;
mod summary;

pub use self::history::History;
pub use self::rating::{Measures, Preference, Rated, Start};
pub use self::summary::SeriesSummary;
