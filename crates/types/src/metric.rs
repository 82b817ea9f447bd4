//! What a metric's name says. Labels that tell an entity's series apart follow it in braces: `io_total{device=sda}`.

/// The label that ends the name of a histogram's bucket, for counts since the start and for counts since the last
/// sample.
pub const BOUND_LABELS: [&str; 2] = ["le", "delta_le"];

/// The value by which Prometheus says that a series has ended. It is a NaN, so compare its bits.
pub const STALE: u64 = 0x7ff0_0000_0000_0002;

const RATIO: &str = "_ratio";

/// The name without its labels.
pub fn base(metric: &str) -> &str {
    metric.split_once('{').filter(|_| metric.ends_with('}')).map_or(metric, |(base, _)| base)
}

/// The name of the series that divides these errors by their requests.
pub fn ratio_of(errors: &str) -> String {
    let (base, labels) = errors.split_at(base(errors).len());
    format!("{base}{RATIO}{labels}")
}

/// The errors that [`ratio_of`] would have been given.
pub fn source_of(ratio: &str) -> Option<String> {
    let (base, labels) = ratio.split_at(base(ratio).len());
    Some([base.strip_suffix(RATIO)?, labels].concat())
}

/// The names and values of its labels. A comma in a value has a backslash before it.
pub fn labels(metric: &str) -> impl Iterator<Item = (&str, &str)> {
    let all = metric[base(metric).len()..].strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
    let mut is_escaped = false;
    let ends = move |c| {
        let was_escaped = std::mem::take(&mut is_escaped);
        is_escaped = c == '\\' && !was_escaped;
        c == ',' && !was_escaped
    };
    all.unwrap_or_default().split(ends).filter_map(|label| label.split_once('='))
}

/// Whether it is named as Prometheus names a counter.
pub fn is_counter(metric: &str) -> bool {
    base(metric).ends_with("_total")
}

/// The unit that ends its name, as it is written after a number. A quantile or a mean has the unit of what it is
/// of, and a counter is shown as a rate.
pub(crate) fn unit(metric: &str) -> &'static str {
    let is_summary = |word: &&str| {
        ["mean", "avg", "max", "min", "total"].contains(word)
            || word.strip_prefix('p').is_some_and(|rest| rest.parse::<u16>().is_ok())
    };
    let name = base(metric).to_ascii_lowercase();
    match (name.rsplit(['_', '.', ' ']).find(|word| !is_summary(word)).unwrap_or_default(), is_counter(metric)) {
        ("bytes", true) => " B a second",
        (_, true) | ("rps" | "qps", _) => " a second",
        ("ms" | "millis" | "milliseconds", _) => " ms",
        ("seconds", _) => " s",
        ("bytes", _) => " B",
        ("mb", _) => " MB",
        ("mib", _) => " MiB",
        ("gb", _) => " GB",
        ("gib", _) => " GiB",
        ("percent" | "pct", _) => "%",
        _ => "",
    }
}

/// A metric such as `latency_bucket{route=/,le=0.5}`: how many of a histogram's values were at most `bound`.
#[derive(Debug, PartialEq)]
pub struct Bucket<'a> {
    /// The histogram's name, and its other labels.
    pub family: &'a str,
    pub labels: &'a str,
    pub bound: f64,
    pub is_delta: bool,
}

impl<'a> Bucket<'a> {
    /// `None` for any other metric.
    pub fn of(metric: &'a str) -> Option<Self> {
        let (name, labels) = metric.strip_suffix('}')?.split_once('{')?;
        let (labels, last) = labels.rsplit_once(',').unwrap_or(("", labels));
        let (label, bound) = last.split_once('=').filter(|(label, _)| BOUND_LABELS.contains(label))?;
        let bound = bound.parse().ok().filter(|bound: &f64| !bound.is_nan())?;
        Some(Self { family: name.strip_suffix("_bucket")?, labels, bound, is_delta: label == BOUND_LABELS[1] })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_bucket_with_a_bound_at_its_end_is_one() {
        let bucket = Bucket { family: "wait", labels: "a=b,c=d", bound: f64::INFINITY, is_delta: false };
        assert_eq!(Bucket::of("wait_bucket{a=b,c=d,le=+Inf}"), Some(bucket));
        assert_eq!(Bucket::of("wait_bucket{delta_le=0.5}").map(|b| (b.labels, b.is_delta)), Some(("", true)));
        for other in ["wait{le=1}", "wait_bucket{role=1}", "wait_bucket{le=high}", "wait_bucket{le=NaN}", "wait_bucket"]
        {
            assert_eq!(Bucket::of(other), None, "{other}");
        }
        assert_eq!(["io_total{a=b}", "io_total", "io{a=b_total}"].map(is_counter), [true, true, false]);
    }
}
