//! A report's summary, and the reasons for sending it, in plain words.

use std::collections::BTreeSet;

use watchfire_types::{Anomaly, Evidence, Pattern, Report, Resolution, Step, detectors, words};

use crate::messages::signal::{AnomalyUpdate, Outcome};

/// One sentence on a report's anomalies, which come with its subject first. `others` is how many other entities it
/// stands for, and `peer_level` says which of those has a new level.
pub(super) fn summary(
    updates: &[&AnomalyUpdate],
    resolution: Option<Resolution>,
    others: usize,
    peer_level: Option<&str>,
) -> String {
    let is_listed = |(place, update): &(usize, &&AnomalyUpdate)| {
        *place == 0 || resolution.is_some() || update.anomaly.end.is_none()
    };
    // A metric or a model's feature counts once, and its first anomaly speaks for it.
    let mut seen = BTreeSet::new();
    let listed = updates.iter().enumerate().filter(is_listed).map(|(_, update)| &update.anomaly);
    let subjects =
        Vec::from_iter(listed.filter(|anomaly| seen.insert(anomaly.feature.as_ref().unwrap_or(&anomaly.metric))));
    let own = match resolution {
        None => trouble(updates, &subjects),
        Some(resolution) => ending(updates, &subjects, resolution, peer_level),
    };
    match others {
        0 => own,
        _ if subjects[0].entity == Anomaly::ALL => format!("{own} (on {})", words::count(others, "member")),
        1 => format!("{own} (and 1 other)"),
        _ => format!("{own} (and {others} others)"),
    }
}

fn sender(anomaly: &Anomaly) -> String {
    match (&anomaly.group[..], &anomaly.entity[..]) {
        (Anomaly::EVERY, source) => format!("The source {source}"),
        (group, Anomaly::ALL) => format!("All of {group}"),
        (_, entity) => entity.into(),
    }
}

fn is_silence(anomaly: &Anomaly) -> bool {
    anomaly.pattern == Pattern::NoData && anomaly.metric == Anomaly::EVERY
}

fn trouble(updates: &[&AnomalyUpdate], subjects: &[&Anomaly]) -> String {
    let open = || updates.iter().map(|update| &update.anomaly).filter(|anomaly| anomaly.end.is_none());
    let (main, metrics, is_one) = (subjects[0], list(subjects), subjects.len() == 1);
    let (entity, are_all) = (&main.entity, |evidence| subjects.iter().all(|anomaly| anomaly.evidence == evidence));
    let verb = if is_one { "is" } else { "are" };
    if open().any(is_silence) || subjects.iter().all(|anomaly| is_silence(anomaly)) {
        return format!("{} has stopped sending data", sender(main));
    } else if let Some(Anomaly { metric, note: Some(note), .. }) =
        open().find(|it| it.detector == detectors::TIME_TO_FULL)
    {
        let full = format!("{entity}: {metric} {}", filling(note));
        return match &Vec::from_iter(subjects.iter().copied().filter(|other| other.metric != *metric))[..] {
            [] => full,
            others => format!("{full}, with trouble in {} too", list(others)),
        };
    }
    if let Some(found) = of_model(main) {
        let score =
            open().find(|it| it.feature.as_deref() == Some("score") && it.feature != main.feature).and_then(of_model);
        let others = Vec::from_iter(
            subjects[1..].iter().copied().filter(|it| score.is_none() || it.feature.as_deref() != Some("score")),
        );
        let others = if others.is_empty() { String::new() } else { format!(", with trouble in {} too", list(&others)) };
        return format!("{entity}: {found}{others}{}", score.map(|score| format!("; {score}")).unwrap_or_default());
    }
    let Some((value, expected)) =
        main.value.zip(main.expected).filter(|_| is_one && !are_all(Evidence::Stuck) && !are_all(Evidence::TypeChange))
    else {
        return match () {
            () if are_all(Evidence::Stuck) => format!("{entity}: {metrics} {verb} stuck"),
            () if are_all(Evidence::TypeChange) => format!("{entity}: {metrics} changed type"),
            () if are_all(Evidence::NoData) => format!("{entity}: {metrics} {verb} no longer sent"),
            () => format!("{entity}: {metrics} {verb} not as expected"),
        };
    };
    let [now, usual] = [value, expected].map(|number| words::number_beside(number, value - expected));
    let what = match finding(main) {
        _ if main.detector == detectors::PEERS => format!("is {now}, where its peers have about {usual}"),
        Some(finding) => finding,
        None => {
            format!("{} to {now}, where about {usual} was expected", if value > expected { "rose" } else { "fell" })
        }
    };
    format!("{entity}: {metrics} {what}")
}

