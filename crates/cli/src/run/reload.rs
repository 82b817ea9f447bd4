//! Reads the config again on SIGHUP. Rules, routes and channels change at once; the rest waits for a restart.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use prometheus::{IntGauge, Registry};
use toml::Table;

use super::Running;
use super::senders::Senders;
use crate::config::{ConfigFile, ServiceConfig};

const RELOADED: [&str; 13] = [
    "rule",
    "derived",
    "holidays",
    "route",
    "silence",
    "incidents",
    "delivery",
    "email",
    "webhook",
    "alertmanager",
    "pagerduty",
    "slack",
    "teams",
];

pub(super) struct Reloader<'a> {
    path: &'a Path,
    /// The config that the service started with.
    first: Table,
    is_good: IntGauge,
}

impl<'a> Reloader<'a> {
    pub(super) fn new(path: &'a Path, text: &str, metrics: &Registry) -> Result<Self> {
        let is_good =
            IntGauge::new("watchfire_config_reload_successful", "0 if the last reload was refused, and else 1.")?;
        metrics.register(Box::new(is_good.clone()))?;
        is_good.set(1);
        Ok(Self { path, first: text.parse()?, is_good })
    }

    pub(super) fn reload(&self, running: &Running) {
        let reloaded = self.attempt(running);
        self.is_good.set(reloaded.is_ok().into());
        match reloaded {
            Ok(waiting) if waiting.is_empty() => tracing::info!("reloaded the config"),
            Ok(waiting) => {
                tracing::warn!(keys = waiting.join(", "), "reloaded the config, but some changes need a restart")
            }
            Err(error) => {
                tracing::error!(cause = format!("{error:#}"), "cannot reload the config; the old one stays in force")
            }
        }
    }

    /// Gives the keys that have changed and are not reloaded.
    fn attempt(&self, running: &Running) -> Result<Vec<String>> {
        let file = ConfigFile::read(self.path)?;
        let table: Table = file.text().parse()?;
        let ServiceConfig { stream, destinations, .. } = file.service()?;
        let senders = Senders::senders(destinations, &running.url)?;
        running.service.reload(stream.engine, || running.senders.replace(senders))?;
        let keys: BTreeSet<&String> =
            table.keys().chain(self.first.keys()).filter(|key| !RELOADED.contains(&key.as_str())).collect();
        Ok(keys.into_iter().filter(|&key| table.get(key) != self.first.get(key)).cloned().collect())
    }
}
