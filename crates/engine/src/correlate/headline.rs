//! An incident in one line: what is wrong, how much, since when, and after what.

use std::collections::BTreeSet;

use jiff::tz::TimeZone;
use watchfire_causes::{Evidence, how_much};
use watchfire_types::{Anomaly, Incident, Kind, Report, detectors, words};

use super::incident::Member;
use crate::alert::finding;

/// For those whose nearest report is that member's. `evidence` is the incident's, the likeliest cause first.
pub(super) fn headline(member: &Member, incident: &Incident, evidence: &[Evidence], zone: &TimeZone) -> String {
    let (report, others) = (member.report(), incident.groups.len().saturating_sub(1));
    let cause = incident.causes.first();
    let slice = cause.map(|cause| &cause.labels).filter(|labels| !labels.is_empty()).map(words::labels);
    let subject = subject(member, slice.is_some());
    if !member.is_firing() {
        return subject.reword(report);
    }
    let since = words::moment(report.start, incident.time, member.step.millis(), zone);
    let mut line = match measured(member, evidence) {
        Some(what) => format!("{}: {what}", subject.name),
        None => subject.reword(report),
    };
    line += &slice.as_ref().map(|slice| format!(" in {slice}")).unwrap_or_default();
    // "Reaches 100% in about 4 hours" has its own time.
    if report.anomalies.iter().all(|anomaly| anomaly.detector != detectors::TIME_TO_FULL) {
        line += &format!(" since {since}");
    }
    let is_own = cause.is_none_or(|cause| cause.group == report.group) || slice.is_some();
    if let Some(change) = cause.and_then(|cause| cause.change.as_ref()).filter(|_| is_own) {
        line += &format!(", after {}", change.phrase());
    }
    match cause {
        Some(cause) if !is_own => format!("{line}; the likely cause is in {}", cause.group),
        _ if others > 0 => format!("{line}; {} affected", words::count(others, "other service")),
        _ => line,
    }
}

/// Whose trouble a report is.
struct Subject {
    name: String,
    /// The report stands for so many members that it is its group's.
    is_promoted: bool,
}

fn subject(member: &Member, is_of_slice: bool) -> Subject {
    let (report, count) = (member.report(), 1 + member.report().other_entities);
    let is_promoted =
        count > 1 && 2 * count > i64::from(member.update.members) && member.update.notice.kind == Kind::Server;
    let name = match count {
        _ if is_promoted || is_of_slice || report.entity == Anomaly::ALL => report.group.clone(),
        1 => report.entity.clone(),
        _ => format!("{} and {}", report.entity, words::count(count - 1, "other")),
    };
    Subject { name, is_promoted: is_promoted && report.entity != Anomaly::ALL }
}

impl Subject {
    /// The report's own summary under this name.
    fn reword(&self, report: &Report) -> String {
        let Some(rest) =
            report.summary.strip_prefix(&report.entity).filter(|_| self.is_promoted || report.entity == Anomaly::ALL)
        else {
            return report.summary.clone();
        };
        let rest = if report.other_entities > 0 { rest.rsplit_once(" (").map_or(rest, |(rest, _)| rest) } else { rest };
        match rest.strip_prefix(" has ") {
            Some(rest) => format!("{}: {} members have {rest}", self.name, 1 + report.other_entities),
            None => format!("{}{rest}", self.name),
        }
    }
}

/// `errors 3 times as high`, if a host's anomaly is a plain move.
fn measured(member: &Member, evidence: &[Evidence]) -> Option<String> {
    let report = member.report();
    let open = || report.anomalies.iter().filter(|anomaly| anomaly.end.is_none());
    let is_plain = |anomaly: &Anomaly| anomaly.value.is_some() && finding(anomaly).is_none();
    let leading =
        report.anomalies.first().filter(|first| is_plain(first) && member.update.notice.kind == Kind::Server)?;
    if open().any(|anomaly| anomaly.value.is_none() || anomaly.detector == detectors::TIME_TO_FULL) {
        return None;
    }
    // What users feel heads the mail, and the cause follows.
    let own = evidence.iter().filter(|it| member.speaks_of(it) && it.finding.is_none());
    let mut own =
        own.filter_map(|it| Some((open().find(|anomaly| anomaly.metric == it.metric && is_plain(anomaly))?, it)));
    let best = own.clone().find(|(_, it)| it.class.is_felt()).or_else(|| own.next());
    let (anomaly, levels) = match best {
        Some((anomaly, it)) if anomaly.detector != detectors::PEERS => {
            (anomaly, (it.deviation.normal, it.deviation.level))
        }
        _ => best
            .map_or(Some(leading), |(anomaly, _)| Some(anomaly))
            .and_then(|it| Some((it, it.expected.zip(it.value)?)))?,
    };
    let (metric, mut how_much) = (&anomaly.metric, how_much(levels.0, levels.1));
    if ["up", "down"].contains(&&how_much[..]) {
        how_much += &format!(" to {}", words::quantity(levels.1, levels.1 - levels.0, metric));
    } else if anomaly.detector == detectors::PEERS {
        how_much += if how_much.ends_with("as high") { " as on its peers" } else { " than on its peers" };
    }
    let more = BTreeSet::from_iter(open().map(|other| &other.metric).filter(|other| *other != metric)).len();
    let more = if more > 0 { format!(" (and {})", words::count(more, "more metric")) } else { String::new() };
    Some(format!("{metric} {how_much}{more}"))
}
