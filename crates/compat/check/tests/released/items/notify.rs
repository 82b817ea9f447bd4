//! Every public item of `watchfire-notify`.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::Debug;
use std::str::FromStr;
use std::time::Duration;

use jiff::tz::TimeZone;
use watchfire_detectors::Step;
use watchfire_engine::{Point, SeriesId};
use watchfire_events::{Anomaly, Channel, Notice, Parcel, Secret};
use watchfire_notify::{
    Alertmanager, Destination, Email, Endpoint, Http, Mailbox, Page, PageRow, RenderError, Security, SendError, Sender,
    Smtp, TuningSection, Webhook,
};
use watchfire_rollout::{Curve, Verdict};

structs! {
    closed Alertmanager {
        urls: Vec<Endpoint>, http: Http, zone: TimeZone,
    }
    closed Http {
        timeout: Duration, login: Option<(String, Secret)>, ca: Option<Vec<u8>>,
    }
    closed Email {
        smtp: Smtp, from: Mailbox, to: BTreeMap<String, Vec<Mailbox>>, send_resolved: bool, timeout: Duration,
        zone: TimeZone,
    }
    closed PageRow<'static> {
        anomaly: &'static Anomaly, cells: Vec<String>,
    }
    open Smtp {
        security: Security, login: Option<(String, Secret)>, ca: Option<Vec<u8>>,
    }
    closed Webhook {
        urls: BTreeMap<String, Endpoint>, send_resolved: bool, http: Http, zone: TimeZone,
    }
}

enums! {
    Destination {
        Email(Box<Email>), Webhook(Webhook), Alertmanager(Alertmanager),
    }
    SendError {
        Passing(String), Deferred(String), Lasting(String),
    }
    Security {
        None, StartTls, Tls,
    }
}

bounds! {
    [Clone + Debug]
        Alertmanager, Http, Email, Destination, Webhook;
    [Clone + FromStr + Debug]
        Endpoint;
    [Debug + Error]
        RenderError;
    [Clone + Debug + PartialEq + FromStr]
        Mailbox;
    [Default]
        Page;
    [Sized]
        PageRow<'static>, Sender, TuningSection;
    [Debug + PartialEq + Eq + PartialOrd + Ord + Error]
        SendError;
    [Clone + Copy + Debug + PartialEq]
        Security;
    [Clone + Debug + FromStr]
        Smtp;
}

const _: fn(&Anomaly, &TimeZone) -> String = watchfire_notify::describe;
const _: fn(&Notice, &TimeZone) -> Result<String, RenderError> = watchfire_notify::letter;
const _: fn(&mut Page, &Point) = Page::add;
const _: fn(&mut Page, &Parcel) = Page::add_report;
const _: fn(&str, &Verdict, &[Curve], &TimeZone) -> Result<String, RenderError> = watchfire_notify::rollout_page;
const _: fn(&str, &Verdict, &[Curve], &TimeZone) -> Result<String, RenderError> = watchfire_notify::rollout_evidence;
const _: fn(Destination, &str) -> Result<Sender, String> = Sender::new;
const _: fn(&Sender) -> Channel = Sender::channel;
const _: fn(&str, String, Vec<Vec<String>>) -> TuningSection = TuningSection::new;
const _: fn(&str, &str, &[&str], &[TuningSection]) -> Result<String, RenderError> = watchfire_notify::tuning_page;

fn page_render(
    this: &Page,
    part1: [&str; 2],
    headings: &[&str],
    rows: &[PageRow<'_>],
    name: impl Fn(&SeriesId) -> String,
    zone: &TimeZone,
) -> Result<String, RenderError> {
    Page::render(this, part1, headings, rows, name, zone)
}

async fn sender_send(this: &mut Sender, parcel: &Parcel) -> Result<bool, SendError> {
    Sender::send(this, parcel).await
}

fn tuning_section_plot(
    this: &mut TuningSection,
    caption: String,
    part2: (Step, i64),
    steps: impl Iterator<Item = (f64, Option<watchfire_detectors::Verdict>)>,
    zone: &TimeZone,
) -> Result<(), RenderError> {
    TuningSection::plot(this, caption, part2, steps, zone)
}
