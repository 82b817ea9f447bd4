//! Puts a record's readings together as observations: one for each entity and time.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::LazyLock;

use watchfire_types::metric::{BOUND_LABELS, STALE};
use watchfire_types::{Kind, MAX_METRICS, MAX_NAME_BYTES, Observation, Reason, Reject, Time, build};

use super::{Collected, Mapping, Selection, pods};

const MAX_READINGS: usize = 200_000;
const MAX_LABELS: usize = 128;
/// A name and its labels are cut to this, which leaves room for an ending, a hash and a bucket's bound.
const NAME_BYTES: usize = MAX_NAME_BYTES - 64;

/// node_exporter's counters that have no ending.
static UNMARKED_COUNTERS: LazyLock<Selection> = LazyLock::new(|| {
    let all = "vmstat_pg* vmstat_pswp* vmstat_oom_kill netstat_*_In* netstat_*_Out* netstat_*Opens netstat_*Errors \
        netstat_*_NoPorts netstat_Tcp_RetransSegs netstat_TcpExt_*";
    Selection::new(&Vec::from_iter(all.split(' ').map(|name| format!("node_{name}"))))
});

/// How a reading's value is meant.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum MetricType {
    Gauge,
    Counter,
    /// How many values were at most `bound`: since the start, or since the last sample.
    Bucket {
        bound: f64,
        is_delta: bool,
    },
}

impl MetricType {
    /// By Prometheus' conventions, for the formats that carry no types.
    pub(super) fn by_name(name: &str) -> Self {
        if ["_total", "_count", "_sum"].iter().any(|ending| name.ends_with(ending)) || UNMARKED_COUNTERS.has(name) {
            Self::Counter
        } else {
            Self::Gauge
        }
    }
}

/// Whose readings some labels are, and what is left of them for the metric's name.
pub(super) struct Place {
    owner: usize,
    qualifier: String,
    /// The label `le`, which has to come last.
    bound: Option<f64>,
    /// A metric of pods has these labels for a whole node.
    is_unwanted: bool,
}

impl Place {
    /// The same for two places whose readings would be of one series.
    pub(super) fn key(&self) -> (usize, String) {
        (self.owner, self.qualifier.clone())
    }
}

pub(super) struct Gatherer<'a> {
    pub(super) mapping: &'a Mapping,
    sent: Option<Time>,
    /// Each entity as an observation with no metrics; and its index by group, entity and labels.
    owners: Vec<Observation>,
    known: HashMap<Vec<String>, usize>,
    /// The index in `collected` for an owner and a time.
    open: HashMap<(usize, i64), usize>,
    pub(super) collected: Collected,
    readings: usize,
    faults: usize,
}

impl<'a> Gatherer<'a> {
    pub(super) fn new(mapping: &'a Mapping, sent: Option<Time>) -> Self {
        let (owners, known, open, collected) = Default::default();
        Self { mapping, sent, owners, known, open, collected, readings: 0, faults: 0 }
    }

    /// The time of a reading, or else that of its record.
    pub(super) fn time(&self, own: Option<Time>) -> Result<Time, Reject> {
        own.or(self.sent).ok_or_else(|| Reject::unreadable("it has no timestamp"))
    }

