//! Whether a feature varied in a step: from its tally, or from the statistics that a team sent.

use watchfire_types::words;

use crate::feature_step::{Behaviour, Type, Variety};
use crate::statistics::is_frequent;
use crate::tally::feature::FeatureTally;

/// With no deviation to go by, a mean is another if it is this many of its usual changes away.
const WOBBLES: f64 = 5.0;

/// `inferences` must be some.
pub(crate) fn of_tally(tally: &FeatureTally, inferences: u64) -> Behaviour {
    let (count, numbers) = (tally.present as f64, &tally.numbers.moments);
    let only = Type::ALL.into_iter().find(|&kind| tally.types[kind as usize] == tally.present);
    let constant = |words: String, value| Behaviour::Constant { words, value, count };
    let commonest = match only {
        _ if tally.present == 0 => return Behaviour::Empty { count: inferences as f64 },
        _ if tally.types == [0; _] => return constant("an empty list".into(), None),
        Some(Type::Number) if !numbers.varies() => return constant(words::number(numbers.least), Some(numbers.least)),
        Some(Type::Number) => tally.numbers.sketch.fullest(),
        Some(Type::Text) => match Vec::from_iter(&tally.categories)[..] {
            [(name, &count)] if is_frequent(count) => return constant(format!("{name:?}"), None),
            _ => tally.categories.values().copied().max().unwrap_or(tally.present / 2),
        },
        Some(Type::Vector) if !tally.norms.moments.varies() && !tally.dimensions.iter().any(|d| d.varies()) => {
            return constant(if tally.nondefault == 0 { "all zeros" } else { "one vector" }.into(), None);
        }
        _ => (tally.present - tally.nondefault).max(tally.present * 9 / 10),
    };
    let moments = Some(numbers).filter(|numbers| numbers.count > 0);
    Behaviour::Varies(Variety {
        mean: moments.map(|moments| moments.mean()),
        deviation: moments.map(|moments| moments.deviation()),
        coverage: count / inferences as f64,
        top_share: Some((commonest + 2) as f64 / (count + 2.0)),
        wobble: None,
    })
}

/// `of` gives a statistic by name. `earlier` is the mean of the step before, and its largest change of late.
pub(crate) fn of_statistics(
    of: impl Fn(&str) -> Option<f64>,
    traffic: Option<f64>,
    earlier: Option<[f64; 2]>,
) -> Behaviour {
    let (mean, coverage) = (of("mean"), of("coverage").unwrap_or(1.0).clamp(0.0, 1.0));
    let deviation = ["std", "stddev", "stdev", "sd"].into_iter().find_map(&of);
    let requests = traffic.unwrap_or(f64::INFINITY);
    let constant = |words, value| Behaviour::Constant { words, value, count: requests * coverage };
    let by_quartiles = of("p25").zip(of("p75")).filter(|(low, high)| low < high).map(|_| 0.75);
    let by_zeros = of("nondefault_coverage").map(|share| 1.0 - share / coverage).filter(|&zeros| zeros > 0.5);
    let top_share = of("top_share").or(by_quartiles).or(by_zeros);
    let varies = |wobble| Behaviour::Varies(Variety { mean, deviation, coverage, top_share, wobble });
    match (deviation, of("distinct"), mean.zip(earlier)) {
        _ if coverage == 0.0 => Behaviour::Empty { count: requests },
        (Some(deviation), ..) if deviation > 1e-12 * mean.unwrap_or(0.0).abs() => varies(None),
        (Some(_), ..) => constant(mean.map_or("one value".into(), words::number), mean),
        (_, Some(distinct), _) if distinct > 1.0 => varies(None),
        (_, Some(_), _) => constant("one value".into(), None),
        (.., Some((mean, [before, _]))) if mean == before => Behaviour::SameMean(mean),
        (.., Some((_, [_, wobble]))) => varies(Some(WOBBLES * wobble)),
        _ => Behaviour::Unknown,
    }
}
