//! What a list is narrowed, ordered and paged by. The JSON routes and the console's pages take the same.

use std::collections::HashSet;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use jiff::tz::TimeZone;
use watchfire_engine_core::{Depth, Matcher, Query, Scope};
use watchfire_formats::file::parse_time;
use watchfire_service::{Cluster, QueryResponse, ReportSummary};
use watchfire_types::{Anomaly, Incident, Names, Priority, ReportStatus, Time, build};

use crate::{App, Refusal};

const USUAL_LIMIT: usize = 50;
const MAX_LIMIT: usize = 2000;
const MAX_WORDS: usize = 20;

#[derive(Clone, Default)]
pub(crate) struct Search {
    /// All parameters as they came.
    pub(crate) pairs: Vec<(String, String)>,
    pub(crate) group: Option<String>,
    pub(crate) status: Shown,
    pub(crate) order: Option<Order>,
    /// In lower case.
    words: Vec<String>,
    from: Option<Time>,
    to: Option<Time>,
    priorities: Vec<Priority>,
    labels: Vec<Matcher>,
    limit: Option<usize>,
    pub(crate) offset: usize,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Shown {
    #[default]
    All,
    Firing,
    Resolved,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    /// Firing ones by priority and rank, and then the newest.
    Urgency,
    /// Firing ones first, and each kind by rank.
    Rank,
    Newest,
    Oldest,
}

/// What is alike in a report and an incident.
struct Entry<'a> {
    id: &'a str,
    is_over: bool,
    priority: Priority,
    rank: f64,
    /// Its start, and its latest event.
    times: [Time; 2],
}

impl<'a> Entry<'a> {
    fn of_report(&ReportSummary { ref id, status, priority, rank, start, time, .. }: &'a ReportSummary) -> Self {
        Self { id, is_over: status == ReportStatus::Resolved, priority, rank, times: [start, time] }
    }

    fn of_incident(&Incident { ref id, status, priority, rank, start, time, .. }: &'a Incident) -> Self {
        Self { id, is_over: status == ReportStatus::Resolved, priority, rank, times: [start, time] }
    }
}

impl FromRequestParts<Arc<App>> for Search {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Refusal> {
        Self::parse(parts.uri.query().unwrap_or_default(), &app.views.cluster.config().engine.zone())
    }
}

fn choose<T: Copy>(value: &str, all: &[(&str, T)]) -> Result<T, String> {
    let names = || format!("choose one of {}", Vec::from_iter(all.iter().map(|(name, _)| *name)).join(", "));
    all.iter().find(|(name, _)| name.eq_ignore_ascii_case(value)).map(|(_, it)| *it).ok_or_else(names)
}