    /// `outer` are labels that can name the group and the entity, or describe the entity, but no metric.
    pub(super) fn place<T: AsRef<str>>(&mut self, own: &[(T, T)], outer: &[(T, T)]) -> Result<Place, Reject> {
        if own.len().max(outer.len()) > MAX_LABELS {
            return Err(Reject::new(Reason::Oversized, format!("a series has more than {MAX_LABELS} labels")));
        }
        let all = || outer.iter().chain(own).map(|(name, value)| (name.as_ref(), value.as_ref()));
        let find = |wanted: &String| all().find(|(name, value)| name == wanted && !value.is_empty());
        let [group, entity] = [&self.mapping.group, &self.mapping.entity].map(|labels| labels.iter().find_map(find));
        let described: Vec<_> = self.mapping.labels.iter().filter_map(find).collect();
        let group_name = group.map_or(&self.mapping.default_group[..], |label| label.1);
        let label = |wanted: &str| all().find(|(name, value)| *name == wanted && !value.is_empty()).map(|it| it.1);
        let is_of_pods = !self.mapping.pods.is_empty() && label("__name__").is_some_and(|it| self.mapping.pods.has(it));
        let pod = if is_of_pods { pods::owner(label) } else { None };
        let usual = [group_name, entity.map_or(group_name, |label| label.1)];
        let names = pod.as_ref().map_or(usual, |(workload, pod)| [&workload[..], pod]);
        let key = names.into_iter().chain(described.iter().flat_map(|&(name, value)| [name, value])).map(String::from);
        let key: Vec<String> = key.collect();
        let owner = match self.known.get(&key) {
            Some(&owner) => owner,
            None => {
                let mut owner = build!(Observation { group: names[0].into(), entity: names[1].into() });
                described.iter().try_for_each(|(name, value)| owner.push_label(name, value))?;
                owner.finish(Kind::Server, Some(Time(0)))?;
                self.known.insert(key, self.owners.len());
                self.owners.push(owner);
                self.owners.len() - 1
            }
        };
        let is_used = |label: &(&str, &str)| [group, entity].contains(&Some(*label)) || described.contains(label);
        let mut rest: Vec<_> = all().skip(outer.len()).filter(|label| !is_used(label) && !label.1.is_empty()).collect();
        rest.retain(|(name, _)| *name != "__name__" && !self.mapping.drop_labels.has(name));
        rest.retain(|(name, _)| !(is_of_pods && pods::is_of_the_pod(name)));
        rest.sort_unstable();
        let (mut qualifier, mut bound) = (String::new(), None);
        for (name, value) in rest {
            match (name == BOUND_LABELS[0]).then(|| value.parse::<f64>().ok()).flatten() {
                Some(number) => bound = Some(number),
                None => {
                    qualifier += &format!("{}{name}={}", if qualifier.is_empty() { "" } else { "," }, escaped(value))
                }
            }
        }
        Ok(Place { owner, qualifier, bound, is_unwanted: is_of_pods && pod.is_none() })
    }

    fn is_kept(&self, name: &str) -> bool {
        let Mapping { keep, drop, .. } = self.mapping;
        let whole = name.strip_suffix("_per_second");
        let family = ["_bucket", "_count", "_sum"].iter().find_map(|ending| whole.unwrap_or(name).strip_suffix(ending));
        let mut names = [name].into_iter().chain(whole).chain(family);
        // Prometheus' clients give a counter's start as a metric of its own.
        let is_wanted = if keep.is_empty() { !name.ends_with("_created") } else { names.clone().any(|n| keep.has(n)) };
        is_wanted && !names.any(|name| drop.has(name))
    }

    /// Takes one reading. One that is not a number is missing data, unless it is a stale marker.
    pub(super) fn add(
        &mut self,
        place: &Place,
        name: &str,
        metric_type: MetricType,
        time: Time,
        value: f64,
    ) -> Result<(), Reject> {
        self.readings += 1;
        if self.readings > MAX_READINGS {
            return Err(too_many());
        } else if name.is_empty() {
            return Err(Reject::unreadable("a metric has no name"));
        } else if !(value.is_finite() || value.to_bits() == STALE) || place.is_unwanted || !self.is_kept(name) {
            return Ok(());
        }
        let metric_type = match (metric_type, place.bound) {
            (MetricType::Bucket { .. }, _) => metric_type,
            (_, Some(bound)) if name.ends_with("_bucket") => MetricType::Bucket { bound, is_delta: false },
            _ if self.mapping.gauges.has(name) => MetricType::Gauge,
            _ if self.mapping.counters.has(name) => MetricType::Counter,
            _ => metric_type,
        };
        let series = metric(name, metric_type, place);
        if self.mapping.drop_series.has(&series) {
            return Ok(());
        }
        let (all, key) = (&mut self.collected.observations, (place.owner, time.0));
        let index = match self.open.get(&key).filter(|&&index| all[index].values.len() < MAX_METRICS) {
            Some(&index) => index,
            None => {
                let mut observation = self.owners[place.owner].clone();
                observation.finish(Kind::Server, Some(time))?;
                self.open.insert(key, all.len());
                all.push(observation);
                all.len() - 1
            }
        };
        all[index].push_metric(&series, value)?;
        all[index].values.last_mut().filter(|_| value.is_nan()).into_iter().for_each(|stale| *stale = value);
        Ok(())
    }

