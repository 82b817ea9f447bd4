//! What a metric's name says of its role, by the conventions of Prometheus, OpenTelemetry and Telegraf.
//!
//! This is the only place that looks at the words of a name. A name that says nothing has the role `other`.

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};
use watchfire_types::metric;

/// What a metric means for its service.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, Persist)]
#[persist(v2::Role)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    Errors,
    Latency,
    Traffic,
    Saturation,
    Availability,
    #[default]
    Other,
}

/// What a saturation is of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Resource {
    Processor,
    Memory,
    Disk,
    #[default]
    Unknown,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Unit {
    Percent,
    /// From 0 to 1.
    Fraction,
    /// How much is used, with no unit. It is taken for a share if its values allow that.
    Usage,
    Bytes,
    #[default]
    Unknown,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Convention {
    pub role: Role,
    pub resource: Resource,
    pub unit: Unit,
    /// It measures what is left, as idle time and free space do.
    pub is_headroom: bool,
    /// It is Prometheus's `up`, which is 1 while its target answers.
    pub is_probe: bool,
    /// It tells the time or an age, so a mean over members says only when they were replaced.
    pub is_clock: bool,
}

const ERRORS: &str = "error errors err errs fail fails failed failure failures 5xx exception exceptions timeouts drop \
    drops dropped rejected deadlocks";
const LATENCY: &str = "latency duration elapsed delay lag rtt await";
const TRAFFIC: &str = "request requests req reqs rps qps tps throughput traffic calls queries transactions xact \
    messages packets";
const NETWORK: &str = "network net receive transmit sent recv";
/// Beside a word for traffic, these say that it is no count of it.
const NOT_TRAFFIC: &str = "size resource active flight limit max sum time";
const AVAILABILITY: &str = "availability healthy success ready";
const PROCESSOR: &str = "cpu processor load load1 load5 load15 loadavg";
const MEMORY: &str = "memory mem heap rss swap";
const DISK: &str = "disk filesystem fs volume storage inodes";
const QUEUES: &str = "queue backlog pending saturation utilization utilisation util busy";
const USED: &str = "used usage utilization utilisation util rss resident working inuse";
const LEFT: &str = "free avail available idle";
const TRANSFER: &str = "io read reads write writes written";
const BYTES: &str = "bytes kb kib mb mib gb gib mbytes";
const PERCENT: &str = "percent percentage pct %";
const FRACTION: &str = "ratio fraction share";

/// The words of a name, in lower case. `%` is one, and a capital after a small letter starts one.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut is_small) = (String::new(), false);
    for c in name.chars() {
        if std::mem::replace(&mut is_small, c.is_lowercase()) && c.is_uppercase() {
            spaced.push(' ');
        }
        match c {
            '%' => spaced.push_str(" % "),
            _ => spaced.push(if c.is_alphanumeric() { c.to_ascii_lowercase() } else { ' ' }),
        }
    }
    spaced.split_whitespace().map(String::from).collect()
}

/// Whether its labels choose the failed requests of a family, as `code=503` does.
pub fn has_error_status(name: &str) -> bool {
    metric::labels(name).any(|(label, value)| {
        let is_status = ["code", "status"].iter().any(|ending| label.ends_with(ending));
        is_status && ((value.len() == 3 && value.starts_with('5')) || value.eq_ignore_ascii_case("error"))
    })
}

