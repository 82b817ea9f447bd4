//! One SMTP conversation, step by step, since a refusal means different things at each.

use lettre::Address;
use lettre::transport::smtp::Error;
use lettre::transport::smtp::client::AsyncSmtpConnection;
use lettre::transport::smtp::commands::{Data, Mail, Rcpt};
use lettre::transport::smtp::extension::{Extension, MailBodyParameter, MailParameter};

use crate::SendError;

/// What the server has just been told.
#[derive(Clone, Copy)]
enum Step {
    Recipient,
    Message,
}

/// Offers a mail to each recipient. With no `message` it stops before it would send one. Gives the addresses that do not
/// have it, each with the reason; or else the reason why none has.
pub(crate) async fn offer(
    connection: &mut AsyncSmtpConnection,
    from: &Address,
    to: &[Address],
    message: Option<&[u8]>,
) -> Result<Vec<(Address, SendError)>, SendError> {
    let has = |extension| connection.server_info().supports_feature(extension);
    let is_ascii = |address: &Address| address.user().is_ascii() && address.domain().is_ascii();
    let takes_utf8 = has(Extension::SmtpUtfEight);
    let needs_utf8 = takes_utf8 && !to.iter().chain([from]).all(is_ascii);
    let needs_8_bits = has(Extension::EightBitMime) && message.is_some_and(|message| !message.is_ascii());
    let options = [
        needs_utf8.then_some(MailParameter::SmtpUtfEight),
        needs_8_bits.then_some(MailParameter::Body(MailBodyParameter::EightBitMime)),
    ];
    // What is wrong with the sender is wrong for every mail.
    let begun = connection.command(Mail::new(Some(from.clone()), options.into_iter().flatten().collect())).await;
    begun.map_err(|error| SendError::Passing(format!("the sender {from}: {error}")))?;
    let mut missed = Vec::new();
    for address in to {
        if !takes_utf8 && !is_ascii(address) {
            missed.push((address.clone(), SendError::Lasting(format!("{address}: the server lacks SMTPUTF8"))));
        } else if let Err(error) = connection.command(Rcpt::new(address.clone(), Vec::new())).await {
            match judge(&error, Step::Recipient, format!("{address}: {error}")) {
                unusable @ SendError::Passing(_) => return Err(unusable),
                refusal => missed.push((address.clone(), refusal)),
            }
        }
    }
    if let Some(message) = message.filter(|_| missed.len() < to.len()) {
        let refusal = |error: Error| judge(&error, Step::Message, error.to_string());
        connection.command(Data).await.map_err(refusal)?;
        connection.message(message).await.map_err(refusal)?;
    }
    Ok(missed)
}

fn judge(error: &Error, step: Step, cause: String) -> SendError {
    let text = error.to_string();
    let detail = text.split_once("): ").map_or("", |(_, reply)| reply.split(' ').next().unwrap_or_default());
    kind_of(step, error.status().map(u16::from), detail)(cause)
}

/// By the reply's code, and its enhanced status code of RFC 3463.
fn kind_of(step: Step, code: Option<u16>, detail: &str) -> fn(String) -> SendError {
    // A policy, a full mailbox or system, and a quota pass or can be mended.
    let may_pass = detail.starts_with("5.7.") || ["5.2.2", "5.3.1", "5.4.5", "5.5.3"].contains(&detail);
    match (step, code) {
        // The connection is lost or closing, or it takes a login.
        (_, None | Some(421 | 530)) => SendError::Passing,
        (Step::Recipient, Some(code @ 500..)) if code != 552 && !may_pass => SendError::Lasting,
        // It is too large.
        (Step::Message, _) if detail == "5.3.4" => SendError::Lasting,
        _ => SendError::Deferred,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_bad_address_and_too_large_a_mail_are_final() {
        let cases = [
            (Step::Recipient, 504, "5.5.2", "Lasting"),
            (Step::Recipient, 501, "5.1.3", "Lasting"),
            (Step::Recipient, 550, "no", "Lasting"),
            (Step::Recipient, 550, "5.4.5", "Deferred"),
            (Step::Recipient, 554, "5.7.1", "Deferred"),
            (Step::Recipient, 452, "4.2.2", "Deferred"),
            (Step::Recipient, 530, "5.7.0", "Passing"),
            (Step::Message, 550, "5.4.5", "Deferred"),
            (Step::Message, 554, "5.2.252", "Deferred"),
            (Step::Message, 552, "5.3.4", "Lasting"),
            (Step::Message, 421, "4.7.0", "Passing"),
        ];
        for (step, code, detail, wanted) in cases {
            let found = format!("{:?}", kind_of(step, Some(code), detail)(String::new()));
            assert!(found.starts_with(wanted), "{code} {detail}: {found}");
        }
    }
}
