//! Format 1, as commit 8d835b6 wrote it. These types are frozen, and serve only to be read and migrated.
//!
//! The encoding is postcard, which goes by position. No field or variant here may be added, removed or moved.

mod alert;
mod console;
mod detect;
mod dispatch;
mod events;
mod fitted;
mod messages;
mod models;
mod series;
mod settings;

pub use self::alert::*;
pub use self::console::*;
pub use self::detect::*;
pub use self::dispatch::*;
pub use self::events::*;
pub use self::fitted::*;
pub use self::messages::*;
pub use self::models::*;
pub use self::series::*;
pub use self::settings::*;
