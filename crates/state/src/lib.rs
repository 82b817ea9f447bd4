//! Everything that outlives a process: state, messages between stages, and model files.
//!
//! The code never stores the types that it works with. Each has a *record* in [`v2`], and [`Persist`] converts
//! between the two. [`encode`] puts a record into an envelope, which gives its [`Kind`], version and length.
//! [`decode`] takes it out again, and lets an older version [`Migrate`] on the way. The oldest is [`v1`].
//!
//! A record is MessagePack with its fields' names. So a new `Option` field needs no new version: it is `None` in what
//! was stored before, and an older release passes over it. `CONTRIBUTING.md` has the steps for any other change.
//!
//! Model files have a frame of their own, in [`sealed`].

extern crate self as watchfire_state;

mod envelope;
mod error;
mod kinds;
mod migrate;
mod nested_option;
mod persist;
pub mod sealed;
pub mod v1;
pub mod v2;

pub use envelope::{Kind, append, decode, decode_all, encode, is_own, read, write};
pub use error::StateError;
pub use migrate::{Format1, Migrate, NoEarlier, Readable};
pub use persist::Persist;
pub use watchfire_derive::Persist;

/// Takes a key and the value to store under it; `None` deletes the key.
pub type Put<'a> = dyn FnMut(&[u8], Option<&[u8]>) + 'a;
