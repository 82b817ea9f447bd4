//! Who hears of what, and how much of it in a day.

use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, Channel, Names};

use super::matcher::Candidate;
use crate::{Matcher, Patterns};

/// The people who hear of the entities that match its patterns and matchers.
/// `docs/reference/configuration.md` explains each setting.
#[derive(Clone, Debug, PartialEq, Persist)]
#[persist(v2::Route)]
#[non_exhaustive]
pub struct Route {
    /// What has been spent and sent is kept under this.
    pub name: String,
    pub group: Patterns,
    pub entity: Patterns,
    pub channels: Vec<Channel>,
    /// For a subscription, who gets its mail. Such a route does not keep a report from the default one.
    pub recipients: Vec<String>,
    /// Notices a day; `None` is no limit.
    pub budget: Option<u32>,
    pub min_rank: Option<f64>,
    /// In milliseconds.
    pub gather: i64,
    pub digest_after: Option<i64>,
    /// Whether a notice that clearly outranks all of its day goes out past the budget.
    #[persist(optional)]
    pub has_soft_budget: bool,
    #[persist(optional)]
    pub matchers: Vec<Matcher>,
    /// For a personal subscription, the metrics that it chooses.
    #[persist(optional)]
    pub metrics: Patterns,
    /// The route that hears of an incident which nobody acknowledges, and after how many milliseconds.
    pub escalation: Option<(String, i64)>,
    /// It hears of nothing but what is escalated to it.
    #[persist(optional)]
    pub is_for_escalations: bool,
}

impl Route {
    /// The name of the route for what no other matches.
    pub const DEFAULT: &str = watchfire_types::DEFAULT_ROUTE;

    /// Whether it takes one of a report's anomalies. A group's own series is taken for the sake of a `member`.
    fn takes(&self, anomalies: &[Candidate<'_>], member: Option<(&str, &Names)>) -> bool {
        let takes = |it: &Candidate<'_>| {
            let [group, entity] = it.names;
            self.group.matches(group)
                && (self.entity.matches(entity) || member.is_some_and(|(name, _)| self.entity.matches(name)))
                && (it.metric == Anomaly::EVERY || self.metrics.matches_metric(it.metric))
                && member.map_or_else(|| it.meets(&self.matchers), |member| it.meets_by(member, &self.matchers))
        };
        !self.is_for_escalations && anomalies.iter().any(takes)
    }
}

impl Default for Route {
    fn default() -> Self {
        Self {
            name: Self::DEFAULT.into(),
            group: Patterns::default(),
            entity: Patterns::default(),
            channels: Vec::new(),
            recipients: Vec::new(),
            // The eBay paper's.
            budget: Some(10),
            min_rank: None,
            gather: 60_000,
            digest_after: None,
            has_soft_budget: false,
            matchers: Vec::new(),
            metrics: Patterns::default(),
            escalation: None,
            is_for_escalations: false,
        }
    }
}

/// All routes.
#[derive(Clone, Debug, Default, PartialEq, Persist)]
#[persist(v2::Routes)]
#[non_exhaustive]
pub struct Routes {
    pub listed: Vec<Route>,
    /// For what no other matches.
    pub default: Route,
}

impl Routes {
    /// Whether any route has the channel.
    pub fn uses(&self, channel: Channel) -> bool {
        self.listed.iter().chain([&self.default]).any(|route| route.channels.contains(&channel))
    }

    /// Whether no route has any channel.
    pub fn are_mute(&self) -> bool {
        !Channel::ALL.into_iter().any(|channel| self.uses(channel))
    }

    /// The route of that name and its number. The default, which is 0, stands in for one that is gone.
    pub fn named(&self, name: &str) -> (usize, &Route) {
        (1..).zip(&self.listed).find(|(_, route)| route.name == name).unwrap_or((0, &self.default))
    }

    /// Those of a report with these anomalies.
    pub(crate) fn of(&self, anomalies: &[Candidate<'_>]) -> Vec<&Route> {
        let mut routes = Vec::from_iter(self.listed.iter().filter(|route| route.takes(anomalies, None)));
        routes.extend(routes.iter().all(|route| !route.recipients.is_empty()).then_some(&self.default));
        routes
    }

    /// Those of a group's default series: the routes that have all of its members, or else whoever has most claim.
    pub(crate) fn of_group(&self, anomalies: &[Candidate<'_>], members: &[(&str, &Names)]) -> Vec<&Route> {
        if members.is_empty() {
            return self.of(anomalies);
        }
        let has_all = |route: &&Route| members.iter().all(|&member| route.takes(anomalies, Some(member)));
        let mut routes = Vec::from_iter(self.listed.iter().filter(has_all));
        if routes.iter().all(|route| !route.recipients.is_empty()) {
            let configured = || self.listed.iter().filter(|route| route.recipients.is_empty());
            if members.iter().all(|&member| configured().any(|route| route.takes(anomalies, Some(member)))) {
                routes.extend(configured().filter(|route| members.iter().any(|&it| route.takes(anomalies, Some(it)))));
            } else {
                routes.push(&self.default);
            }
        }
        routes
    }
}
