//! The delivery channels from the config, with their addresses and secrets.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::tz::TimeZone;
use watchfire_engine_core::{Route, Routes};
use watchfire_notify_core::{
    Alertmanager, Destination, Email, Endpoint, Http, Mailbox, Security, Sender, Smtp, Webhook,
};
use watchfire_types::{Channel, build};

use super::layout;
use super::resolver::Resolver;
use super::values::{List, Millis, SecretSource};

impl Resolver<'_> {
    /// Those that some route uses.
    pub(super) fn destinations(&mut self, routes: &Routes, zone: &TimeZone) -> Vec<Destination> {
        let layout = self.layout;
        let made = [
            layout.email.as_ref().and_then(|email| self.email(email, routes, zone)),
            self.webhook(routes, zone),
            layout.alertmanager.as_ref().and_then(|alertmanager| self.alertmanager(alertmanager, zone)),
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

    fn webhook(&mut self, routes: &Routes, zone: &TimeZone) -> Option<Destination> {
        let (layout, unwritten) = (self.layout, layout::Webhook::default());
        let written = layout.webhook.as_ref().unwrap_or(&unwritten);
        let listed = (1..).zip(layout.route.iter().zip(&routes.listed));
        let listed =
            listed.map(|(number, (written, route))| (format!("route[{number}].webhook"), &written.webhook, route));
        let all = listed.chain([("webhook.url".into(), &written.url, &routes.default)]);
        let urls = all.filter_map(|(key, url, route)| Some((route.name.clone(), self.endpoint(&key, url.as_ref()?)?)));
        let urls = urls.collect();
        if layout.webhook.is_some() && !routes.uses(Channel::Webhook) {
            self.faults.add("webhook.url", "name a URL, here or as `webhook` in a [[route]]");
        }
        let access = self.access("webhook", written.access(), None);
        let http = build!(Http { timeout: self.timeout("webhook", written.timeout, 10_000), access });
        let send_resolved = written.send_resolved.unwrap_or(true);
        Some(Destination::Webhook(Webhook { urls, send_resolved, http, zone: zone.clone() }))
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
