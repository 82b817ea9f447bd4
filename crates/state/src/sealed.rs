//! The frame of a model file: a line that names the format, its version, a checksum, and then the value.

use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use crate::StateError;

/// One kind of model file.
pub struct Format {
    pub first_line: &'static [u8],
    pub version: u8,
    /// For messages: the command that writes it, and what to do about a damaged one.
    pub writer: &'static str,
    pub cure: &'static str,
}

impl Format {
    /// The file's bytes.
    pub fn write(&self, value: &impl Serialize) -> Result<Vec<u8>, StateError> {
        let body = postcard::to_stdvec(value)?;
        Ok([self.first_line, &[self.version], &xxh3_64(&body).to_le_bytes(), &body].concat())
    }

    /// Reads what [`write`](Self::write) gave.
    pub fn read<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T, String> {
        let damaged = || format!("it is damaged or cut short; {}", self.cure);
        let foreign = || format!("it is not a file that `{}` wrote", self.writer);
        let rest = bytes.strip_prefix(self.first_line).ok_or_else(foreign)?;
        let (&[version, checksum @ ..], body) = rest.split_first_chunk::<9>().ok_or_else(damaged)?;
        if version != self.version {
            return Err(format!("it has format version {version}, which this release does not know"));
        } else if xxh3_64(body).to_le_bytes() != checksum {
            return Err(damaged());
        }
        postcard::from_bytes(body).map_err(|_| damaged())
    }
}
