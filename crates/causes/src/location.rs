//! Finds the members of a group that a move is confined to: one of them, or those with some labels.

use std::collections::BTreeMap;

use watchfire_types::Anomaly;

use crate::{Evidence, median};

/// The others have moved by at most this share of what the few have.
const ELSEWHERE: f64 = 0.5;
/// The two differ by at least this many standard errors.
const CONTRAST: f64 = 3.5;
/// No noise is less than this share of the level, and whole numbers under this many are taken for counts.
const LEAST_NOISE: f64 = 0.03;
const FEW: f64 = 1000.0;
/// With more values of labels than this in all, no pairs of them are tried.
const MAX_PAIRED: usize = 64;

/// One member's values of a metric, one for each step. NaN is none.
pub struct Member<'a> {
    pub name: &'a str,
    pub labels: Vec<(&'a str, &'a str)>,
    pub before: &'a [f64],
    pub after: &'a [f64],
}

/// Where a move is.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Location {
    pub entities: Vec<String>,
    /// They have these labels, and no other member has them all. Empty if there are none such.
    pub labels: BTreeMap<String, String>,
    /// How many members there are in all.
    pub among: usize,
    /// How much of the group's move is theirs.
    pub share: f64,
    /// Their mean before and since.
    pub levels: [f64; 2],
}

struct Moved<'a> {
    member: &'a Member<'a>,
    normal: f64,
    excess: f64,
}

/// `sign` is the way that the group's series has moved. `None` if the members have moved alike.
pub fn locate(members: &[Member<'_>], sign: f64) -> Option<Location> {
    let present = |values: &[f64]| Vec::from_iter(values.iter().copied().filter(|value| !value.is_nan()));
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    // A new member has no past, so it is held against what the others were.
    let typical = median(members.iter().filter_map(|member| median(present(member.before))))?;
    let (mut moved, mut noise) = (Vec::new(), Vec::new());
    for member in members.iter().filter(|member| member.after.last().is_some_and(|value| !value.is_nan())) {
        let (before, after) = (present(member.before), present(member.after));
        let normal = median(before.iter().copied()).filter(|_| before.len() >= 3).unwrap_or(typical);
        let squares = Vec::from_iter(before.iter().map(|value| (value - normal).powi(2)));
        noise.extend((squares.len() >= 3).then(|| mean(&squares) / after.len() as f64));
        moved.push(Moved { member, normal, excess: sign * (mean(&after) - normal) });
    }
    let noise = median(noise).unwrap_or(0.0) + (LEAST_NOISE * typical).powi(2);
    // A count varies more as it rises.
    let is_count = members
        .iter()
        .flat_map(|it| it.before.iter().chain(it.after))
        .all(|it| it.is_nan() || (it.fract() == 0.0 && *it < FEW));
    let chance = |level: f64| if is_count { level / members[0].after.len() as f64 } else { 0.0 };
    let (total, squares) =
        moved.iter().fold((0.0, 0.0), |(sum, squares), it| (sum + it.excess, squares + it.excess.powi(2)));

    let contrast = |inside: &[usize]| {
        let [count, others] = [inside.len(), moved.len() - inside.len()].map(|count| count as f64);
        let own = inside.iter().map(|&at| moved[at].excess).sum::<f64>() / count;
        let rest = (total - own * count) / others;
        let within = (squares - count * own * own - others * rest * rest).max(0.0) / (count + others - 2.0).max(1.0);
        let variance = noise.max((noise + within) / 2.0).max(chance(typical + total / (count + others)));
        let contrast = (own - rest) / (variance * (1.0 / count + 1.0 / others)).sqrt();
        (others > 0.0 && own > 0.0 && rest <= ELSEWHERE * own && contrast >= CONTRAST).then_some(contrast)
    };
    let scored =
        candidates(&moved).into_iter().filter_map(|(inside, labels)| Some((contrast(&inside)?, inside, labels)));
    let (_, inside, labels) = scored.reduce(|best, next| if next.0 > best.0 { next } else { best })?;
    let [normal, excess] = [|it: &Moved<'_>| it.normal, |it: &Moved<'_>| it.excess]
        .map(|part| inside.iter().map(|&at| part(&moved[at])).sum::<f64>() / inside.len() as f64);
    Some(Location {
        entities: inside.iter().map(|&at| moved[at].member.name.into()).collect(),
        labels: labels.into_iter().map(|(name, value)| (name.into(), value.into())).collect(),
        among: moved.len(),
        share: (excess * inside.len() as f64 / total.max(f64::MIN_POSITIVE)).min(1.0),
        levels: [normal, normal + sign * excess],
    })
}

/// Each set of members that a name, a label or two labels choose, with all labels that choose it in the fewest terms.
fn candidates<'a>(moved: &[Moved<'a>]) -> BTreeMap<Vec<usize>, Vec<(&'a str, &'a str)>> {
    let mut by_label = BTreeMap::<(&str, &str), Vec<usize>>::new();
    for (at, it) in moved.iter().enumerate() {
        it.member.labels.iter().for_each(|&label| by_label.entry(label).or_default().push(at));
    }
    let mut all = BTreeMap::from_iter((0..moved.len()).map(|at| (vec![at], Vec::new())));
    for (&label, inside) in &by_label {
        all.entry(inside.clone()).or_default().push(label);
    }
    let shared = Vec::from_iter(by_label.iter().filter(|(_, inside)| (2..moved.len()).contains(&inside.len())));
    for (at, (&first, inside)) in shared.iter().copied().enumerate().filter(|_| shared.len() <= MAX_PAIRED) {
        for (&second, others) in shared[at + 1..].iter().copied() {
            let both = Vec::from_iter(inside.iter().copied().filter(|at| others.binary_search(at).is_ok()));
            if both.len() > 1 {
                all.entry(both).or_insert(vec![first, second]);
            }
        }
    }
    all
}

