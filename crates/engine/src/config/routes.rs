//! Who hears of what, and how much of it in a day.

use watchfire_state::{Persist, v2};
use watchfire_types::{Anomaly, Channel};

use crate::Patterns;

/// The people who hear of the entities that match both patterns. `docs/configuration.md` explains each setting.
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
}

impl Route {
    /// The name of the route for what no other matches.
    pub const DEFAULT: &str = watchfire_types::DEFAULT_ROUTE;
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

    pub(crate) fn of(&self, group: &str, entity: &str) -> Vec<&Route> {
        let matches = |route: &&Route| route.group.matches(group) && route.entity.matches(entity);
        let mut routes: Vec<&Route> = self.listed.iter().filter(matches).collect();
        routes.extend(routes.iter().all(|route| !route.recipients.is_empty()).then_some(&self.default));
        routes
    }

    /// Those of a group's default series: the routes that have all of its members, or else whoever has most claim.
    pub(crate) fn of_group(&self, group: &str, members: &[&str]) -> Vec<&Route> {
        let has_all = |route: &Route| !members.is_empty() && members.iter().all(|member| route.entity.matches(member));
        let listed = || self.listed.iter().filter(|route| route.group.matches(group));
        let mut routes = Vec::from_iter(listed().filter(|route| route.entity.matches(Anomaly::ALL) || has_all(route)));
        if routes.iter().all(|route| !route.recipients.is_empty()) {
            let configured = || listed().filter(|route| route.recipients.is_empty());
            let is_routed = |member: &&str| configured().any(|route| route.entity.matches(member));
            if !members.is_empty() && members.iter().all(is_routed) {
                routes.extend(configured().filter(|route| members.iter().any(|member| route.entity.matches(member))));
            } else {
                routes.push(&self.default);
            }
        }
        routes
    }
}
