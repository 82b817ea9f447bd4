//! What an owner wants to hear of their models or hosts (AlerTiger 3.3.2). It comes down to rules and a route.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};
use watchfire_types::{Channel, Kind, Time, content_id};

use crate::config::policy::is_watched_by_default;
use crate::{EntityView, Patterns, Quorum, Route, Rule, Settings};

const MAX_FEATURES: usize = 200;
const MAX_STATISTICS: usize = 10;
const MAX_RECIPIENTS: usize = 20;
const MAX_TEXT_BYTES: usize = 255;
/// How the names start of the statistics that are computed from raw inferences.
const COMPUTED: [&str; 10] = ["mean", "std", "p", "coverage", "nondefault_", "js", "distinct", "top_", "oe_", "ndcg"];

/// `docs/how-to/use-the-console.md` explains each field. What is empty or `None` is left to the config's rules.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Subscription)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Subscription {
    /// Both are patterns.
    pub group: String,
    pub entity: String,
    pub features: Vec<String>,
    pub statistics: Vec<String>,
    pub report_when: Option<Grouping>,
    pub severity: Option<f64>,
    pub duration: Option<u32>,
    pub concurrency: Option<f64>,
    pub traffic_ratio: Option<f64>,
    pub recipients: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sensitivity: Option<f64>,
    /// It only adds mail for its recipients, and leaves what others hear as it is.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[persist(optional)]
    pub personal: bool,
}

/// How many of the chosen series must be anomalous at once.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Persist)]
#[persist(v2::Grouping)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Grouping {
    Any,
    All,
    #[serde(untagged)]
    AtLeast(u32),
}

impl Subscription {
    /// It follows from the patterns, so that the same entities have one subscription only.
    pub fn id(&self) -> String {
        content_id(&["subscription", &self.group, &self.entity], Time(0))
    }

    /// Says which field is wrong, and how. The recipients' addresses are for the caller to check.
    pub fn check(&self) -> Result<(), String> {
        let texts = || {
            [&self.group, &self.entity]
                .into_iter()
                .chain(&self.features)
                .chain(&self.statistics)
                .chain(&self.recipients)
        };
        let is_share = |share: Option<f64>| share.is_none_or(|share| (0.0..=1.0).contains(&share));
        let [least, most] = Rule::SENSITIVITIES;
        let thresholds = [self.severity, self.concurrency, self.traffic_ratio, self.sensitivity];
        let has_thresholds = thresholds.iter().any(Option::is_some)
            || self.duration.is_some()
            || self.report_when.is_some_and(|grouping| grouping != Grouping::Any);
        let faults = [
            (self.group.is_empty(), "group: give a name, or a pattern such as *".into()),
            (self.entity.is_empty(), "entity: give a name, or a pattern such as *".into()),
            (
                texts().any(|text| !(1..=MAX_TEXT_BYTES).contains(&text.len())),
                format!("a name can have 1 to {MAX_TEXT_BYTES} bytes"),
            ),
            (self.features.len() > MAX_FEATURES, format!("features: there can be {MAX_FEATURES} at most")),
            (self.statistics.len() > MAX_STATISTICS, format!("statistics: there can be {MAX_STATISTICS} at most")),
            (
                self.statistics.iter().any(|name| name.contains(['*', '?', '.'])),
                "statistics: name each, such as mean or p99".into(),
            ),
            (self.recipients.len() > MAX_RECIPIENTS, format!("recipients: there can be {MAX_RECIPIENTS} at most")),
            (self.report_when == Some(Grouping::AtLeast(0)), "report_when: it must be any, all, or 1 or more".into()),
            (
                self.severity.is_some_and(|severity| !(0.0..1e6).contains(&severity)),
                "severity: it must be 0 or more".into(),
            ),
            (self.duration.is_some_and(|steps| !(1..=80).contains(&steps)), "duration: it must be from 1 to 80".into()),
            (
                self.sensitivity.is_some_and(|sensitivity| !(least..=most).contains(&sensitivity)),
                format!("sensitivity: it must be from {least} to {most}"),
            ),
            (!is_share(self.concurrency), "concurrency: it must be from 0 to 1".into()),
            (!is_share(self.traffic_ratio), "traffic_ratio: it must be from 0 to 1".into()),
            (
                self.personal && has_thresholds,
                "thresholds and grouping decide what is reported, so they need a subscription that is for everyone"
                    .into(),
            ),
            (self.personal && self.recipients.is_empty(), "recipients: name who is to get the mail".into()),
        ];
        faults.into_iter().find(|(is_wrong, _)| *is_wrong).map_or(Ok(()), |(_, cause)| Err(cause))
    }

    /// The metrics that it chooses; none if it chooses all.
    pub(crate) fn metrics(&self) -> Patterns {
        let of_feature =
            |feature: &str, statistic: &str| ["", "=*", "[*]"].map(|part| format!("{feature}{part}.{statistic}"));
        Patterns(match (&self.features[..], &self.statistics[..]) {
            ([], statistics) => statistics.iter().map(|statistic| format!("*.{statistic}")).collect(),
            (features, []) => {
                features.iter().flat_map(|name| of_feature(name, "*").into_iter().chain([name.clone()])).collect()
            }
            (features, statistics) => features
                .iter()
                .flat_map(|name| statistics.iter().flat_map(|statistic| of_feature(name, statistic)))
                .collect(),
        })
    }

