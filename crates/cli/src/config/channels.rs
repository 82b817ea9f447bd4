//! The delivery channels from the config, with their addresses and secrets.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::tz::TimeZone;
use watchfire_engine_core::{Route, Routes};
use watchfire_notify_core::{
    Alertmanager, BodyTemplate, Destination, Email, Endpoint, Http, Mailbox, PagerDuty, Security, Sender, Smtp, Webhook,
};
use watchfire_types::{Channel, build};

use super::layout;
use super::resolver::Resolver;
use super::values::{List, Millis, SecretSource};

/// Picks one of a route's keys.
type RouteKey = fn(&layout::Route) -> &Option<SecretSource>;

impl Resolver<'_> {
    /// Those that some route uses.
    pub(super) fn destinations(&mut self, routes: &Routes, zone: &TimeZone) -> Vec<Destination> {
        let layout = self.layout;
        let made = [
            layout.email.as_ref().and_then(|email| self.email(email, routes, zone)),
            self.webhook(routes, zone),
            layout.alertmanager.as_ref().and_then(|alertmanager| self.alertmanager(alertmanager, zone)),
            self.pagerduty(routes, zone),
            Some(Destination::Slack(self.chat(("slack", &layout.slack), |route| &route.slack, routes, zone))),
            Some(Destination::Teams(self.chat(("teams", &layout.teams), |route| &route.teams, routes, zone))),
        ];
        let checked = Channel::ALL.into_iter().zip(made).filter_map(|(channel, destination)| {
            let destination = destination.filter(|_| routes.uses(channel))?;
            self.faults.check(&format!("{}.ca_file", channel.name()), Sender::new(destination.clone(), ""))?;
            Some(destination)
        });
        checked.collect()
    }

    pub(super) fn timeout(&mut self, at: &str, written: Option<Millis>, default: i64) -> Duration {
        let timeout = written.map_or(default, |timeout| timeout.0);
        if !(100..=120_000).contains(&timeout) {
            self.faults.add(&format!("{at}.timeout"), "it must be from 100ms to 2m");
        }
        Duration::from_millis(timeout as u64)
    }

    fn mailboxes(&mut self, key: &str, list: &List) -> Vec<Mailbox> {
        list.0.iter().filter_map(|text| self.faults.check(key, text.parse())).collect()
    }

    fn smtp(&mut self, written: &layout::Email) -> Option<Smtp> {
        let (login, oauth) = match &written.oauth {
            None => (self.login("email", &written.username, &written.password), None),
            Some(oauth) => {
                if written.password.is_some() {
                    self.faults.add("email.oauth", "it takes the place of password; keep one of them");
                }
                let user = self.required("email.username", &written.username);
                let user = self.secret("email.username", user).map(|user| user.expose().to_owned());
                (None, user.zip(self.tokens("email.oauth", oauth)))
            }
        };
        let ca = self.certificates("email.ca_file", &written.ca_file);
        let security = written.tls.as_deref().and_then(|tls| {
            let known = [("none", Security::None), ("starttls", Security::StartTls), ("tls", Security::Tls)];
            let found = known.into_iter().find(|(name, _)| *name == tls);
            self.faults.check("email.tls", found.ok_or("choose \"starttls\", \"tls\" or \"none\"")).map(|found| found.1)
        });
        let url = self.required("email.smtp", &written.smtp);
        let url = self.secret("email.smtp", url)?;
        let mut smtp: Smtp = self.faults.check("email.smtp", url.expose().parse())?;
        (smtp.security, smtp.login, smtp.ca) = (security.unwrap_or(smtp.security), login.or(smtp.login), ca);
        (smtp.hello, smtp.oauth) = (written.hello.clone(), oauth);
        if written.hello.as_ref().is_some_and(|name| url::Host::parse(name).is_err() || !name.is_ascii()) {
            self.faults.add("email.hello", "write a host's name, such as \"watchfire.example.com\"");
        }
        Some(smtp)
    }

    fn email(&mut self, written: &layout::Email, routes: &Routes, zone: &TimeZone) -> Option<Destination> {
        let mut to = BTreeMap::from([(Route::DEFAULT.to_owned(), self.mailboxes("email.to", &written.to))]);
        for (number, (written, route)) in (1..).zip(self.layout.route.iter().zip(&routes.listed)) {
            let mailboxes = written.to.as_ref().map(|list| self.mailboxes(&format!("route[{number}].to"), list));
            to.extend(mailboxes.map(|mailboxes| (route.name.clone(), mailboxes)));
        }
        to.retain(|_, mailboxes| !mailboxes.is_empty());
        if !routes.uses(Channel::Email) {
            self.faults.add("email.to", "name at least one recipient, here or in a [[route]]");
        }
        let (timeout, smtp) = (self.timeout("email", written.timeout, 20_000), self.smtp(written));
        let from = self.required("email.from", &written.from).as_ref()?;
        let (from, send_resolved) = (self.faults.check("email.from", from.parse())?, written.send_resolved);
        Some(Destination::Email(Box::new(Email { smtp: smtp?, from, to, send_resolved, timeout, zone: zone.clone() })))
    }

    fn endpoint(&mut self, key: &str, source: &SecretSource) -> Option<Endpoint> {
        let url = self.faults.check(key, source.read(self.folder))?;
        self.faults.check(key, url.expose().parse())
    }

    /// What each route has for a channel, with its name and the key that it is under. `default` is under `table.key`.
    fn by_route<'a>(
        layout: &'a layout::Layout,
        ([table, key], default): ([&'a str; 2], &'a Option<SecretSource>),
        own: RouteKey,
        routes: &'a Routes,
    ) -> impl Iterator<Item = (String, String, &'a SecretSource)> {
        let listed = (1..).zip(layout.route.iter().zip(&routes.listed));
        let listed =
            listed.map(move |(number, (written, route))| (route, format!("route[{number}].{table}"), own(written)));
        let all = listed.chain([(&routes.default, format!("{table}.{key}"), default)]);
        all.filter_map(|(route, key, source)| Some((route.name.clone(), key, source.as_ref()?)))
    }

    fn urls(
        &mut self,
        table: &str,
        default: &Option<SecretSource>,
        own: RouteKey,
        routes: &Routes,
    ) -> BTreeMap<String, Endpoint> {
        let all = Self::by_route(self.layout, ([table, "url"], default), own, routes);
        all.filter_map(|(route, key, url)| Some((route, self.endpoint(&key, url)?))).collect()
    }

    fn chat(
        &mut self,
        (table, written): (&str, &layout::Chat),
        own: RouteKey,
        routes: &Routes,
        zone: &TimeZone,
    ) -> Webhook {
        let http = build!(Http { timeout: self.timeout(table, written.timeout, 10_000) });
        let (urls, send_resolved) =
            (self.urls(table, &written.url, own, routes), written.send_resolved.unwrap_or(true));
        Webhook { urls, send_resolved, http, zone: zone.clone() }
    }

    fn pagerduty(&mut self, routes: &Routes, zone: &TimeZone) -> Option<Destination> {
        let written = &self.layout.pagerduty;
        let all = Self::by_route(
            self.layout,
            (["pagerduty", "routing_key"], &written.routing_key),
            |it| &it.pagerduty,
            routes,
        );
        let keys = all.filter_map(|(route, key, source)| {
            let read = Some(self.faults.check(&key, source.read(self.folder))?).filter(|it| it.expose().len() == 32);
            Some((route, self.faults.check(&key, read.ok_or("an integration key has 32 characters"))?))
        });
        let keys = keys.collect();
        let url = written.url.as_ref().map_or(PagerDuty::URL.parse().ok(), |url| self.endpoint("pagerduty.url", url));
        let http = build!(Http { timeout: self.timeout("pagerduty", written.timeout, 10_000) });
        Some(Destination::PagerDuty(PagerDuty::new(url?, keys, http, zone.clone())))
    }

    fn webhook(&mut self, routes: &Routes, zone: &TimeZone) -> Option<Destination> {
        let (layout, unwritten) = (self.layout, layout::Webhook::default());
        let written = layout.webhook.as_ref().unwrap_or(&unwritten);
        let urls = self.urls("webhook", &written.url, |route| &route.webhook, routes);
        if layout.webhook.is_some() && !routes.uses(Channel::Webhook) {
            self.faults.add("webhook.url", "name a URL, here or as `webhook` in a [[route]]");
        }
        let access = self.access("webhook", written.access(), None);
        let http = build!(Http { timeout: self.timeout("webhook", written.timeout, 10_000), access });
        let send_resolved = written.send_resolved.unwrap_or(true);
        let webhook = Webhook { urls, send_resolved, http, zone: zone.clone() };
        Some(match written.template.clone().map(BodyTemplate::new) {
            Some(template) => Destination::Templated(webhook, self.faults.check("webhook.template", template)?),
            None => Destination::Webhook(webhook),
        })
    }

    fn alertmanager(&mut self, written: &layout::Alertmanager, zone: &TimeZone) -> Option<Destination> {
        let urls =
            written.urls.0.iter().filter_map(|url| self.faults.check("alertmanager.urls", url.parse())).collect();
        if written.urls.0.is_empty() {
            self.faults.add("alertmanager.urls", "name every instance, such as \"http://127.0.0.1:9093\"");
        }
        let http = build!(Http {
            timeout: self.timeout("alertmanager", written.timeout, 10_000),
            access: self.access("alertmanager", written.access(), written.urls.0.first().map(String::as_str)),
        });
        Some(Destination::Alertmanager(Alertmanager { urls, http, zone: zone.clone() }))
    }
}
