//! An anomaly, and the parts of a report that every channel shows, in plain words.

use std::collections::BTreeSet;

use jiff::tz::TimeZone;
use watchfire_types::{Anomaly, Evidence, Notice, Pattern, Report, ReportStatus, Time, words};

/// A moment as a person reads it, such as `Thu 1 Jan 2026, 14:05 CET`.
pub(crate) fn moment(time: Time, zone: &TimeZone) -> String {
    let local = time.timestamp().to_zoned(zone.clone());
    let format = if local.second() == 0 { "%a %-d %b %Y, %H:%M %Z" } else { "%a %-d %b %Y, %H:%M:%S %Z" };
    local.strftime(format).to_string()
}

pub(crate) fn badge(status: ReportStatus) -> &'static str {
    match status {
        ReportStatus::Firing => "Firing",
        ReportStatus::Updated => "Updated",
        ReportStatus::Resolved => "Resolved",
        other => other.name(),
    }
}

/// A group in brackets.
pub(crate) fn prefix(group: &str) -> String {
    format!("[{}]", if group == Anomaly::EVERY { "Watchfire" } else { group })
}

/// What is wrong, in one line.
pub(crate) fn summary(notice: &Notice) -> &str {
    if notice.headline.is_empty() { &notice.report.summary } else { &notice.headline }
}

/// The same after its group, which is then not named twice.
pub(crate) fn headline(notice: &Notice) -> String {
    let (group, summary) = (&notice.report.group, summary(notice));
    let rest = summary.strip_prefix(&format!("{group}: ")).filter(|_| !notice.headline.is_empty());
    words::one_line(&format!("{} {}", prefix(group), rest.unwrap_or(summary)))
}

/// The metric that a report was sent for. A model's anomalies change places as its cause is found, so there it is the
/// earliest.
pub(crate) fn main_metric(report: &Report) -> &str {
    let candidates = report.anomalies.iter().take(if report.model.is_some() { usize::MAX } else { 1 });
    candidates.min_by_key(|anomaly| (anomaly.start, &anomaly.id)).map_or(Anomaly::EVERY, |anomaly| &anomaly.metric)
}

/// The entities that a report stands for, each kind under its title.
pub(crate) fn others(report: &Report) -> Vec<(&'static str, String)> {
    let is_group = report.entity == Anomaly::ALL;
    let entities = |is_alike: bool| -> BTreeSet<&str> {
        // Diversity puts a member behind its group only for a move the same way.
        let peers = report.stands_for.iter().filter(|peer| (is_group || peer.correlation.is_some()) == is_alike);
        peers.map(|peer| peer.entity.as_str()).collect()
    };
    let alike = entities(true);
    let unlike = &entities(false) - &alike;
    let unlisted = report.other_entities as usize - alike.len() - unlike.len();
    let list = |names: BTreeSet<&str>| words::one_line(&Vec::from_iter(names).join(", "));
    let unlisted = if unlisted > 0 { format!("{unlisted}; see the filtered topic") } else { String::new() };
    let all = [("The same on", list(alike)), ("Anomalous in other ways", list(unlike)), ("Not listed", unlisted)];
    all.into_iter().filter(|(_, names)| !names.is_empty()).collect()
}

/// An anomaly in a sentence or two, with its severity.
pub fn describe(anomaly: &Anomaly, zone: &TimeZone) -> String {
    let text = Card::new(anomaly, zone).text;
    let has_severity = anomaly.note.is_none() && anomaly.lower.is_some();
    if has_severity { format!("{text} Severity {}.", words::number(anomaly.severity)) } else { text }
}

pub(crate) struct Card {
    pub(crate) title: String,
    pub(crate) text: String,
}

impl Card {
    pub(crate) fn new(anomaly: &Anomaly, zone: &TimeZone) -> Self {
        let since = moment(anomaly.start, zone);
        let when = match anomaly.end {
            None => format!("since {since}"),
            Some(end) if end == anomaly.start => format!("on {since}"),
            Some(end) => format!("from {since} to {}", moment(end, zone)),
        };
        if let Some(note) = &anomaly.note {
            let state = if anomaly.end.is_none() { "This has been so" } else { "This was so" };
            return Self {
                title: words::one_line(&anomaly.metric),
                text: words::one_line(&format!("{note} {state} {when}.")),
            };
        }
        let Anomaly { value: Some(value), expected: Some(expected), lower: Some(lower), upper: Some(upper), .. } =
            *anomaly
        else {
            let arrived = if anomaly.end.is_none() { "has arrived" } else { "arrived" };
            let title =
                if anomaly.metric == Anomaly::EVERY { "No data".into() } else { words::one_line(&anomaly.metric) };
            return Self { title, text: format!("Nothing {arrived} {when}.") };
        };
        let side = if value > expected { "above" } else { "below" };
        let state = match (anomaly.end, anomaly.pattern, anomaly.evidence) {
            (None, ..) => "It has been",
            (_, _, Evidence::Variance | Evidence::Flatline) => "It was",
            (_, Pattern::LevelShift, _) => "A level shift: it was",
            _ => "A spike: it was",
        };
        let [value, expected, lower, upper] =
            [value, expected, lower, upper].map(|n| words::quantity(n, upper - lower, &anomaly.metric));
        let range = if lower == upper { String::new() } else { format!(" (normal is {lower} to {upper})") };

        let worst = format!("At its worst it was {value}, where {expected} was expected{range}.");
        let what = match anomaly.evidence {
            Evidence::Variance => format!("much noisier than usual {when}."),
            Evidence::Flatline => format!("stuck at about {value} {when}."),
            Evidence::Shift => format!("{side} its earlier level {when}. {worst}"),
            Evidence::Drift => format!("drifting {side} its usual level {when}. {worst}"),
            Evidence::Shape => format!("{side} its usual course {when}. {worst}"),
            _ => format!("{side} its expected range {when}. {worst}"),
        };
        Self { title: words::one_line(&anomaly.metric), text: format!("{state} {what}") }
    }
}