    /// The series of an entity that it chooses. A model can gain a statistic that is asked for, so those count too.
    fn chosen(&self, entity: &EntityView) -> usize {
        let mut names = BTreeSet::from_iter(entity.series.iter().map(|series| series.metric.clone()));
        if entity.kind == Kind::Model {
            let features = Vec::from_iter(names.iter().filter_map(|name| Some(name.rsplit_once('.')?.0.to_owned())));
            let computed = self.statistics.iter().filter(|name| COMPUTED.iter().any(|start| name.starts_with(start)));
            names.extend(computed.flat_map(|name| features.iter().map(move |feature| format!("{feature}.{name}"))));
        }
        let metrics = self.metrics();
        names.iter().filter(|name| metrics.matches_metric(name)).count()
    }

    /// Refuses what could never report on any of these entities, which is more likely a slip than meant.
    pub fn check_against(&self, entities: &[EntityView]) -> Result<(), String> {
        let needed = if let Some(Grouping::AtLeast(count)) = self.report_when { count as usize } else { 1 };
        let Some(most) = entities.iter().map(|entity| self.chosen(entity)).max().filter(|&most| most < needed) else {
            return Ok(());
        };
        let cause = match &self.unknown(entities)[..] {
            _ if most > 0 => {
                format!("it takes {needed} of the chosen series at once, and no entity has more than {most}")
            }
            [] => "its entities have none of the chosen series".into(),
            unknown => format!("its entities have no {}. Check the spelling", unknown.join(" or ")),
        };
        Err(format!("it could never report: {cause}"))
    }

    /// The features and statistics that it names, and that none of these entities has a series of.
    pub(crate) fn unknown(&self, entities: &[EntityView]) -> Vec<String> {
        let is_unknown = |wanted: Self| {
            let metrics = wanted.metrics();
            !entities.iter().flat_map(|entity| &entity.series).any(|series| metrics.matches_metric(&series.metric))
        };
        let features =
            self.features.iter().filter(|&it| is_unknown(Self { features: vec![it.clone()], ..Self::default() }));
        let statistics =
            self.statistics.iter().filter(|&it| is_unknown(Self { statistics: vec![it.clone()], ..Self::default() }));
        features.chain(statistics).cloned().collect()
    }

    /// What may be a slip, in sentences, going by some of its entities.
    pub fn warnings(&self, entities: &[EntityView]) -> Vec<String> {
        if entities.is_empty() {
            return vec![format!("Nothing that is being watched matches {} / {}.", self.group, self.entity)];
        }
        let warning = |name: String| match self.features.contains(&name) {
            true => format!("There is no feature or metric {name}. Check the spelling."),
            false => format!("No series has the statistic {name} yet. If Watchfire knows it, it warms up from now."),
        };
        self.unknown(entities).into_iter().map(warning).collect()
    }

    fn scope(&self) -> [Patterns; 2] {
        [&self.group, &self.entity].map(|pattern| Patterns(vec![pattern.clone()]))
    }

    /// What it leaves out is still judged, so that it has a history and needs no warm-up when it is chosen again.
    fn rules(&self) -> Vec<Rule> {
        let [group, entity] = self.scope();
        if self.personal {
            // A rule that names a statistic has it watched.
            let statistics =
                Vec::from_iter(self.statistics.iter().filter(|name| !is_watched_by_default(name)).cloned());
            let metric = (!statistics.is_empty()).then(|| Self { statistics, ..self.clone() }.metrics());
            return Vec::from_iter(metric.map(|metric| Rule { group, entity, metric, ..Rule::default() }));
        }
        let rest =
            Rule { group, entity, metric: Patterns(vec!["*".into()]), subscribed: Some(false), ..Rule::default() };
        let Self { severity, duration, concurrency, traffic_ratio, sensitivity, .. } = *self;
        let report_when = self.report_when.map(|grouping| match grouping {
            Grouping::Any => Quorum::AtLeast(1),
            Grouping::All => Quorum::All,
            Grouping::AtLeast(count) => Quorum::AtLeast(count),
        });
        let chosen = Rule { metric: self.metrics(), subscribed: Some(true), report_when, ..rest.clone() };
        vec![rest, Rule { severity, duration, concurrency, traffic_ratio, sensitivity, ..chosen }]
    }

    pub(crate) fn route(&self, default: &Route) -> Route {
        let ([group, entity], name) = (self.scope(), format!("subscription {}/{}", self.group, self.entity));
        Route {
            name,
            group,
            entity,
            channels: vec![Channel::Email],
            recipients: self.recipients.clone(),
            metrics: if self.personal { self.metrics() } else { Patterns::default() },
            escalation: None,
            ..default.clone()
        }
    }
}

impl Settings {
    /// These with some subscriptions after their own rules. Where two overlap, the one with fewer wildcards wins.
    pub fn subscribed<'a>(&self, all: impl Iterator<Item = &'a Subscription>) -> Self {
        let (mut settings, mut all) = (self.clone(), Vec::from_iter(all));
        let fixed = |pattern: &str| (!pattern.contains(['*', '?']), pattern.replace(['*', '?'], "").len());
        all.sort_by_key(|subscription| (fixed(&subscription.entity), fixed(&subscription.group)));
        for subscription in all {
            settings.rules.extend(subscription.rules());
            if !subscription.recipients.is_empty() && self.routes.uses(Channel::Email) {
                settings.routes.listed.push(subscription.route(&self.routes.default));
            }
        }
        settings
    }
}
