//! Statistics that a rule lists, and that no model has.

use watchfire_model_health::Metric;

use super::layout::Layout;

/// Those of raw inferences besides quantiles and performance, and the usual names of a team's own.
const KNOWN: &str = "coverage nondefault_coverage psi js mean std distinct top_share oe_ratio ndcg labels \
                     unmatched_labels count ratio min max sum median avg average variance var stddev stdev sd";

fn exists(pattern: &str) -> bool {
    let is_quantile = pattern.strip_prefix(['p', 'q']).is_some_and(|level| level.parse::<u16>().is_ok());
    let mut known = KNOWN.split(' ').chain(Metric::ALL.iter().map(|metric| metric.name));
    is_quantile || pattern.contains(['*', '?']) || known.any(|name| name == pattern)
}

/// Each with its key, and what to do.
pub(super) fn unknown(layout: &Layout) -> impl Iterator<Item = (String, String)> {
    (1..).zip(&layout.rule).flat_map(|(number, rule)| {
        rule.statistics.iter().flat_map(|list| &list.0).filter(|name| !exists(name)).map(move |name| {
            let own = format!("if a team sends one of its own by that name, write \"{name}*\"");
            (
                format!("rule[{number}].statistics"),
                format!("there is no statistic {name:?}; docs/reference/inferences.md lists them, and {own}"),
            )
        })
    })
}