    /// Takes an observation that is whole.
    pub(super) fn add_whole(&mut self, observation: Observation) {
        self.collected.observations.push(observation);
    }

    /// Notes it if a part of the record could not be used, and goes on with the rest. `part` names it.
    pub(super) fn part(&mut self, result: Result<(), Reject>, part: impl FnOnce() -> String) -> Result<(), Reject> {
        if self.readings > MAX_READINGS {
            return Err(too_many());
        }
        if let Err(Reject { reason, detail, .. }) = result {
            self.faults += 1;
            self.collected.fault.get_or_insert_with(|| Reject::new(reason, format!("{}: {detail}", part())));
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<Collected, Reject> {
        let Collected { mut observations, mut fault, counts } = self.collected;
        if let Some(fault) = fault.take_if(|_| observations.is_empty()) {
            return Err(fault);
        }
        if let Some(Reject { detail, .. }) = &mut fault {
            let more = if self.faults > 1 { format!("and {} more; ", self.faults - 1) } else { String::new() };
            *detail += &format!(" ({more}the rest of the record was used)");
        }
        observations.sort_by_key(|observation| observation.time);
        Ok(Collected { observations, fault, counts })
    }
}

fn too_many() -> Reject {
    Reject::new(Reason::Oversized, format!("the record has more than {MAX_READINGS} samples"))
}

/// So that no two sets of labels read alike.
fn escaped(value: &str) -> String {
    value.replace('\\', "\\\\").replace(',', "\\,")
}

/// The name that the engine knows the reading by.
fn metric(name: &str, metric_type: MetricType, Place { qualifier, bound, .. }: &Place) -> String {
    let (stem, ending, bound) = match metric_type {
        MetricType::Bucket { bound, is_delta } => (
            name.strip_suffix("_bucket").unwrap_or(name),
            "_bucket",
            Some((BOUND_LABELS[usize::from(is_delta)], bound)),
        ),
        MetricType::Counter => {
            (name.strip_suffix("_total").unwrap_or(name), "_total", bound.map(|at| (BOUND_LABELS[0], at)))
        }
        // The engine would take this one for a counter.
        MetricType::Gauge => {
            (name, if name.ends_with("_total") { "_gauge" } else { "" }, bound.map(|at| (BOUND_LABELS[0], at)))
        }
    };
    let kept = &stem[..stem.floor_char_boundary(NAME_BYTES)];
    let mut labels = qualifier[..qualifier.floor_char_boundary(NAME_BYTES - kept.len())].to_owned();
    if kept.len() + labels.len() < stem.len() + qualifier.len() {
        let _ = write!(labels, "…{:016x}", xxhash_rust::xxh3::xxh3_64(format!("{stem}{{{qualifier}").as_bytes()));
    }
    if let Some((label, bound)) = bound {
        let _ = write!(labels, "{}{label}={:?}", if labels.is_empty() { "" } else { "," }, bound as f32);
    }
    let kept = kept.replace('{', "(");
    if labels.is_empty() { kept + ending } else { format!("{kept}{ending}{{{labels}}}") }
}
