//! What a metric's name says. Labels that tell an entity's series apart follow it in braces: `io_total{device=sda}`.

/// The label that ends the name of a histogram's bucket, for counts since the start and for counts since the last sample.
pub(crate) const BOUND_LABELS: [&str; 2] = ["le", "delta_le"];

/// The name without its labels.
pub fn base(metric: &str) -> &str {
    metric.split_once('{').filter(|_| metric.ends_with('}')).map_or(metric, |(base, _)| base)
}

/// Whether it is named as Prometheus names a counter.
pub fn is_counter(metric: &str) -> bool {
    base(metric).ends_with("_total")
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
