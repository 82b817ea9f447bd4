//! Routes and silences from the config. They hold no address or secret, so a backtest can use them too.

use jiff::tz::TimeZone;
use watchfire_engine_core::{Matcher, Route, Routes, Silence};
use watchfire_types::{Channel, build};

use super::faults::Faults;
use super::layout;
use super::layout::{Delivery, Layout};

const MAX_NAME_BYTES: usize = 200;

pub(super) fn routes(layout: &Layout, faults: &mut Faults) -> Routes {
    let has_alertmanager = layout.alertmanager.is_some();
    let has_mail = layout.email.as_ref().is_some_and(|email| !email.to.0.is_empty());
    let has_webhook = layout.webhook.as_ref().is_some_and(|webhook| webhook.url.is_some());
    let default =
        build!(Route { channels: channels([has_mail, has_webhook, has_alertmanager]), has_soft_budget: true });
    let default = paced(default, &layout.delivery, "delivery", faults);
    let mut listed: Vec<Route> = Vec::new();
    for (number, written) in (1..).zip(&layout.route) {
        let at = format!("route[{number}]");
        let has_mail = written.to.as_ref().is_some_and(|to| !to.0.is_empty());
        if has_mail && layout.email.is_none() {
            faults.add(&format!("{at}.to"), "mail needs an [email] table");
        } else if written.alertmanager == Some(true) && !has_alertmanager {
            faults.add(&format!("{at}.alertmanager"), "it needs an [alertmanager] table");
        } else if written.to.is_none() && written.webhook.is_none() && !has_alertmanager {
            faults.add(&format!("{at}.to"), "a route needs `to` or `webhook`; write to = [] to tell nobody");
        }
        let is_taken = |name: &String| name == Route::DEFAULT || listed.iter().any(|route| route.name == *name);
        let name = written.name.clone().unwrap_or_else(|| {
            let name = made_up_name(written);
            if is_taken(&name) { format!("{name} #{number}") } else { name }
        });
        if written.name.is_some() && (is_taken(&name) || !(1..=MAX_NAME_BYTES).contains(&name.len())) {
            faults.add(
                &format!("{at}.name"),
                "each route needs a name of its own, of 1 to 200 bytes, and not \"default\"",
            );
        }
        let channels =
            channels([has_mail, written.webhook.is_some(), written.alertmanager.unwrap_or(has_alertmanager)]);
        let (group, entity) = (written.group.patterns(), written.entity.patterns());
        let layout::Route { budget, min_rank, gather, digest_after, .. } = *written;
        let route = build!(Route { name, group, entity, channels, ..default.clone() });
        listed.push(paced(route, &Delivery { budget, min_rank, gather, digest_after, max_age: None }, &at, faults));
    }
    build!(Routes { listed, default })
}

fn channels(are_on: [bool; 3]) -> Vec<Channel> {
    Channel::ALL.into_iter().filter(|&channel| are_on[channel as usize]).collect()
}

/// From the patterns, so that it stays the same when routes are added or moved.
fn made_up_name(route: &layout::Route) -> String {
    let [group, entity] =
        [&route.group, &route.entity].map(|list| if list.0.is_empty() { "*".into() } else { list.0.join(",") });
    format!("{group}/{entity}")
}

fn paced(route: Route, written: &Delivery, at: &str, faults: &mut Faults) -> Route {
    if written.gather.is_some_and(|wait| wait.0 > 3_600_000) {
        faults.add(&format!("{at}.gather"), "it can be 1h at most");
    }
    if written.min_rank.is_some_and(|rank| !rank.is_finite()) {
        faults.add(&format!("{at}.min_rank"), "it must be a finite number");
    }
    build!(Route {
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
        let matchers: Result<Vec<Matcher>, _> = written.matchers.0.iter().cloned().map(Matcher::try_from).collect();
        let matchers = faults.check(&key("matchers"), matchers);
        let start = faults.check(&key("start"), written.start.as_ref().map(|start| start.at(zone)).transpose());
        let end = written.end.as_ref().ok_or("this key is required".into()).and_then(|end| end.at(zone));
        let (end, comment) = (faults.check(&key("end"), end), written.comment.clone().unwrap_or_default());
        faults.check(&format!("silence[{number}]"), Silence::new(matchers?, start?, end?, comment))
    };
    (1..).zip(&layout.silence).filter_map(silence).collect()
}
