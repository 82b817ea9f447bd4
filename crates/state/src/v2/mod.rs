//! The records of format 2, which this release writes.
//!
//! They are stored with the names of their fields and variants, so a name never changes. An `Option` field or a variant
//! may be added. Any other change takes a new version of the [`Kind`](crate::Kind) that holds the record.

mod alert;
mod console;
mod control;
mod correlate;
mod detect;
mod dispatch;
mod events;
mod fleet;
mod messages;
mod models;
mod monitor;
mod performance;
mod series;
mod settings;

pub use self::alert::*;
pub use self::console::*;
pub use self::control::*;
pub use self::correlate::*;
pub use self::detect::*;
pub use self::dispatch::*;
pub use self::events::*;
pub use self::fleet::*;
pub use self::messages::*;
pub use self::models::*;
pub use self::monitor::*;
pub use self::performance::*;
pub use self::series::*;
pub use self::settings::*;
