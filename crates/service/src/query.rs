//! A PromQL query as a user writes it, and the name that its series get.

use std::collections::BTreeMap;

/// They are followed by a list of labels.
const GROUPINGS: [&str; 6] = ["by", "without", "on", "ignoring", "group_left", "group_right"];

/// Made from `QUERY` or `NAME=QUERY`. It prints as the query.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    name: Option<String>,
    pub(crate) text: String,
}

impl From<&str> for Query {
    fn from(text: &str) -> Self {
        let (name, query) = named(text);
        Self { name: name.map(String::from), text: query.into() }
    }
}

impl std::fmt::Display for Query {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}

impl Query {
    /// Sets `__name__` among the labels of one of its series.
    pub(crate) fn name(&self, labels: &mut BTreeMap<String, String>) {
        let own = labels.entry("__name__".into()).or_insert_with(|| name_in(&self.text));
        self.name.iter().for_each(|name| own.clone_from(name));
    }
}

fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || "_:.".contains(c)
}

/// Parts `NAME=QUERY`. No query has a lone `=` after its first word.
fn named(text: &str) -> (Option<&str>, &str) {
    let is_named =
        |(name, query): &(&str, &str)| !name.is_empty() && name.chars().all(is_in_name) && !query.starts_with('=');
    text.split_once('=')
        .map(|(name, query)| (name.trim(), query))
        .filter(is_named)
        .map_or((None, text), |(name, query)| (Some(name), query))
}

/// A name for what a query computes: that of its first metric, without an ending that would make it a counter's.
fn name_in(query: &str) -> String {
    let mut rest = query;
    while let Some(start) = rest.find(|c| is_in_name(c) || c == '{') {
        let length = rest[start..].find(|c| !is_in_name(c)).unwrap_or(rest.len() - start);
        let (word, after) = (&rest[start..start + length], rest[start + length..].trim_start());
        let is_function =
            after.starts_with('(') || GROUPINGS.iter().any(|it| after.split([' ', '(']).next() == Some(it));
        if word.is_empty() {
            break;
        } else if GROUPINGS.contains(&word) {
            rest = after.split_once(')').map_or("", |(_, rest)| rest);
        } else if is_function || word.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            rest = after;
        } else {
            let stem = ["_total", "_count", "_sum", "_bucket"].iter().find_map(|ending| word.strip_suffix(ending));
            return stem.unwrap_or(word).into();
        }
    }
    "value".into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_computed_series_is_named_after_its_first_metric_or_as_the_user_says() {
        let cases = [
            ("rate(http_requests_total{code=\"500\"}[5m])", "http_requests"),
            ("sum by (job) (rate(errors_total[5m]))", "errors"),
            ("histogram_quantile(0.99, sum without(pod)(rate(latency_seconds_bucket[5m])))", "latency_seconds"),
            ("100 - avg(node_load1) by (job)", "node_load1"),
            ("sum({job=\"a\"})", "value"),
        ];
        assert_eq!(cases.map(|(query, _)| name_in(query)), cases.map(|(_, name)| name));
        assert_eq!(named("p99=max(x)"), (Some("p99"), "max(x)"));
        assert_eq!([named("up==0").0, named("up{job=\"a\"}").0], [None; 2]);
    }
}
