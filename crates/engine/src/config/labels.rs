//! What a label's name says, by the conventions of Kubernetes, OpenTelemetry and Istio.

use watchfire_types::metric;

const VERSIONS: [&str; 5] =
    ["version", "service.version", "service_version", "app.kubernetes.io/version", "app_kubernetes_io_version"];
/// The last words of labels that part worlds, and of those that name something shared that can fail.
const ENVIRONMENTS: [&str; 4] = ["env", "environment", "cluster", "stage"];
const PLACES: [&str; 10] =
    ["zone", "az", "rack", "node", "nodename", "machine", "hypervisor", "switch", "datacenter", "dc"];
/// Those that too many have alike to mean anything.
const BROAD: [&str; 4] = ["region", "job", "namespace", "version"];
/// How the metrics of calls start, and their labels for the caller and the callee, the most telling first.
const CALLS: [(&str, &[[&str; 2]]); 2] = [
    ("traces_service_graph_request", &[["client", "server"]]),
    (
        "istio_",
        &[
            ["source_canonical_service", "destination_canonical_service"],
            ["source_app", "destination_app"],
            ["source_workload", "destination_workload"],
        ],
    ),
];

fn ends_with_one_of(label: &str, words: &[&str]) -> bool {
    let mut parts = label.rsplit(['_', '.', '/']).filter(|part| *part != "name" && *part != "id");
    parts.next().is_some_and(|last| words.contains(&last))
}

pub(crate) fn version<'a>(mut labels: impl Iterator<Item = (&'a str, &'a str)>) -> Option<&'a str> {
    labels.find(|(name, _)| VERSIONS.contains(name)).map(|(_, value)| value)
}

pub(crate) fn is_environment(label: &str) -> bool {
    ends_with_one_of(label, &ENVIRONMENTS)
}

pub(crate) fn is_place(label: &str) -> bool {
    ends_with_one_of(label, &PLACES)
}

pub(crate) fn is_broad(label: &str) -> bool {
    is_environment(label) || ends_with_one_of(label, &BROAD)
}

pub(crate) fn is_of_calls(metric: &str) -> bool {
    CALLS.iter().any(|(start, _)| metric.starts_with(start))
}

/// The caller and the callee that a series counts the calls of. The labels may be in its name, or be its entity's.
pub(crate) fn call<'a>(
    name: &'a str,
    of_entity: impl Iterator<Item = (&'a str, &'a str)> + Clone,
) -> Option<(String, String)> {
    let (_, pairs) = CALLS.iter().find(|(start, _)| name.starts_with(start))?;
    let value = |wanted: &str| {
        let (_, value) = metric::labels(name).chain(of_entity.clone()).find(|(label, _)| *label == wanted)?;
        (!["", "unknown"].contains(&value)).then(|| value.to_owned())
    };
    pairs.iter().find_map(|[caller, callee]| value(caller).zip(value(callee)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_are_read_from_a_service_graph_and_from_istio() {
        let of = |name| call(name, [("source_app", "pod")].into_iter()).map(|(from, to)| format!("{from}>{to}"));
        assert_eq!(of("traces_service_graph_request_total{client=web,server=db}").unwrap(), "web>db");
        let istio = "istio_requests_total{destination_app=cart,source_canonical_service=unknown}";
        assert_eq!((of(istio).unwrap(), of("requests{client=web,server=db}")), ("pod>cart".into(), None));
        assert!(is_place("k8s.node.name") && is_place("topology.kubernetes.io/zone") && !is_place("team"));
        assert!(is_environment("deployment.environment.name") && is_broad("service.version"));
    }
}
