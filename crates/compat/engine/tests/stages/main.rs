//! The stages, driven in memory: as one pipeline, and as a cluster of partitions read in random order.

#![allow(clippy::unwrap_used, deprecated)]

mod budget;
mod cluster;
mod diversity;
mod filters;
mod fitted;
mod histograms;
mod inferences;
mod models;
mod partitions;
mod reports;
mod retrieval;
mod scenario;
mod silence;
mod subscriptions;
mod time;
mod tuning;
