//! The settings for rollout monitors, and the Prometheus endpoints that they may name.

use watchfire_service::{Prometheus, RolloutConfig};
use watchfire_types::build;

use super::layout;
use super::resolver::Resolver;

impl Resolver<'_> {
    pub(super) fn rollouts(&mut self, group: &str) -> RolloutConfig {
        let (layout, mut sources) = (self.layout, Vec::<Prometheus>::new());
        for (number, written) in (1..).zip(&layout.prometheus) {
            let at = format!("prometheus[{number}]");
            let source = self.prometheus(written, &at);
            if source
                .as_ref()
                .is_some_and(|source| source.name.is_empty() || sources.iter().any(|other| other.name == source.name))
            {
                self.faults.add(&format!("{at}.name"), "give each a name of its own");
            }
            sources.extend(source);
        }
        let written = &layout.rollout;
        if written.max_monitors.is_some_and(|count| count > 10_000) {
            self.faults.add("rollout.max_monitors", "it can be 10000 at most");
        }
        if written.max_age.is_some_and(|age| age.0 < 1000) {
            self.faults.add("rollout.max_age", "it must be at least 1s");
        }
        build!(RolloutConfig {
            events: self.name("rollout.events", &written.events, &format!("{group}-rollouts")),
            verdicts: self.name("rollout.verdicts", &written.verdicts, &format!("{group}-verdicts")),
            max_monitors: written.max_monitors.unwrap_or(100),
            max_age: written.max_age.map_or(7 * 86_400_000, |age| age.0),
            max_read: Some(written.max_read.map_or(128 << 20, |size| size.0)),
            sources,
        })
    }

    fn prometheus(&mut self, written: &layout::Prometheus, at: &str) -> Option<Prometheus> {
        let host_label = written.host_label.clone().unwrap_or("instance".into());
        if host_label.is_empty() || !host_label.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
            self.faults.add(&format!("{at}.host_label"), "use only letters, digits and _");
        }
        let url = self.url(at, &written.url, "http://prometheus.example.com:9090");
        let access = self.access(at, written.access(), url.as_ref().and_then(url::Url::host_str));
        let timeout = self.timeout(at, written.timeout, 20_000);
        Some(Prometheus {
            name: written.name.clone().unwrap_or("prometheus".into()),
            url: url?,
            access,
            host_label,
            rate_range: written.rate_range.map_or(120_000, |range| range.0),
            timeout,
        })
    }
}
