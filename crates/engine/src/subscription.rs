//! What an owner wants to hear of their models or hosts (AlerTiger 3.3.2). It comes down to rules and a route.

use serde::{Deserialize, Serialize};
use watchfire_state::{Persist, v2};
use watchfire_types::{Channel, Kind, Time, content_id};

use crate::{EntityView, Patterns, Quorum, Route, Rule, Settings};

const MAX_FEATURES: usize = 200;
const MAX_STATISTICS: usize = 10;
const MAX_RECIPIENTS: usize = 20;
const MAX_TEXT_BYTES: usize = 255;
/// How the names start of the statistics that are computed from raw inferences.
const COMPUTED: [&str; 10] = ["mean", "std", "p", "coverage", "nondefault_", "js", "distinct", "top_", "oe_", "ndcg"];

/// `docs/console.md` explains each field. What is empty or `None` is left to the config's rules.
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

    /// Refuses what would mute all of these entities for good, which is more likely a slip than meant. A model can
    /// gain a statistic that is asked for, so any that sounds like one passes.
    pub fn check_against(&self, entities: &[EntityView]) -> Result<(), String> {
        let (metrics, needed) =
            (self.metrics(), if let Some(Grouping::AtLeast(count)) = self.report_when { count } else { 1 });
        let is_computed = |name: &String| COMPUTED.iter().any(|start| name.starts_with(start));
        let could_report = |entity: &EntityView| {
            (entity.kind == Kind::Model && self.statistics.iter().any(is_computed))
                || entity.series.iter().filter(|series| metrics.matches_metric(&series.metric)).count()
                    >= needed as usize
        };
        if entities.is_empty() || entities.iter().any(could_report) {
            return Ok(());
        }
        Err(format!(
            "it could never report: it takes {needed} of the chosen series, and none of its entities has so many. Statistics are for models only"
        ))
    }

    fn scope(&self) -> [Patterns; 2] {
        [&self.group, &self.entity].map(|pattern| Patterns(vec![pattern.clone()]))
    }

    /// What it leaves out is still judged, so that it has a history and needs no warm-up when it is chosen again.
    fn rules(&self) -> [Rule; 2] {
        let [group, entity] = self.scope();
        let rest =
            Rule { group, entity, metric: Patterns(vec!["*".into()]), subscribed: Some(false), ..Rule::default() };
        let Self { severity, duration, concurrency, traffic_ratio, sensitivity, .. } = *self;
        let report_when = self.report_when.map(|grouping| match grouping {
            Grouping::Any => Quorum::AtLeast(1),
            Grouping::All => Quorum::All,
            Grouping::AtLeast(count) => Quorum::AtLeast(count),
        });
        let chosen = Rule { metric: self.metrics(), subscribed: Some(true), report_when, ..rest.clone() };
        [rest, Rule { severity, duration, concurrency, traffic_ratio, sensitivity, ..chosen }]
    }

    pub(crate) fn route(&self, default: &Route) -> Route {
        let ([group, entity], name) = (self.scope(), format!("subscription {}/{}", self.group, self.entity));
        Route {
            name,
            group,
            entity,
            channels: vec![Channel::Email],
            recipients: self.recipients.clone(),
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