impl Convention {
    pub fn of(name: &str) -> Self {
        let words = words(metric::base(name));
        let is_in = |word: &String, list: &str| list.split(' ').any(|listed| listed == word);
        let has = |list: &str| words.iter().any(|word| is_in(word, list));
        let (is_counter, ending) = (metric::is_counter(name), |last: &[&str]| {
            words.len() >= last.len() && words[words.len() - last.len()..] == *last
        });
        let unit = [(PERCENT, Unit::Percent), (FRACTION, Unit::Fraction), (BYTES, Unit::Bytes), (USED, Unit::Usage)];
        let unit = unit.into_iter().find(|(list, _)| has(list)).map_or(Unit::Unknown, |(_, unit)| unit);
        let is_bare = words.iter().all(|word| [MEMORY, DISK, BYTES, PERCENT].iter().any(|list| is_in(word, list)));
        // Free memory shrinks to nothing by design, as the page cache grows.
        let is_left = has(LEFT) && !(has(MEMORY) && has("free"));
        let is_stock = !is_counter && !has(TRANSFER) && (has(USED) || is_left || is_bare);
        let is_percentile = words.iter().any(|word| word.strip_prefix('p').is_some_and(|n| n.parse::<u16>().is_ok()));
        let is_timed = has(LATENCY) || (has("response") && has("time")) || (is_percentile && has("ms seconds"));
        let is_share = matches!(unit, Unit::Percent | Unit::Fraction) || has("rate");
        // The count of a histogram of durations is that of its requests.
        let is_traffic = if is_timed {
            ending(&["count", "total"]) && has(TRAFFIC)
        } else {
            (has(TRAFFIC) && unit == Unit::Unknown && !has(NOT_TRAFFIC)) || (has(NETWORK) && unit == Unit::Bytes)
        };
        let (role, resource) = match () {
            () if is_timed && !is_counter => (Role::Latency, Resource::Unknown),
            () if has(ERRORS) && !is_timed || is_traffic && has_error_status(name) => (Role::Errors, Resource::Unknown),
            () if has(MEMORY) && is_stock => (Role::Saturation, Resource::Memory),
            () if has(DISK) && is_stock => (Role::Saturation, Resource::Disk),
            () if has(PROCESSOR) && !is_traffic => (Role::Saturation, Resource::Processor),
            () if has(QUEUES) && !is_counter => (Role::Saturation, Resource::Unknown),
            () if ending(&["up"])
                || has(AVAILABILITY) && !is_counter && (is_share || !has(TRAFFIC) && !has("count")) =>
            {
                (Role::Availability, Resource::Unknown)
            }
            () if is_traffic => (Role::Traffic, Resource::Unknown),
            () => (Role::Other, Resource::Unknown),
        };
        // An error rate is as often a share of requests as a count a second, and a mean suits both.
        let unit = if role == Role::Errors && is_share && unit != Unit::Percent { Unit::Fraction } else { unit };
        let is_idle = metric::labels(name).any(|(_, value)| is_in(&value.into(), LEFT));
        let is_clock = role == Role::Other && (has("uptime timestamp") || (has("start boot") && has("time")));
        let is_headroom = role == Role::Saturation && (is_left || is_idle);
        Self { role, resource, unit, is_headroom, is_probe: metric::base(name) == "up", is_clock }
    }

    pub fn is_share(self) -> bool {
        matches!(self.unit, Unit::Percent | Unit::Fraction)
    }

    /// The sign of a move that does harm; 0 if either may.
    pub fn harmful_sign(self) -> f64 {
        match self.role {
            Role::Saturation if self.is_headroom => -1.0,
            Role::Errors | Role::Latency | Role::Saturation => 1.0,
            Role::Traffic | Role::Availability => -1.0,
            Role::Other => 0.0,
        }
    }

    /// The value at which it is full. `highest` is the highest that it has had.
    pub fn full(self, highest: f64) -> Option<f64> {
        match self.unit {
            _ if self.is_headroom => Some(0.0),
            Unit::Percent => Some(100.0),
            Unit::Fraction => Some(1.0),
            Unit::Usage => [1.0, 100.0].into_iter().find(|&full| highest <= 1.01 * full),
            Unit::Bytes | Unit::Unknown => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn conventional_names_give_their_role_and_others_none() {
        let cases = [
            (
                Role::Errors,
                "errors http_request_errors_total http.server.error.count http_requests_total{code=503} error_pct",
            ),
            (
                Role::Latency,
                "latency_p99 p95_ms http.server.request.duration.p99 http_response_response_time responseTime",
            ),
            (
                Role::Traffic,
                "requests http_requests_total{code=200} http_request_duration_seconds_count_total net_bytes_recv",
            ),
            (
                Role::Saturation,
                "cpu node_load1 heap_mb disk_used node_filesystem_avail_bytes{mountpoint=/} queue_depth",
            ),
            (Role::Saturation, "container_memory_working_set_bytes node_memory_MemAvailable_bytes mem_used_percent"),
            (Role::Availability, "up pg_up success_pct probe_success request_success_rate"),
            (Role::Other, "value node_memory_Cached_bytes node_memory_MemFree_bytes node_disk_read_bytes_total uptime"),
            (
                Role::Other,
                "kube_pod_container_resource_requests http_request_duration_seconds_sum_total request_size_bytes",
            ),
        ];
        for (role, name) in cases.iter().flat_map(|(role, names)| names.split(' ').map(move |name| (role, name))) {
            assert_eq!(Convention::of(name).role, *role, "{name}");
        }
    }

    #[test]
    fn headroom_does_harm_by_falling_and_a_share_has_a_bound() {
        let signs = ["cpu_usage_idle", "node_cpu_seconds_total{cpu=0,mode=idle}", "cpu_usage_user", "up", "m1"];
        assert_eq!(signs.map(|name| Convention::of(name).harmful_sign()), [-1.0, -1.0, 1.0, -1.0, 0.0]);
        let full =
            [("disk_used", 0.5), ("disk_used", 50.0), ("disk_used", 5e3), ("disk_used_mb", 50.0), ("disk_free", 9.0)];
        let full = full.map(|(name, highest)| Convention::of(name).full(highest));
        assert_eq!(full, [Some(1.0), Some(100.0), None, None, Some(0.0)]);
    }
}
