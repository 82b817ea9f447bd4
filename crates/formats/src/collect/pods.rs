//! Whose a series of cAdvisor or kube-state-metrics is. Its `job` and `instance` name the exporter, and not the pod.

/// What Kubernetes makes the random parts of names of: no vowels, and no digits that look like any.
const RANDOM: &str = "bcdfghjklmnpqrstvwxz2456789";
/// These tell nothing apart within a pod.
const OF_THE_POD: [&str; 14] = [
    "namespace",
    "pod",
    "exported_namespace",
    "exported_pod",
    "job",
    "instance",
    "service",
    "endpoint",
    "metrics_path",
    "node",
    "uid",
    "image",
    "name",
    "prometheus",
];

/// The group and the entity, if the labels name a pod.
pub(super) fn owner<'a>(label: impl Fn(&str) -> Option<&'a str>) -> Option<(String, &'a str)> {
    // Without `honor_labels`, the plain ones are the exporter's own.
    let (namespace, pod) =
        label("exported_namespace").zip(label("exported_pod")).or(label("namespace").zip(label("pod")))?;
    Some((format!("{namespace}/{}", workload(pod)), pod))
}

pub(super) fn is_of_the_pod(label: &str) -> bool {
    OF_THE_POD.contains(&label)
}

/// By the way in which the controllers name their pods.
fn workload(pod: &str) -> &str {
    fn without(name: &str, is_ending: impl Fn(&str) -> bool) -> Option<&str> {
        name.rsplit_once('-').filter(|(_, ending)| is_ending(ending)).map(|(start, _)| start)
    }
    let is_random = |part: &str| part.chars().all(|c| RANDOM.contains(c));
    let is_number = |part: &str| part.parse::<u64>().is_ok();
    match without(pod, |ending| ending.len() == 5 && is_random(ending)) {
        // A ReplicaSet has its template's hash, and a CronJob's Job its minute.
        Some(owner) => {
            without(owner, |it| (6..=10).contains(&it.len()) && (is_random(it) || is_number(it))).unwrap_or(owner)
        }
        None => without(pod, is_number).unwrap_or(pod),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_pod_is_of_its_deployment_daemon_set_stateful_set_or_cron_job() {
        let pods = ["web-api-7d9f8c6b5d-x2k4q", "node-agent-x2k4q", "kafka-10", "backup-29450100-bq7zt", "debug-shell"];
        assert_eq!(pods.map(super::workload), ["web-api", "node-agent", "kafka", "backup", "debug-shell"]);
    }
}
