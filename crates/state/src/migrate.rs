//! Reads a record of an older version, one version at a time.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Kind, StateError};

/// A record that has an envelope, and how it follows from the version before.
pub trait Migrate: Serialize + DeserializeOwned {
    const KIND: Kind;
    /// One more than that of `Previous`.
    const VERSION: u8;
    type Previous: Readable;

    fn migrate(previous: Self::Previous) -> Result<Self, StateError>;
}

/// A record that can be had from a body of its own version, or of any before it.
pub trait Readable: Sized {
    /// Leaves in `body` what comes after the record.
    fn read(version: u8, body: &mut &[u8]) -> Result<Self, StateError>;
}

impl<R: Migrate> Readable for R {
    fn read(version: u8, body: &mut &[u8]) -> Result<Self, StateError> {
        match version.cmp(&R::VERSION) {
            std::cmp::Ordering::Less => R::migrate(R::Previous::read(version, body)?),
            std::cmp::Ordering::Equal => rmp_serde::from_slice(std::mem::take(body)).map_err(StateError::damaged),
            std::cmp::Ordering::Greater => Err(StateError::Version(version)),
        }
    }
}

/// What comes before a kind that format 1 did not have.
pub enum NoEarlier {}

impl Readable for NoEarlier {
    fn read(version: u8, _body: &mut &[u8]) -> Result<Self, StateError> {
        Err(StateError::Version(version))
    }
}

/// A record of format 1, where every chain of migrations ends.
pub struct Format1<R>(R);

impl<R: DeserializeOwned> Readable for Format1<R> {
    fn read(version: u8, body: &mut &[u8]) -> Result<Self, StateError> {
        if version != 1 {
            return Err(StateError::Version(version));
        }
        let record;
        (record, *body) = postcard::take_from_bytes(body)?;
        Ok(Self(record))
    }
}

impl<R: Serialize> Format1<R> {
    /// The record that has the same fields by name, and perhaps optional ones besides.
    pub(crate) fn by_name<Next: DeserializeOwned>(self) -> Result<Next, StateError> {
        let tagged = rmp_serde::to_vec_named(&self.0).map_err(StateError::damaged)?;
        rmp_serde::from_slice(&tagged).map_err(StateError::damaged)
    }
}
