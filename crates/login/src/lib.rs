//! How Watchfire proves itself to other servers.
//!
//! An [`Access`] is all that an HTTP peer asks of its clients. [`Tokens`] keeps a bearer token fresh, for such a peer, a
//! broker or a mail server. It gets them by [`OAuth`], or signs them for Amazon MSK. Every call that fetches blocks.

mod access;
mod aws;
mod fetch;
mod oauth;
mod tokens;

pub use access::{Access, Login};
pub use aws::Aws;
pub use fetch::causes;
pub use oauth::OAuth;
pub use tokens::{Token, Tokens};
