//! One model's inferences in one step, in memory that does not grow with their number.
//!
//! Every part can be merged, and none depends on the order in which the inferences come.

pub(crate) mod feature;
pub(crate) mod sample;
mod sketch;

use foldhash::HashMap;
use watchfire_state::{Persist, v2};
use watchfire_types::{Classes, FeatureValue, Form, Names, Values};

use self::feature::FeatureTally;
use self::sample::Sample;
use crate::input::{Event, Request};
use crate::item::Item;
use crate::labels::StepLabels;

pub(crate) const MAX_FEATURES: usize = 2000;

#[derive(Default, Persist)]
#[persist(v2::Tally)]
pub(crate) struct Tally {
    pub(crate) inferences: u64,
    pub(crate) newest: i64,
    /// The time of the first inference.
    pub(crate) oldest: Option<i64>,
    pub(crate) features: Vec<Named>,
    pub(crate) score: FeatureTally,
    pub(crate) labels: StepLabels,
    pub(crate) sample: Sample,
    #[persist(skip)]
    by_name: HashMap<Box<[u8]>, usize>,
}

#[derive(Default, Persist)]
#[persist(v2::NamedTally)]
pub(crate) struct Named {
    pub(crate) name: String,
    pub(crate) tally: FeatureTally,
    /// The latest, with its time.
    pub(crate) importance: Option<(i64, f64)>,
    /// The number of the last inference that had it, so that a name that comes twice counts once.
    seen: u64,
}

impl Named {
    fn weigh(&mut self, importance: Option<(i64, f64)>) {
        if importance > self.importance {
            self.importance = importance;
        }
    }
}

impl Tally {
    /// Takes an inference or a label. Gives how many of its features were taken, and how many there was no room for.
    pub(crate) fn add(
        &mut self,
        event: &Event<'_>,
        request: &Request<'_>,
        names: &Names,
        threshold: f64,
        examples: bool,
    ) -> [u64; 2] {
        let classes = Classes::of(names, event.values);
        let item = Item::new(event.time, request, &classes);
        self.newest = self.newest.max(event.time);
        if request.form == Form::Label {
            self.labels.add_later(item);
            return [1, 0];
        }
        self.inferences += 1;
        self.oldest = Some(self.oldest.map_or(event.time, |oldest| oldest.min(event.time)));
        let score = classes.score.map(FeatureValue::Text).or(request.score.map(FeatureValue::Number));
        self.score.add(score.unwrap_or(FeatureValue::Missing));
        if examples {
            self.sample.offer(event, request, (item.hash(), item.miss()), names);
        }
        self.labels.add_scored(item, threshold);
        let ([mut taken, mut refused], mut next) = ([0; 2], 0);
        for (place, (name, value)) in names.iter_bytes().zip(Values(event.values)).enumerate().skip(classes.count) {
            // Most producers send their features in the same order every time.
            let guess = self.features.get(next).filter(|named| named.name.as_bytes() == name).map(|_| next);
            let Some(index) = guess.or_else(|| self.find(name)) else {
                refused += 1;
                continue;
            };
            let named = &mut self.features[index];
            if std::mem::replace(&mut named.seen, self.inferences) != self.inferences {
                named.tally.add(value);
            }
            if let Some(importance) = event.statistics.get(place).and_then(|statistic| statistic.importance) {
                named.weigh(Some((event.time, importance)));
            }
            (taken, next) = (taken + 1, index + 1);
        }
        [taken, refused]
    }

    /// The index of a feature, which is added if it is new and there is room.
    fn find(&mut self, name: &[u8]) -> Option<usize> {
        if self.by_name.len() != self.features.len() {
            self.by_name =
                self.features.iter().enumerate().map(|(at, named)| (named.name.as_bytes().into(), at)).collect();
        }
        self.by_name.get(name).copied().or_else(|| {
            let index = Some(self.features.len()).filter(|&count| count < MAX_FEATURES)?;
            self.features.push(Named { name: std::str::from_utf8(name).ok()?.into(), ..Named::default() });
            self.by_name.insert(name.into(), index);
            Some(index)
        })
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.oldest = self.oldest.into_iter().chain(other.oldest).min();
        (self.inferences, self.newest) = (self.inferences + other.inferences, self.newest.max(other.newest));
        for named in &other.features {
            if let Some(own) = self.find(named.name.as_bytes()).map(|index| &mut self.features[index]) {
                own.tally.merge(&named.tally);
                own.weigh(named.importance);
            }
        }
        self.score.merge(&other.score);
        self.labels.merge(other.labels);
        self.sample.merge(other.sample);
    }
}
