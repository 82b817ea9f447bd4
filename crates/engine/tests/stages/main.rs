//! The stages, driven in memory: as one pipeline, and as a cluster of partitions read in random order.

#![allow(clippy::unwrap_used)]

mod backfill;
mod bounds;
mod budget;
mod calendar;
mod cluster;
mod counts;
mod derived;
mod diversity;
mod filters;
mod fitted;
mod fleet;
mod histograms;
mod incidents;
mod inferences;
mod joint;
mod models;
mod monitors;
mod on_call;
mod partitions;
mod quality;
mod reports;
mod resolutions;
mod retrieval;
mod scenario;
mod silence;
mod stored;
mod stragglers;
mod subscriptions;
mod time;
mod tuning;