/// What a model's monitor has found: the first sentence of its note, with the feature's name for "It".
pub(super) fn of_model(anomaly: &Anomaly) -> Option<String> {
    let sentence = first_sentence(anomaly.note.as_deref().filter(|_| anomaly.detector == detectors::MODEL_CHECK)?);
    Some(match sentence.strip_prefix("It ") {
        Some(rest) => format!("{} {rest}", anomaly.feature.as_ref()?),
        None => sentence.trim_start_matches("Its ").into(),
    })
}

/// The likely cause of a model's report, if its monitor has found a fault or a loss.
pub(crate) fn model_cause(report: &Report) -> Option<String> {
    let main = report.anomalies.first().filter(|it| it.detector == detectors::MODEL_CHECK)?;
    let other = report.anomalies.iter().filter_map(|it| it.feature.as_deref()).find(|&feature| feature != "score");
    Some(match (main.feature.as_deref()?, other) {
        _ if ["score.labels", "score.unmatched_labels"].contains(&&main.metric[..]) => {
            "The likely cause is in the job that sends its labels.".into()
        }
        ("score", None) => "No feature looks broken. So the model may have changed, or what it predicts has.".into(),
        ("score", Some(feature)) => format!("No feature looks broken, but {feature} has moved too."),
        (feature, _) => format!("The likely cause is a fault in the feature {feature}."),
    })
}

fn first_sentence(note: &str) -> &str {
    note.split(". ").next().unwrap_or_default().trim_end_matches('.')
}

/// What an anomaly's series did, unless that is a plain rise or fall.
pub(crate) fn finding(anomaly: &Anomaly) -> Option<String> {
    let (value, expected) = anomaly.value.zip(anomaly.expected).unwrap_or_default();
    let [now, usual] = [value, expected].map(|number| words::number_beside(number, value - expected));
    Some(match (&anomaly.detector[..], anomaly.evidence) {
        (detectors::LIMIT, _) => {
            format!("is {now}, {} of {usual}", if value > expected { "above its maximum" } else { "below its minimum" })
        }
        (detectors::LEAK, _) => format!("seems to leak: its floor has risen from {usual} to {now}"),
        (detectors::TIME_TO_FULL, _) => filling(anomaly.note.as_deref()?).into(),
        (detectors::MODEL_CHECK, _) if anomaly.note.as_ref()?.starts_with("It ") => {
            filling(anomaly.note.as_deref()?).into()
        }
        (detectors::MODEL_CHECK, _) => {
            format!("shows that {}", filling(anomaly.note.as_deref()?).replacen("Its", "its", 1))
        }
        (_, Evidence::Variance) => "has become much noisier".into(),
        (_, Evidence::Flatline) => format!("is stuck at about {}", words::number(value)),
        (_, Evidence::Stuck) => "is stuck".into(),
        (_, Evidence::TypeChange) => "has changed type".into(),
        (_, Evidence::NoData) => "is no longer sent".into(),
        _ => return None,
    })
}

/// The note of something that will soon be full starts with a sentence such as "It reaches 100% in about 4 hours."
fn filling(note: &str) -> &str {
    first_sentence(note).trim_start_matches("It ")
}

pub(super) fn new_level(series: &str, before: f64, now: f64) -> String {
    let [before, now] = [before, now].map(|number| words::number_beside(number, now - before));
    format!("{series} has stayed at about {now}, where it was {before}; that is now taken as its level")
}

