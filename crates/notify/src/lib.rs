//! Reports for people: plots, mail, and the page that `detect --html` writes.
//!
//! A [`Mailer`] routes a notice, renders it and sends it over [`Smtp`]. A [`Page`] gathers a backtest's results.
//! The font is inside the binary, so plots look the same on a machine that has none.

mod card;
mod mail;
mod mailer;
mod page;
mod plot;
mod smtp;

pub use mailer::{Email, Mailbox, Mailer, Route, SendError};
pub use page::{Page, PageRow};
pub use smtp::{Security, Smtp};

/// A mail or a page could not be made.
#[derive(Debug, thiserror::Error)]
#[error("cannot render: {0}")]
pub struct RenderError(String);

impl RenderError {
    fn from(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}
