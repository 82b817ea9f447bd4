//! The binary against a real Kafka broker, a real SMTP server, a real Alertmanager and another Kafka client.
//!
//! `scripts/test` sets those up and runs these tests. Plain `cargo test` lists them as ignored.

#![allow(clippy::unwrap_used)]

#[path = "../harness/mod.rs"]
mod harness;

mod access;
mod bad_input;
mod bounds;
mod channels;
mod collectors;
mod console;
mod console_faults;
mod doctor;
mod fleet;
mod formats;
mod halting;
mod incidents;
mod mail;
mod managed;
mod models;
mod offsets;
mod on_call;
mod operation;
mod prometheus;
mod recovery;
mod registry;
mod restore;
mod retrieval;
mod rollouts;
mod tuning;
mod tutorials;

use self::harness::{input, peers};