/// For a report that resolves while its metric is in another.
pub(super) fn partial_end(Anomaly { entity, metric, .. }: &Anomaly) -> String {
    format!("{entity}: this trouble with {metric} is over, but another report on it still fires")
}

fn ending(
    updates: &[&AnomalyUpdate],
    subjects: &[&Anomaly],
    resolution: Resolution,
    peer_level: Option<&str>,
) -> String {
    let (main, metrics) = (subjects[0], list(subjects));
    let level = updates.iter().find_map(|update| match update.outcome? {
        Outcome::NewLevel { before, now } => Some(new_level(&update.anomaly.metric, before, now)),
        _ => None,
    });
    let (entity, sender, verb) = (&main.entity, sender(main), if subjects.len() == 1 { "is" } else { "are" });
    if let Some(level) = level.as_deref().or(peer_level) {
        return format!("{entity}: {level}");
    }
    match (resolution, updates[0].outcome) {
        (Resolution::Manual, _) => format!("{entity}: a person has accepted it as it is"),
        (_, Some(Outcome::Replaced)) => format!("{sender} has been replaced"),
        _ if subjects.iter().all(|anomaly| is_silence(anomaly)) => format!("{sender} is no longer counted as missing"),
        (Resolution::Gone, _) => format!("{entity}: {metrics} {verb} no longer sent or watched"),
        _ if subjects.iter().all(|anomaly| anomaly.pattern == Pattern::NoData) => {
            format!("{entity}: {metrics} {verb} sent again")
        }
        _ if subjects.len() == 1
            && main.note.as_ref().is_some_and(|note| note.starts_with("Its "))
            && metrics == "score" =>
        {
            format!("{entity}: {} returned to normal", main.metric)
        }
        _ => format!("{entity}: {metrics} returned to normal"),
    }
}

/// `a`, `a and b`, `a, b and c`, `a, b and 5 more metrics`.
fn list<'a>(anomalies: &[&'a Anomaly]) -> String {
    let deviating = anomalies.iter().filter(|anomaly| !is_silence(anomaly));
    let is_by_feature = anomalies.len() > 1 || anomalies[0].note.is_some();
    let name = |anomaly: &&'a Anomaly| anomaly.feature.as_deref().filter(|_| is_by_feature).unwrap_or(&anomaly.metric);
    let noun = if anomalies.iter().any(|anomaly| anomaly.feature.is_some()) { "features" } else { "metrics" };
    match deviating.map(name).collect::<Vec<_>>().as_slice() {
        [] => String::new(),
        [a] => (*a).into(),
        [a, b] => format!("{a} and {b}"),
        [a, b, c] => format!("{a}, {b} and {c}"),
        [a, b, rest @ ..] => format!("{a}, {b} and {} more {noun}", rest.len()),
    }
}

