//! A page of tables, with perhaps a search above them.

use askama::Template;

use super::frame::link;
use super::table::Table;
use crate::search::{Order, Search, Shown};

#[derive(Default, Template)]
#[template(path = "listing.html")]
pub(super) struct Listing {
    pub(super) title: String,
    pub(super) intro: String,
    pub(super) silent_partitions: usize,
    pub(super) search: Option<SearchBox>,
    /// Each with its text and address.
    pub(super) links: Vec<(&'static str, String)>,
    pub(super) tables: Vec<Table>,
}

pub(super) struct SearchBox {
    label: &'static str,
    search: Search,
    /// Whether it also has the fields for order, priority, labels and time.
    has_filters: bool,
}

impl SearchBox {
    pub(super) fn new(label: &'static str, search: &Search) -> Option<Self> {
        Some(Self { label, search: search.clone(), has_filters: false })
    }

    /// The parameters that a new search keeps.
    fn kept(&self) -> impl Iterator<Item = &(String, String)> {
        self.search.pairs.iter().filter(|(name, _)| ["group", "entity", "status"].contains(&&name[..]))
    }

    fn is_filtered(&self) -> bool {
        ["order", "priority", "label", "from", "to"].iter().any(|name| !self.search.get(name).is_empty())
    }
}

impl Listing {
    /// For reports or incidents, as `noun` says. `table` has this page of the `all` that match.
    pub(super) fn of_troubles(noun: &str, search: &Search, (all, table): (usize, Table)) -> Self {
        let path = &format!("/console/{noun}");
        let views = [
            ("All", "all", Shown::All),
            ("Firing", "firing", Shown::Firing),
            ("Resolved", "resolved", Shown::Resolved),
        ];
        let others = views.into_iter().filter(|view| view.2 != search.status);
        let mut links = Vec::from_iter(
            others.map(|(name, status, _)| (name, search.link(path, &[("status", status), ("offset", "")]))),
        );
        links
            .extend(search.group.as_ref().map(|_| ("All groups", search.link(path, &[("group", ""), ("offset", "")]))));
        let scope = search.group.as_ref().map(|group| format!(" in {group}")).unwrap_or_default();
        let label = "Search by host, group, metric, label, priority or id";
        Self {
            title: format!("{} {noun}{scope}", views[search.status as usize].0),
            intro: "Those of the last 30 days.".into(),
            links,
            search: Some(SearchBox { label, search: search.clone(), has_filters: true }),
            tables: vec![Table { if_empty: "None.", ..table.paged(path, search, all) }],
            ..Self::default()
        }
    }

    pub(super) fn titled(self) -> (String, Self) {
        (self.title.clone(), self)
    }
}

impl Search {
    /// People want the most urgent first, unless they say otherwise.
    pub(super) fn for_people(mut self) -> Self {
        self.order.get_or_insert(Order::Urgency);
        self
    }

    /// The same search on some page, with some parameters changed. An empty value takes one away.
    pub(super) fn link(&self, path: &str, changes: &[(&str, &str)]) -> String {
        let kept = self.pairs.iter().map(|(name, value)| (&name[..], &value[..]));
        let kept = kept.filter(|(name, _)| *name != "done" && changes.iter().all(|change| change.0 != *name));
        let kept = kept.filter(|(name, _)| name.bytes().all(|byte| byte.is_ascii_lowercase()));
        link(path, &Vec::from_iter(kept.chain(changes.iter().copied().filter(|(_, value)| !value.is_empty()))))
    }
}

impl Table {
    /// Says how many there are in all, and links to a longer list at its first new row. The longest has further pages.
    pub(super) fn paged(self, path: &str, search: &Search, all: usize) -> Self {
        let longer = search.next_limit().map(|limit| {
            format!("{}#{}", search.link(path, &[("limit", &limit.to_string())]), self.row_id(&self.rows.len()))
        });
        let next = || search.next_offset(all).map(|offset| search.link(path, &[("offset", &offset.to_string())]));
        Self { all, more: longer.filter(|_| search.offset + self.rows.len() < all).or_else(next), ..self }
    }
}
