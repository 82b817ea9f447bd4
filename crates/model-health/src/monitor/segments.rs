//! A fault in one segment of the requests. Each segment is held against the whole in the same step, so that what moves
//! all of them, such as the weather, cancels out.

use watchfire_state::{Persist, v2};
use watchfire_types::Evidence;

use super::baseline::{FeatureBaseline, WEIGHT};
use super::symptoms::{Case, LEAST_STEPS, SHARED, Symptom, amount, missing};
use crate::description::{Description, FeatureDescription, Segment, Stat};

/// A feature keeps so many segments; past that, only those of the latest step.
const MAX_CONTRASTS: usize = 96;
/// The least move of a segment's share that is missing, and of its mean in deviations of the feature.
const LEAST_MOVES: [f64; 2] = [0.3, 0.3];
/// What is in no segment is known only as the difference from the whole, which is too noisy for a smaller share.
const LEAST_REST: f64 = 0.2;
/// The segment that has moved most counts as this many times its old level.
const GROWTH: f64 = 10.0;
const STATS: [Stat; 2] = [Stat::Missing, Stat::Mean];

/// Is given each value of one feature, with its share of the requests and how many times its old level it has. Gives
/// the values that the move is confined to.
pub type SliceSearch = fn(&[(&str, f64, f64)]) -> Vec<String>;

/// How far a segment is from the whole: in the share that is missing, and in the mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Persist)]
#[persist(v2::Contrast)]
pub(super) struct Contrast {
    steps: [u32; 2],
    mean: [f32; 2],
    /// The mean and the fading peak of its distance from that.
    spread: [f32; 2],
    peak: [f32; 2],
}

fn contrast(now: &FeatureDescription, cell: &[f32; 3], side: usize) -> f32 {
    cell[side] - now.stats[STATS[side]]
}

impl FeatureBaseline {
    pub(super) fn learn_segments(&mut self, now: &FeatureDescription, description: &Description) {
        for (segment, cell) in description.segments.iter().zip(&now.segments) {
            let own = self.contrasts.entry(segment.key()).or_default();
            for side in (0..2).filter(|&side| contrast(now, cell, side).is_finite()) {
                let distance = contrast(now, cell, side) - own.mean[side];
                if own.steps[side] > 0 {
                    own.spread[side] +=
                        (distance.abs() - own.spread[side]) * (1.0 / own.steps[side] as f32).max(WEIGHT);
                    own.peak[side] = distance.abs().max(own.peak[side] * (1.0 - WEIGHT / 4.0));
                }
                own.steps[side] = own.steps[side].saturating_add(1);
                own.mean[side] += distance * (1.0 / own.steps[side] as f32).max(WEIGHT);
            }
        }
        if self.contrasts.len() > MAX_CONTRASTS {
            self.contrasts.retain(|key, _| description.segments.iter().any(|segment| segment.key() == *key));
        }
    }
}

/// One segment of a feature, in one of [`STATS`].
struct Move<'a> {
    /// `None` for the rest of the requests.
    segment: Option<&'a Segment>,
    share: f64,
    value: f64,
    deviation: f64,
    /// How far it is from where it should be, and whether that is more than it ever strays.
    excess: f64,
    is_clear: bool,
}

