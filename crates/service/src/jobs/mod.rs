//! Threads that belong to no consumer group.

pub(crate) mod control;
pub(crate) mod tuning;