impl Search {
    /// An empty value is none, since a form sends all of its fields.
    fn parse(query: &str, zone: &TimeZone) -> Result<Self, Refusal> {
        let mut search = Self::default();
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()).filter(|(_, value)| !value.is_empty()) {
            search.take(&name, &value, zone).map_err(|cause| Refusal::invalid(format!("{name}: {cause}")))?;
            search.pairs.push((name.into(), value.into()));
        }
        Ok(search)
    }

    fn take(&mut self, name: &str, value: &str, zone: &TimeZone) -> Result<(), String> {
        let time = || parse_time(value.trim(), zone).ok_or("give a time such as 2026-01-31T14:05:00Z");
        let number = || value.parse::<usize>().map_err(|_| "give a whole number");
        match name {
            "q" => self.words = value.to_lowercase().split_whitespace().map(String::from).collect(),
            "group" => self.group = Some(value.into()),
            "status" => {
                self.status =
                    choose(value, &[("all", Shown::All), ("firing", Shown::Firing), ("resolved", Shown::Resolved)])?;
            }
            "order" => {
                let all = [
                    ("urgency", Order::Urgency),
                    ("rank", Order::Rank),
                    ("newest", Order::Newest),
                    ("oldest", Order::Oldest),
                ];
                self.order = Some(choose(value, &all)?);
            }
            "priority" => {
                let all = [Priority::P1, Priority::P2, Priority::P3, Priority::P4].map(|it| (it.name(), it));
                value.split(',').try_for_each(|part| choose(part.trim(), &all).map(|it| self.priorities.push(it)))?;
            }
            "label" => self.labels.extend(Matcher::all_of(value)?),
            "from" => self.from = Some(time()?),
            "to" => self.to = Some(time()?),
            "limit" => self.limit = Some(number()?),
            "offset" => self.offset = number()?,
            _ => {}
        }
        if self.words.len().max(self.labels.len()) > MAX_WORDS {
            Err(format!("give {MAX_WORDS} at most"))
        } else {
            Ok(())
        }
    }

    /// A parameter as it came, or nothing.
    pub(crate) fn get(&self, name: &str) -> &str {
        self.pairs.iter().find(|pair| pair.0 == name).map_or("", |pair| &pair.1)
    }

    pub(crate) fn limit(&self) -> usize {
        self.limit.unwrap_or(USUAL_LIMIT).min(MAX_LIMIT)
    }

    /// The limit for a longer list, if there can be one.
    pub(crate) fn next_limit(&self) -> Option<usize> {
        (self.limit() < MAX_LIMIT).then(|| (4 * self.limit()).clamp(USUAL_LIMIT, MAX_LIMIT))
    }

    /// The offset of the page after this one, if so many match that there is one.
    pub(crate) fn next_offset(&self, matched: usize) -> Option<usize> {
        Some(self.offset.saturating_add(self.limit())).filter(|&next| next < matched && self.limit() > 0)
    }

    pub(crate) fn page<T>(&self, all: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
        all.into_iter().skip(self.offset).take(self.limit())
    }

    /// Whether each word is in one of the texts.
    pub(crate) fn finds<'a>(&self, texts: impl Iterator<Item = &'a str> + Clone) -> bool {
        self.words.iter().all(|word| texts.clone().any(|text| text.to_lowercase().contains(word)))
    }

    /// Whether some of that stretch lies between `from` and `to`. With no end it goes on.
    pub(crate) fn overlaps(&self, start: Time, end: Option<Time>) -> bool {
        self.to.is_none_or(|to| start < to) && end.is_none_or(|end| Some(end) >= self.from)
    }

    pub(crate) fn entities(&self, cluster: &Cluster) -> Result<QueryResponse, Refusal> {
        let scope = Scope::Search { group: self.group.clone(), text: self.get("q").trim().into() };
        Ok(cluster.query(&Query { scope, depth: Depth::Counts, limit: self.limit() })?)
    }

    fn admits(&self, &Entry { is_over, priority, times: [start, time], .. }: &Entry<'_>) -> bool {
        (self.status == Shown::All || is_over == (self.status == Shown::Resolved))
            && (self.priorities.is_empty() || self.priorities.contains(&priority))
            && self.overlaps(start, is_over.then_some(time))
    }

    fn has_words(&self, it: &ReportSummary) -> bool {
        if self.words.is_empty() {
            return true;
        }
        let labels = Vec::from_iter(it.labels.iter().map(|(name, value)| format!("{name}={value}")));
        let texts = [&it.id, &it.group, &it.entity, &it.summary].into_iter().chain(&it.metrics).chain(&it.others);
        self.finds(texts.chain(&labels).map(String::as_str).chain([it.priority.name()]))
    }

    fn has_labels(&self, it: &ReportSummary) -> bool {
        if self.labels.is_empty() {
            return true;
        }
        let labels = Names::from(&it.labels);
        let mut anomaly = build!(Anomaly { group: it.group.clone(), entity: it.entity.clone(), priority: it.priority });
        it.metrics.iter().map(String::as_str).chain(it.metrics.is_empty().then_some(Anomaly::EVERY)).any(|metric| {
            anomaly.metric = metric.into();
            self.labels.iter().all(|matcher| matcher.meets(&anomaly, &labels))
        })
    }

    /// How many there are, and this page of them.
    fn arrange<T: Clone>(&self, mut found: Vec<&T>, entry: fn(&T) -> Entry<'_>, order: Order) -> (usize, Vec<T>) {
        found.sort_by(|a, b| {
            let (a, b) = (entry(a), entry(b));
            let (by_state, by_rank, by_start) =
                (a.is_over.cmp(&b.is_over), b.rank.total_cmp(&a.rank), b.times[0].cmp(&a.times[0]));
            let first = match order {
                Order::Urgency if a.is_over || b.is_over => by_state.then(by_start),
                Order::Urgency => a.priority.cmp(&b.priority).then(by_rank),
                Order::Rank => by_state.then(by_rank),
                Order::Newest => by_start,
                Order::Oldest => by_start.reverse(),
            };
            first.then(a.id.cmp(b.id))
        });
        (found.len(), self.page(found).cloned().collect())
    }

    /// How many match, and this page of them. They go by rank unless an order is asked for.
    pub(crate) fn reports(&self, cluster: &Cluster) -> Result<(usize, Vec<ReportSummary>), Refusal> {
        let matches = |it: &&ReportSummary| {
            self.group.as_ref().is_none_or(|group| *group == it.group)
                && self.admits(&Entry::of_report(it))
                && self.has_labels(it)
                && self.has_words(it)
        };
        let order = self.order.unwrap_or(Order::Rank);
        Ok(cluster.reports(|all| self.arrange(all.filter(matches).collect(), |it| Entry::of_report(it), order))?)
    }

    /// The same, by urgency. An incident has the words and the labels of each of its reports.
    pub(crate) fn incidents(&self, cluster: &Cluster) -> Result<(usize, Vec<Incident>), Refusal> {
        let ids = |is_asked: bool, has: fn(&Self, &ReportSummary) -> bool| {
            let find = || {
                cluster
                    .reports(|all| HashSet::<String>::from_iter(all.filter(|it| has(self, it)).map(|it| it.id.clone())))
            };
            is_asked.then(find).transpose()
        };
        let (worded, labelled) =
            (ids(!self.words.is_empty(), Self::has_words)?, ids(!self.labels.is_empty(), Self::has_labels)?);
        let matches = |it: &&Incident| {
            let has = |ids: &Option<HashSet<String>>| {
                ids.as_ref().is_none_or(|ids| it.reports.iter().any(|id| ids.contains(id)))
            };
            let texts = [&it.id, &it.summary, &it.conclusion].into_iter().chain(&it.groups).chain(&it.assignee);
            self.group.as_ref().is_none_or(|group| it.groups.contains(group))
                && self.admits(&Entry::of_incident(it))
                && has(&labelled)
                && (has(&worded) || self.finds(texts.map(String::as_str)))
        };
        let order = self.order.unwrap_or(Order::Urgency);
        Ok(cluster.incidents(|all| self.arrange(all.filter(matches).collect(), |it| Entry::of_incident(it), order))?)
    }
}
