//! A digest in plain words, for every channel.

use jiff::tz::TimeZone;
use watchfire_types::{Digest, HeldReport, Hold, OutboxMessage, words};

use crate::Console;
use crate::card::{moment, prefix};

pub(crate) struct Summary {
    pub(crate) title: String,
    pub(crate) why: String,
    pub(crate) rows: Vec<Row>,
    pub(crate) more: u64,
}

pub(crate) struct Row {
    pub(crate) summary: String,
    pub(crate) details: String,
    pub(crate) link: String,
}

impl Summary {
    pub(crate) fn new(
        message: &OutboxMessage,
        Digest { reports, more, .. }: &Digest,
        zone: &TimeZone,
        console: &Console,
    ) -> Self {
        let row = |held: &HeldReport| {
            let HeldReport { id, group, start, summary, rank, priority, resolved, .. } = held;
            let (state, start) = (if *resolved { "resolved" } else { "still firing" }, moment(*start, zone));
            Row {
                link: console.report(id),
                summary: words::one_line(&format!("{} {summary}", prefix(group))),
                details: format!("{}, rank {rank:.1}, from {start}, {state}; report {id}", priority.name()),
            }
        };
        let whys = [
            (Hold::Budget, "did not fit the daily budget"),
            (Hold::MinRank, "ranked under min_rank"),
            (Hold::Drift, "are drift that does little to a model's score"),
        ];
        let whys = whys.into_iter().filter(|(reason, _)| reports.iter().any(|held| held.reason == *reason));
        let why = Vec::from_iter(whys.map(|(_, why)| why)).join(", or ");
        Self {
            title: format!("Digest: {} held back", words::count(reports.len() as u64 + more, "report")),
            why: format!(
                "On the route {}, these {why}. The highest ranks come first.",
                words::one_line(&message.route)
            ),
            rows: reports.iter().map(row).collect(),
            more: *more,
        }
    }
}
