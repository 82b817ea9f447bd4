//! Routes and silences from the config. They hold no address or secret, so a backtest can use them too.

use jiff::tz::TimeZone;
use watchfire_engine_core::{Matcher, Recurrence, Route, Routes, Silence};
use watchfire_types::{Channel, build};

use super::faults::Faults;
use super::layout;
use super::layout::{Delivery, Layout};
use super::values::List;

const MAX_NAME_BYTES: usize = 200;
const USUAL_WAIT_MILLIS: i64 = 15 * 60_000;

pub(super) fn routes(layout: &Layout, faults: &mut Faults) -> Routes {
    let has_alertmanager = layout.alertmanager.is_some();
    let has_mail = layout.email.as_ref().is_some_and(|email| !email.to.0.is_empty());
    let has_webhook = layout.webhook.as_ref().is_some_and(|webhook| webhook.url.is_some());
    let [pagerduty, slack, teams] =
        [&layout.pagerduty.routing_key, &layout.slack.url, &layout.teams.url].map(Option::is_some);
    let own = channels([has_mail, has_webhook, has_alertmanager, pagerduty, slack, teams]);
    let default = build!(Route { channels: own, has_soft_budget: true });
    let default = paced(default, &layout.delivery, "delivery", faults);
    let mut listed: Vec<Route> = Vec::new();
    for (number, written) in (1..).zip(&layout.route) {
        let at = format!("route[{number}]");
        let has_mail = written.to.as_ref().is_some_and(|to| !to.0.is_empty());
        let [webhook, pagerduty, slack, teams] =
            [&written.webhook, &written.pagerduty, &written.slack, &written.teams].map(Option::is_some);
        if has_mail && layout.email.is_none() {
            faults.add(&format!("{at}.to"), "mail needs an [email] table");
        } else if written.alertmanager == Some(true) && !has_alertmanager {
            faults.add(&format!("{at}.alertmanager"), "it needs an [alertmanager] table");
        } else if written.to.is_none() && ![webhook, pagerduty, slack, teams, has_alertmanager].contains(&true) {
            faults.add(
                &format!("{at}.to"),
                "a route needs `to`, `webhook`, `pagerduty`, `slack` or `teams`; write to = [] to tell nobody",
            );
        }
        let is_taken = |name: &String| name == Route::DEFAULT || listed.iter().any(|route| route.name == *name);
        let name = written.name.clone().unwrap_or_else(|| {
            let name = made_up_name(written);
            if is_taken(&name) { format!("{name} #{number}") } else { name }
        });
        if written.name.is_some() && (is_taken(&name) || !(1..=MAX_NAME_BYTES).contains(&name.len()))
            || name.contains('\0')
        {
            faults.add(
                &format!("{at}.name"),
                "each route needs a name of its own, of 1 to 200 bytes, and not \"default\"",
            );
        }
        let alertmanager = written.alertmanager.unwrap_or(has_alertmanager);
        let channels = channels([has_mail, webhook, alertmanager, pagerduty, slack, teams]);
        let (group, entity) = (written.group.patterns(), written.entity.patterns());
        let matchers = matchers(&written.r#match, &format!("{at}.match"), faults).unwrap_or_default();
        let layout::Route { budget, min_rank, gather, digest_after, escalate_after, .. } = *written;
        let escalate_to = written.escalate_to.clone();
        let delivery = Delivery { budget, min_rank, gather, digest_after, max_age: None, escalate_to, escalate_after };
        listed.push(paced(
            build!(Route { name, group, entity, matchers, channels, ..default.clone() }),
            &delivery,
            &at,
            faults,
        ));
    }
    let mut routes = build!(Routes { listed, default });
    settle_escalations(&mut routes, faults);
    routes
}

/// Each entry can have several, with spaces between them.
pub(super) fn matchers(written: &List, key: &str, faults: &mut Faults) -> Option<Vec<Matcher>> {
    faults.check(key, Matcher::all_of(&written.0.join("\n")))
}

/// Checks where each route escalates to. A route that is escalated to, and chooses nothing itself, gets nothing else.
fn settle_escalations(routes: &mut Routes, faults: &mut Faults) {
    let all = Vec::from_iter([&routes.default].into_iter().chain(&routes.listed).cloned());
    let next =
        |route: &Route| all.iter().find(|to| route.escalation.as_ref().is_some_and(|(name, _)| *name == to.name));
    for (number, route) in all.iter().enumerate().filter(|(_, route)| route.escalation.is_some()) {
        let key = if number == 0 { "delivery.escalate_to".into() } else { format!("route[{number}].escalate_to") };
        if next(route).is_none_or(|to| to.channels.is_empty()) {
            faults.add(&key, "give the name of a route that has a channel");
        } else if std::iter::successors(next(route), |&to| next(to)).take(all.len()).any(|to| to.name == route.name) {
            faults.add(&key, "it leads back to this route");
        }
    }
    for route in &mut routes.listed {
        let chooses_nothing = route.group.0.is_empty() && route.entity.0.is_empty() && route.matchers.is_empty();
        route.is_for_escalations = chooses_nothing && all.iter().filter_map(next).any(|to| to.name == route.name);
    }
}

fn channels(are_on: [bool; Channel::ALL.len()]) -> Vec<Channel> {
    Channel::ALL.into_iter().filter(|&channel| are_on[channel as usize]).collect()
}

/// From the patterns, so that it stays the same when routes are added or moved.
fn made_up_name(route: &layout::Route) -> String {
    let [group, entity] =
        [&route.group, &route.entity].map(|list| if list.0.is_empty() { "*".into() } else { list.0.join(",") });
    [format!("{group}/{entity}")].into_iter().chain(route.r#match.0.clone()).collect::<Vec<_>>().join(" ")
}

fn paced(route: Route, written: &Delivery, at: &str, faults: &mut Faults) -> Route {
    if written.gather.is_some_and(|wait| wait.0 > 3_600_000) {
        faults.add(&format!("{at}.gather"), "it can be 1h at most");
    }
    if written.min_rank.is_some_and(|rank| !rank.is_finite()) {
        faults.add(&format!("{at}.min_rank"), "it must be a finite number");
    }
    if written.escalate_after.is_some_and(|wait| written.escalate_to.is_none() || wait.0 < 1000) {
        faults.add(&format!("{at}.escalate_after"), "it needs `escalate_to`, and must be 1s or more");
    }
    let wait = written.escalate_after.map_or(USUAL_WAIT_MILLIS, |wait| wait.0);
    build!(Route {
        escalation: written.escalate_to.clone().map(|to| (to, wait)),
        budget: written.budget.map_or(route.budget, |budget| budget.0),
        has_soft_budget: route.has_soft_budget && written.budget.is_none(),
        min_rank: written.min_rank.or(route.min_rank),
        gather: written.gather.map_or(route.gather, |wait| wait.0),
        digest_after: written.digest_after.map(|wait| wait.0).or(route.digest_after),
        ..route
    })
}

pub(super) fn silences(layout: &Layout, zone: &TimeZone, faults: &mut Faults) -> Vec<Silence> {
    let silence = |(number, written): (usize, &layout::Silence)| {
        let key = |name: &str| format!("silence[{number}].{name}");
        let matchers = matchers(&written.matchers, &key("matchers"), faults);
        let every =
            faults.check(&key("every"), written.every.as_ref().map(|it| Recurrence::parse(it, zone)).transpose());
        let start = faults.check(&key("start"), written.start.as_ref().map(|start| start.at(zone)).transpose());
        let endless = || written.every.as_ref().map(|_| Silence::ENDLESS).ok_or("this key is required".into());
        let end = written.end.as_ref().map_or_else(endless, |end| end.at(zone));
        let (end, comment) = (faults.check(&key("end"), end), written.comment.clone().unwrap_or_default());
        faults
            .check(&format!("silence[{number}]"), Silence::new(matchers?, start?, end?, comment))
            .zip(every)
            .map(|(it, every)| it.recurring(every))
    };
    (1..).zip(&layout.silence).filter_map(silence).collect()
}