impl Evidence {
    /// Notes that the move of its metric is confined so. The group's own series then speaks of those members alone.
    pub fn confine(&mut self, location: &Location) {
        let is_group = self.entity == Anomaly::ALL;
        if !is_group && !location.entities.contains(&self.entity) {
            return;
        }
        (self.slice, self.members) = (location.labels.clone(), (location.entities.len() as u32, location.among as u32));
        if let ([entity], true) = (&location.entities[..], is_group) {
            self.entity.clone_from(entity);
        }
        // A ratio is located by its errors, whose levels are not its own. A sum's would be those of one member.
        if is_group && !matches!(self.class, crate::Class::Errors | crate::Class::Traffic) {
            [self.deviation.normal, self.deviation.level] = location.levels;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Six members in two zones and three racks, with those levels after the onset.
    fn located(levels: [f64; 6]) -> Option<(Vec<String>, String)> {
        let (before, after) = ([10.0, 10.2, 9.8, 10.1], levels.map(|level| [level; 2]));
        let member = |at: usize| Member {
            name: ["a", "b", "c", "d", "e", "f"][at],
            labels: vec![("env", "prod"), ("rack", ["r0", "r1", "r2"][at / 2]), ("zone", ["x", "y"][at % 2])],
            before: if at == 5 { &[] } else { &before },
            after: &after[at],
        };
        let location = locate(&Vec::from_iter((0..6).map(member)), 1.0)?;
        Some((location.entities, watchfire_types::words::labels(&location.labels)))
    }

    #[test]
    fn a_move_is_confined_to_a_member_or_a_label_or_to_nothing() {
        let names = |names: &[&str]| Vec::from_iter(names.iter().map(|&name| name.to_owned()));
        assert_eq!(located([10.0, 10.0, 20.0, 10.0, 10.0, 10.0]), Some((names(&["c"]), String::new())));
        assert_eq!(located([11.0, 20.0, 11.0, 21.0, 11.0, 19.0]), Some((names(&["b", "d", "f"]), "zone=y".into())));
        assert_eq!(located([20.0, 22.0, 19.0, 21.0, 20.0, 24.0]), None);
        assert_eq!(located([10.0, 10.3, 10.0, 9.9, 10.0, 10.0]), None);
    }
}
