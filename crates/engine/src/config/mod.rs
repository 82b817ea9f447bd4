//! What people set: the [`settings`] with their [`rules`] and [`routes`], and the [`controls`] that change at run time.
//! The rules that match a series add up to its [`policy`], over what its name says of its role.

pub(crate) mod bounds;
pub(crate) mod controls;
pub(crate) mod derived;
pub(crate) mod harm;
pub(crate) mod labels;
pub(crate) mod matcher;
pub(crate) mod policy;
pub(crate) mod ranking;
pub(crate) mod recurrence;
pub(crate) mod routes;
pub(crate) mod rules;
pub(crate) mod settings;
pub(crate) mod silence;
