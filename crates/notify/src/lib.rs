//! Reports for people: plots, mail, webhooks, chats, pagers, and the page that `detect --html` writes.
//!
//! A [`Sender`] renders a message and takes it to a [`Destination`]. A [`Page`] gathers a backtest's results.
//! The font is inside the binary, so plots look the same on a machine that has none.

mod alertmanager;
mod body;
mod card;
mod chat;
mod digest;
mod envelope;
mod feature;
mod http;
mod incident;
mod mail;
mod mailer;
mod model;
mod page;
mod pagerduty;
mod plot;
mod post;
mod rollout;
mod sender;
mod smtp;
mod template;
mod tuning;
mod webhook;

pub use alertmanager::Alertmanager;
pub use body::{plots_html, report_html};
pub use card::describe;
pub use http::{Endpoint, Http};
pub use incident::{explanation_html, explanation_page};
pub use mailer::{Email, Mailbox};
pub use model::{ESTIMATE_NOTE, ModelTable, model_tables};
pub use page::{Page, PageRow};
pub use pagerduty::PagerDuty;
pub use rollout::{rollout_evidence, rollout_page};
use sender::{Console, target};
pub use sender::{Destination, SendError, Sender};
pub use smtp::{Security, Smtp};
pub use template::BodyTemplate;
pub use tuning::{TuningSection, tuning_page};
pub use webhook::Webhook;

/// A mail or a page could not be made.
#[derive(Debug, thiserror::Error)]
#[error("cannot render: {0}")]
pub struct RenderError(String);

impl RenderError {
    fn from(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}