/// Why the report's main anomaly passed each filter that applies to it.
pub(super) fn reasons(report: &Report, updates: &[&AnomalyUpdate], step: Step) -> Vec<String> {
    let AnomalyUpdate { anomaly, thresholds, reason, support, .. } = updates[0];
    let mut reasons = Vec::new();
    if let Some(resolution) = report.resolution {
        let why = match resolution {
            Resolution::NewLevel => {
                "It has not come back. Its new level has held for a day, or a person has accepted it."
            }
            Resolution::Gone => "Its series have ended, so it is not known to have come back.",
            Resolution::Manual => "A person has ended this report.",
            _ => "Every anomaly of this report has closed, and its values are back.",
        };
        return vec![why.into()];
    }
    let (metric, severity) = (&anomaly.metric, words::number(anomaly.severity));
    if anomaly.pattern == Pattern::NoData {
        let others = match (&anomaly.group[..], &anomaly.entity[..]) {
            (Anomaly::EVERY, _) => "from any of its senders",
            (_, Anomaly::ALL) => "from any of its members",
            _ if is_silence(anomaly) => "while others went on",
            _ => "of this metric, while its entity went on",
        };
        reasons.push(format!("No data came for {} {others}.", words::duration(anomaly.steps * step.millis())));
    } else if let (Some(feature), Evidence::Stuck) = (&anomaly.feature, anomaly.evidence) {
        let (steps, length) = (words::count(anomaly.steps, "step"), words::duration(step.millis()));
        reasons.push(format!("{feature} did not vary for {steps} of {length}, which chance does not explain."));
    } else if let (Some(feature), Evidence::TypeChange) = (&anomaly.feature, anomaly.evidence) {
        reasons.push(format!("{feature} has values of a new type, which is reported at once."));
    } else if let (Some(feature), detectors::MODEL_CHECK) = (&anomaly.feature, &anomaly.detector[..]) {
        reasons.push(match &metric[feature.len()..] {
            ".labels" | ".unmatched_labels" => "Without its labels, a loss of performance would go unseen.".into(),
            _ if anomaly.note.as_ref().is_some_and(|note| note.starts_with("Its ")) => {
                "The model does worse than the draw of requests and its usual ups and downs explain, or than a rule allows.".into()
            }
            _ => format!("{feature} looks broken: it has done nothing like this in its baseline."),
        });
    } else if anomaly.detector == detectors::LIMIT {
        reasons.push(format!("{metric} is past a limit that a rule sets."));
    } else if anomaly.detector == detectors::TIME_TO_FULL {
        reasons.push(format!("{metric} will soon be full if it goes on like this."));
    } else if anomaly.detector == detectors::LEAK {
        reasons.push(format!("The lowest values of {metric} have risen steadily, well past those of earlier days."));
    } else if anomaly.detector == detectors::PEERS {
        // Its own reason says all.
    } else if anomaly.detector == detectors::RATIO {
        reasons.push("There were more errors for these requests than chance explains.".into());
    } else if let Some(support) = *support {
        let (entity, times) = (&anomaly.entity, words::number((f64::from(support) * 10.0).round() / 10.0));
        let (steps, length) = (words::count(anomaly.steps, "step"), words::duration(step.millis()));
        reasons.push(format!("{metric} has been off for {steps} of {length}, with a severity of {severity}."));
        reasons.push(format!(
            "Taken as a whole, {entity} is more unusual than it often is. The evidence is {times}; a report takes 1."
        ));
    } else if anomaly.steps < thresholds.duration.into() {
        let least = thresholds.instant_severity;
        reasons.push(format!("{metric} reached a severity of {severity}; from {least} up, a report goes out at once."));
    } else {
        let (steps, length) = (words::count(anomaly.steps, "step"), words::duration(step.millis()));
        reasons.push(format!("{metric} was flagged for {steps} of {length}; a report takes {}.", thresholds.duration));
        reasons.push(if anomaly.severity < thresholds.severity {
            "Several features were flagged at once in the model's first days, so any severity will do.".into()
        } else {
            format!("Its severity is {severity}; a report takes {}.", thresholds.severity)
        });
    }
    reasons.extend(reason.clone());
    if updates.iter().all(|update| update.thresholds.is_minor) {
        reasons
            .push("Nothing looks broken, and this drift does little to the score. So it is left to the digest.".into());
    }
    if thresholds.concurrency > 0.0 {
        let [share, least] = [report.concurrency, thresholds.concurrency].map(words::percent);
        reasons.push(format!("{share} of the series are anomalous at once; a report takes {least}."));
    }
    if let Some((_, needed @ 2..)) = thresholds.quorum {
        reasons.push(format!("Its rule asks for {needed} of a set of metrics at once, and that many are anomalous."));
    }
    if let Some(ratio) = report.traffic_ratio.filter(|_| thresholds.traffic_ratio > 0.0) {
        let [share, least] = [ratio, thresholds.traffic_ratio].map(words::percent);
        reasons.push(format!("The model serves {share} of its product's traffic; a report takes {least}."));
    }
    reasons
}
