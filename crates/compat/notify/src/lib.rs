//! The items that `watchfire-notify` had at commit 8d835b6, over watchfire-notify-core.
//!
//! `docs/reference/compatibility.md` says what is kept.

#![deprecated = "this package only keeps released programs working; see docs/reference/compatibility.md"]
#![allow(deprecated)]

mod channels;
mod pages;

pub use channels::*;
pub use pages::*;
pub use watchfire_notify_core::{Endpoint, Mailbox, RenderError, Security, Smtp};
