//! A ranking in plain words.

use std::collections::{BTreeMap, BTreeSet};

use watchfire_types::{Anomaly, Cause, build, words};

use crate::ranking::{Entry, has_all};
use crate::{Class, Evidence, Ranking};

/// Another group with this share of the first one's score leaves the matter open.
const RIVAL: f64 = 0.92;

/// `3.2 times as high`, `40% higher` or `70% lower`; or `up` or `down`, where no ratio makes sense.
pub fn how_much(normal: f64, level: f64) -> String {
    let rounded =
        |number: f64| words::number(if number < 10.0 { (number * 10.0).round() / 10.0 } else { number.round() });
    match level / normal {
        ratio if normal <= 0.0 || !(0.0..1000.0).contains(&ratio) || (ratio - 1.0).abs() < 5e-4 => {
            if level > normal { "up" } else { "down" }.into()
        }
        ratio @ 1.95.. => format!("{} times as high", rounded(ratio)),
        ratio @ 1.0.. => format!("{}% higher", rounded(100.0 * (ratio - 1.0))),
        ratio => format!("{}% lower", rounded(100.0 * (1.0 - ratio))),
    }
}

impl Evidence {
    /// What the series did: `latency_ms is 4 times as high (48 ms, from 12 ms)`.
    pub fn movement(&self) -> String {
        let (metric, normal, level) = (&self.metric, self.deviation.normal, self.deviation.level);
        let [before, now] = [normal, level].map(|value| words::quantity(value, level - normal, metric));
        match &self.finding {
            _ if self.class == Class::Silence => "it has stopped sending data".into(),
            Some(finding) => format!("{metric} {finding}"),
            None if before == now => format!("{metric} has stayed at {now}"),
            None => format!("{metric} is {} ({now}, from {before})", how_much(normal, level)),
        }
    }
}

impl<'a> Ranking<'a> {
    /// The evidence, the likeliest cause first.
    pub fn evidence(&self) -> impl Iterator<Item = &'a Evidence> {
        self.entries.iter().map(|entry| entry.evidence)
    }

    /// The same as causes.
    pub fn causes(&self) -> impl Iterator<Item = Cause> {
        self.entries.iter().map(|entry| {
            let Evidence { group, entity, metric, .. } = entry.evidence;
            build!(Cause {
                group: group.clone(),
                entity: entity.clone(),
                metric: metric.clone(),
                labels: self.labels(entry.evidence),
                change: entry.change.cloned(),
                score: (1000.0 * entry.score / (entry.score + 1.0)).round() / 1000.0,
                reason: self.reason(entry),
            })
        })
    }

    /// The labels of one member say no more than its name does, unless other groups have the same.
    fn labels(&self, evidence: &Evidence) -> BTreeMap<String, String> {
        match &self.shared {
            Some((labels, _)) if has_all(&evidence.slice, labels) => labels.clone(),
            _ if evidence.members.0 > 1 => evidence.slice.clone(),
            _ => BTreeMap::new(),
        }
    }

    fn reason(&self, Entry { evidence, change, likeness, callee, caller, .. }: &Entry<'_>) -> String {
        let (mut reason, labels) = (evidence.movement(), self.labels(evidence));
        if !evidence.deviation.is_clear {
            return reason + ", which is within its usual range.";
        }
        match evidence.members {
            (1, all) if !labels.is_empty() => {
                reason += &format!(", in the one member of {all} with {}", words::labels(&labels));
            }
            (few, all) if !labels.is_empty() => {
                reason += &format!(", in the {few} of {all} members with {}", words::labels(&labels));
            }
            (1, all) => reason += &format!(", in this one of {all} members"),
            _ => {}
        }
        if let Some(change) = change {
            let lead = evidence.start.0 - change.time.0;
            let when = if lead < 60_000 { "right".into() } else { words::duration(lead / 60_000 * 60_000) };
            reason += &format!(", {when} after {}", change.phrase());
        }
        match (callee, caller) {
            (Some(callee), _) => reason += &format!("; it calls {callee}, which accounts for that"),
            (_, Some(caller)) => reason += &format!("; {caller} calls it, and nothing that it calls accounts for this"),
            _ => {}
        }
        if likeness.is_some_and(|likeness| likeness >= 0.8) {
            reason += "; its course is like the symptom's";
        }
        reason + "."
    }

    /// The likely cause in a sentence or two, or that nothing stands out.
    pub fn conclusion(&self) -> String {
        let clear = || self.entries.iter().filter(|entry| entry.evidence.deviation.is_clear);
        let (Some(first), Some(cause)) = (self.entries.first(), self.causes().next()) else {
            return "Nothing stands out as the cause.".into();
        };
        if !first.evidence.deviation.is_clear {
            let unlike = if self.has_symptom && clear().count() > 0 { " along with the symptom" } else { "" };
            return format!("Nothing stands out: no likely cause has moved clearly{unlike}.");
        }
        let groups = BTreeSet::from_iter(clear().map(|entry| &entry.evidence.group)).len();
        let rival = clear().find(|it| it.evidence.group != cause.group && it.score >= RIVAL * first.score);
        let is_symptom = first.evidence.class.is_felt() && cause.change.is_none() && first.caller.is_none();
        let reason = &cause.reason;
        match (&self.shared, rival) {
            (Some((labels, count)), _) if *labels == cause.labels => format!(
                "The likely cause is in {}: the trouble of {count} services is confined to it. In {}, {reason}",
                words::labels(labels),
                cause.group
            ),
            (_, Some(rival)) if cause.change.is_none() => format!(
                "No single cause stands out: {} and {} have moved about as much. In {}, {reason}",
                cause.group, rival.evidence.group, cause.group
            ),
            _ if groups == 1 && is_symptom && first.evidence.members.0 == 0 => {
                let owner = if cause.entity == Anomaly::ALL { &cause.group } else { &cause.entity };
                format!(
                    "No cause stands out beyond {owner} itself: no other service has moved with it, and no change is known."
                )
            }
            _ => format!(
                "The likely cause is in {}: {reason}",
                build!(Cause { labels: BTreeMap::new(), ..cause.clone() }).place()
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_is_a_factor_or_a_percentage_where_that_makes_sense() {
        let spoken = [(2.0, 6.4), (10.0, 14.0), (10.0, 3.0), (100.0, 99.5), (1.0, 24.4), (0.0, 5.0), (-1.0, -3.0)];
        let wanted = ["3.2 times as high", "40% higher", "70% lower", "0.5% lower", "24 times as high", "up", "down"];
        assert_eq!(spoken.map(|(normal, level)| how_much(normal, level)), wanted);
    }
}
