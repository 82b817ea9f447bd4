//! The blocking HTTP client for the schema registry and Prometheus.

use std::error::Error;
use std::time::Duration;

use reqwest::blocking::Client;

/// `ca` has further trusted certificates, as PEM.
pub(crate) fn client(timeout: Duration, ca: Option<&[u8]>) -> Result<Client, String> {
    let certificates = reqwest::Certificate::from_pem_bundle(ca.unwrap_or_default()).map_err(|error| causes(&error))?;
    let builder = certificates.into_iter().fold(Client::builder(), |builder, ca| builder.add_root_certificate(ca));
    builder.timeout(timeout).build().map_err(|error| causes(&error))
}

/// An error with all that lies behind it.
pub(crate) fn causes(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source()).map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
