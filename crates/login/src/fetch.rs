//! One request for a credential, and the keeping of that until it is due for renewal.

use std::error::Error;
use std::io::Read;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use reqwest::blocking::{Client, ClientBuilder, RequestBuilder};
use watchfire_types::Time;

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY_BYTES: u64 = 1 << 20;
/// After a failure the issuer is left alone for this long, however many clients ask.
const PAUSE_MILLIS: i64 = 3000;

/// An error with all that lies behind it.
pub fn causes(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source()).map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

/// The reply's status and text. A redirect is not followed, since the request holds a secret.
pub(crate) fn send(
    client: ClientBuilder,
    request: impl FnOnce(&Client) -> RequestBuilder + Send,
) -> Result<(reqwest::StatusCode, String), String> {
    let call = || {
        let failed = |error: reqwest::Error| causes(&error.without_url());
        let client = client.timeout(TIMEOUT).redirect(reqwest::redirect::Policy::none()).build().map_err(failed)?;
        let (response, mut text) = (request(&client).send().map_err(failed)?, String::new());
        let status = response.status();
        response.take(MAX_REPLY_BYTES).read_to_string(&mut text).map_err(|error| causes(&error))?;
        Ok((status, text))
    };
    // The blocking client panics on a thread of an async runtime.
    std::thread::scope(|scope| scope.spawn(call).join()).unwrap_or_else(|_| Err("the request panicked".into()))
}

/// A credential with its expiry, or the failure to get one; and when to ask again.
pub(crate) struct Cache<T>(Mutex<Option<(Expiring<T>, Time)>>);

pub(crate) type Expiring<T> = Result<(T, Time), String>;

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T: Clone> Cache<T> {
    /// Renews it halfway through its life. While that fails, the old one serves until it expires.
    pub(crate) fn get(&self, now: Time, fetch: impl FnOnce() -> Expiring<T>) -> Expiring<T> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (outcome, due) = match kept.take() {
            Some((outcome, due)) if now < due => (outcome, due),
            old => match (fetch(), old) {
                (Ok((new, expiry)), _) => (Ok((new, expiry)), Time(now.0 + (expiry.0 - now.0) / 2)),
                (Err(_), Some((Ok((old, expiry)), _))) if now < expiry => {
                    (Ok((old, expiry)), expiry.min(Time(now.0 + PAUSE_MILLIS)))
                }
                (Err(cause), _) => (Err(cause), Time(now.0 + PAUSE_MILLIS)),
            },
        };
        *kept = Some((outcome.clone(), due));
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_credential_is_renewed_halfway_and_outlasts_its_issuers_outage() {
        let cache = Cache::default();
        let ask = |seconds: i64, is_up: bool| {
            let fetch = || if is_up { Ok((seconds, Time(1000 * (seconds + 100)))) } else { Err("down".into()) };
            cache.get(Time(1000 * seconds), fetch).ok().map(|(issued, _)| issued)
        };
        assert_eq!([ask(0, true), ask(49, true), ask(50, true)], [Some(0), Some(0), Some(50)]);
        assert_eq!(
            [ask(149, false), ask(150, false), ask(152, true), ask(153, true)],
            [Some(50), None, None, Some(153)]
        );
    }
}
