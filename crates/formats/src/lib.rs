//! Reads and writes events in the formats that users have.
//!
//! Every input becomes an [`Observation`](watchfire_types::Observation): from [`json`], from [`avro`], from a
//! [`collect`]or such as Prometheus, or from a [`file`](mod@file). What cannot be read becomes a
//! [`Reject`](watchfire_types::Reject) that says why.

pub mod avro;
pub mod change;
pub mod collect;
pub mod file;
pub mod json;
pub mod protobuf;
