//! The stages, driven in memory: as one pipeline, and as a cluster of partitions read in random order.

#![allow(clippy::unwrap_used)]

mod cluster;
mod filters;
mod partitions;
mod reports;
mod scenario;
mod silence;
mod time;