impl Case<'_> {
    /// The symptom of the segments that a change is confined to. `only_rises` is for a measure of errors.
    pub(super) fn segment_symptom(
        &self,
        name: &str,
        description: &Description,
        search: SliceSearch,
        only_rises: bool,
    ) -> Option<Symptom> {
        let cells = Vec::from_iter(description.segments.iter().zip(&self.described.segments));
        let columns = || cells.chunk_by(|a, b| a.0.feature == b.0.feature).filter(|cells| cells[0].0.feature != name);
        let (deviation, is_steady) = (self.past.median(Stat::Deviation), self.is_steady());
        let is_mostly_at_rest = self.past.median(Stat::Pile) >= 0.5
            && (!is_steady || self.past.mean(Stat::Sharing).is_some_and(|sharing| sharing >= SHARED));
        let sides = if is_mostly_at_rest { 1 } else { 2 };
        (usize::from(only_rises)..sides).filter(|_| self.is_familiar).find_map(|side| {
            // A storm may well be in one place only. So a segment must be further off than the whole ever wanders.
            let wandering =
                self.past.usual(Stat::Mean).filter(|_| !is_steady).map_or(0.0, |means| 0.75 * means.width());
            let least = if side == 0 { LEAST_MOVES[0] } else { (LEAST_MOVES[1] * deviation).max(wandering) };
            let found = columns().filter_map(|cells| {
                let moves = self.moves(cells, side, least, description.rows as f64)?;
                let named = confine(&moves, least, search).filter(|named| self.is_rest_as_ever(&moves, named, side))?;
                let weight = |it: &Move<'_>| it.share * it.excess * it.excess;
                Some((moves.iter().filter(|it| it.is_clear).map(weight).sum::<f64>(), named, moves))
            });
            let (_, named, moves) = found.max_by(|a, b| a.0.total_cmp(&b.0))?;
            let Move { segment, value, excess, .. } = moves[named[0]];
            let values = Vec::from_iter(named.iter().filter_map(|&at| Some(&moves[at].segment?.value[..])));
            let (feature, usual) =
                (&segment.filter(|_| excess > 0.0 || (side == 1 && !only_rises))?.feature, value - excess);
            let what = if side == 0 {
                missing(value, usual.clamp(0.0, 1.0))
            } else {
                format!("has a mean of {}", amount(value, usual))
            };
            let [value, usual] = [value, usual].map(|x| if side == 0 { (1.0 - x).clamp(0.0, 1.0) } else { x });
            Some(Symptom {
                statistic: ["coverage", "mean"][side],
                evidence: Evidence::Shift,
                shown: STATS[side],
                value,
                usual,
                steps: if is_steady || (side == 0 && value < 0.1) || excess.abs() > 1.5 * least { 2 } else { 3 },
                words: format!("{what}, only where {feature} = {}", values.join(" or ")),
                segment: Some(format!("{feature}={}", values.join("|"))),
            })
        })
    }

    /// Whether the requests outside of the `named` moves are as all used to be. When a unit changes everywhere, the
    /// segments draw apart too, and one of them furthest.
    fn is_rest_as_ever(&self, moves: &[Move<'_>], named: &[usize], side: usize) -> bool {
        let rest = self.at(STATS[side]) - named.iter().map(|&at| moves[at].share * moves[at].excess).sum::<f64>();
        let widest = self.past.usual(Stat::Deviation).filter(|_| side == 1).map_or(f64::INFINITY, |it| 2.0 * it.most);
        let mut others = moves.iter().enumerate().filter(|(at, _)| !named.contains(at));
        self.past.usual(STATS[side]).is_some_and(|usual| usual.beyond(rest) < moves[named[0]].excess.abs() / 2.0)
            && !others.any(|(_, it)| it.share > 0.1 && it.deviation > widest)
    }

    /// Of one feature's segments. `None` if none of them has moved by `least`.
    fn moves<'a>(
        &self,
        cells: &[(&'a Segment, &[f32; 3])],
        side: usize,
        least: f64,
        rows: f64,
    ) -> Option<Vec<Move<'a>>> {
        let known = cells.iter().filter_map(|&(segment, cell)| {
            let own = self.past.contrasts.get(&segment.key()).filter(|own| own.steps[side] as usize >= LEAST_STEPS)?;
            let excess = f64::from(contrast(self.described, cell, side) - own.mean[side]);
            excess.is_finite().then_some((segment, cell, own, excess))
        });
        let known = Some(Vec::from_iter(known)).filter(|known| known.iter().any(|it| it.3.abs() > least / 4.0))?;
        // The rest has moved so that all add up to nothing.
        let rest = 1.0 - known.iter().map(|it| f64::from(it.0.share)).sum::<f64>();
        let of_rest = -known.iter().map(|it| f64::from(it.0.share) * it.3).sum::<f64>() / rest;
        let mut all = Vec::from_iter(
            known.iter().map(|it| (f64::from(it.0.share), it.3)).chain((rest > LEAST_REST).then_some((rest, of_rest))),
        );
        // What has not moved is where the whole used to be; or, if that wanders, where most requests are.
        let (is_steady, mut below) = (self.is_steady(), 0.0);
        all.sort_by(|a, b| a.1.total_cmp(&b.1));
        let middle = all.iter().find(|(share, _)| {
            below += share;
            below > 0.5
        })?;
        let still =
            if is_steady && all.len() == 2 { self.past.median(STATS[side]) - self.at(STATS[side]) } else { middle.1 };
        let moves = known.into_iter().map(|(segment, cell, own, excess)| {
            let (share, excess) = (f64::from(segment.share), excess - still);
            let spread = if side == 0 { 0.25 } else { f64::from(cell[2]) / 2.5 };
            let error = spread / (share * rows * if side == 0 { 1.0 } else { 1.0 - f64::from(cell[0]) }).sqrt();
            let noise = (1.25 * f64::from(own.spread[side])).max(error) * (1.0 + 6.0 / f64::from(own.steps[side]));
            let peak = f64::from(own.peak[side]) * if is_steady { 1.5 } else { 2.5 };
            let is_clear = excess.abs() > least.max(self.surprise() * noise).max(peak);
            Move {
                segment: Some(segment),
                share,
                value: cell[side].into(),
                deviation: cell[2].into(),
                excess,
                is_clear,
            }
        });
        let rest = Move {
            segment: None,
            share: rest,
            value: f64::NAN,
            deviation: 0.0,
            excess: of_rest - still,
            is_clear: false,
        };
        Some(Vec::from_iter(moves.chain((rest.share > LEAST_REST).then_some(rest))))
            .filter(|moves| moves.iter().any(|it| it.is_clear))
    }
}

/// The indices of the moves that hold the change, if there are any and the others are quiet.
fn confine(moves: &[Move<'_>], least: f64, search: SliceSearch) -> Option<Vec<usize>> {
    let largest = moves.iter().map(|it| it.excess.abs()).fold(0.0, f64::max);
    let keys = Vec::from_iter((0..moves.len()).map(|at| at.to_string()));
    let leaves =
        keys.iter().zip(moves).map(|(key, it)| (&key[..], it.share, 1.0 + GROWTH * (it.excess / largest).powi(2)));
    let named = Vec::from_iter(search(&Vec::from_iter(leaves)).iter().filter_map(|key| key.parse::<usize>().ok()));
    let others = || moves.iter().enumerate().filter(|(at, _)| !named.contains(at)).map(|(_, it)| it);
    let unrest = others().map(|it| it.share * it.excess.abs()).sum::<f64>() / others().map(|it| it.share).sum::<f64>();
    let is_confined =
        !named.is_empty() && named.iter().all(|&at| moves[at].is_clear && moves[at].excess.abs() > 4.0 * unrest);
    let is_confined = is_confined && unrest < least / 2.0 && others().all(|it| !it.is_clear);
    is_confined.then_some(named)
}
