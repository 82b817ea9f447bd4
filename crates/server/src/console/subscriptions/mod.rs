//! The list of subscriptions, and the [`form`] for one with its preview.

mod form;

use std::sync::Arc;

use askama::Template;
use axum::Form;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::Response;
use watchfire_engine_core::{Depth, Grouping, Patterns, Preview, Scope, Subscription};
use watchfire_service::{Cluster, Control};
use watchfire_types::{Report, words};

use self::form::Fields;
use super::frame::{Frame, escaped, link};
use super::table::{Cell, Listing, Table};
use crate::{App, Refusal};

const HERE: &str = "/console/subscriptions";
/// The form offers the features of this many of its entities.
const SAMPLED_ENTITIES: usize = 5;

type Pairs = Vec<(String, String)>;

pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame) -> Response {
    frame.show(app.control(|control| control.subscriptions()).await.map(|all| {
        let mut all = Vec::from_iter(all);
        all.sort_by(|a, b| (&a.1.group, &a.1.entity).cmp(&(&b.1.group, &b.1.entity)));
        let table = Table {
            headings: &["Entities", "Features", "Filters", "Recipients", "Action"],
            rows: all.iter().map(|(id, subscription)| row(&frame, id, subscription)).collect(),
            if_empty: "None yet. The config's rules and routes decide who hears of what.",
            ..Table::default()
        };
        let links = vec![("New subscription", format!("{HERE}/edit"))];
        Listing { title: "Subscriptions".into(), links, tables: vec![table], ..Listing::default() }.titled()
    }))
}

fn row(frame: &Frame, id: &str, subscription: &Subscription) -> Vec<Cell> {
    let Subscription { group, entity, features, statistics, report_when, recipients, .. } = subscription;
    let filters = [
        report_when.map(|grouping| match grouping {
            Grouping::All => "all at once".into(),
            Grouping::AtLeast(count) => format!("{count} at once"),
            _ => "any of them".into(),
        }),
        subscription.sensitivity.map(|times| format!("sensitivity {times}")),
        subscription.severity.map(|least| format!("severity {least}")),
        subscription.duration.map(|steps| words::count(steps, "step")),
        subscription.concurrency.map(|share| format!("{} of its series", words::percent(share))),
        subscription.traffic_ratio.map(|share| format!("{} of the traffic", words::percent(share))),
    ];
    let or = |texts: &[String], none: &str| Cell::text(if texts.is_empty() { none.into() } else { texts.join(", ") });
    vec![
        Cell::text(format!("{group} / {entity}"))
            .to(link(&format!("{HERE}/edit"), &[("group", group), ("entity", entity)])),
        or(features, "All").note(statistics.join(", ")),
        or(&Vec::from_iter(filters.into_iter().flatten()), "The config's"),
        or(recipients, "The config's"),
        Cell::button(frame, "Remove", format!("{HERE}/{}/remove", escaped(id))),
    ]
}

#[derive(Template)]
#[template(path = "subscription.html")]
struct Page {
    frame: Frame,
    fields: Fields,
    features: Vec<(String, bool)>,
    statistics: Vec<(String, bool)>,
    fault: Option<String>,
    preview: Option<(Vec<String>, Table)>,
}

/// A preview changes nothing, so the form asks for one by GET.
pub(super) async fn edit(State(app): State<Arc<App>>, frame: Frame, Query(pairs): Query<Pairs>) -> Response {
    let own = frame.clone();
    let page = app.call(move |cluster| {
        let mut fields = Fields(pairs);
        if fields.get("preview").is_empty() {
            let id = fields.subscription().map_err(Refusal::invalid)?.id();
            let stored = Control::connect(cluster.config())?.subscriptions()?.remove(&id);
            fields = stored.map_or(fields, |stored| Fields::of(&id, &stored));
            return page(own, cluster, fields, None);
        }
        let preview = fields.subscription().map_err(Refusal::invalid).and_then(|new| Ok(cluster.preview(&new)?));
        let page = page(own, cluster, fields, preview.as_ref().err().map(|refusal| refusal.1.clone()))?;
        Ok(Page { preview: preview.ok().map(|preview| told(&page.frame, &preview)), ..page })
    });
    frame.show(page.await.map(|page| ("Subscription".into(), page)))
}

fn page(frame: Frame, cluster: &Cluster, fields: Fields, fault: Option<String>) -> Result<Page, Refusal> {
    let [group, entity] = ["group", "entity"].map(|name| Patterns(vec![fields.get(name).into()]));
    let query = watchfire_engine_core::Query {
        scope: Scope::Matching { group, entity },
        depth: Depth::Series,
        limit: SAMPLED_ENTITIES,
    };
    let [features, statistics] = fields.choices(&cluster.query(&query)?.answer.entities);
    Ok(Page { frame, fields, features, statistics, fault, preview: None })
}

fn told(frame: &Frame, preview: &Preview) -> (Vec<String>, Table) {
    let Preview { entities, matched, series, unknown, start, end, mails, held, filtered, reports, .. } = preview;
    let mut lines = vec![match start.zip(*end) {
        None => "No entity with stored history matches this group and entity.".into(),
        Some((start, end)) => format!(
            "From {} to {} this would have sent {}. It chooses {series} series of {}.",
            frame.moment(start),
            frame.moment(end),
            words::count(*mails, "mail"),
            match matched {
                1 => "one entity".into(),
                _ if *entities as u64 == *matched => format!("{entities} entities"),
                _ => format!("the {entities} least healthy among {matched} entities"),
            },
        ),
    }];
    lines.extend((*held > 0).then(|| format!("{held} more would have waited for a digest.")));
    let stopped =
        Vec::from_iter(filtered.iter().map(|(filter, count)| format!("{count} by {}", filter.replace('_', " "))));
    lines.extend(
        (!stopped.is_empty()).then(|| format!("Anomalies that would have been stopped: {}.", stopped.join(", "))),
    );
    lines.extend((!unknown.is_empty() && start.is_some()).then(|| {
        format!(
            "There is no history of {}. Check the spelling; a statistic that is new is watched from when you save.",
            unknown.join(", ")
        )
    }));
    let row = |report: &Report| {
        vec![
            Cell::text(&report.summary),
            Cell::text(frame.moment(report.time)),
            Cell::text(format!("{:.1}", report.rank)),
        ]
    };
    (
        lines,
        Table {
            headings: &["Mail", "When", "Rank"],
            rows: reports.iter().map(row).collect(),
            all: *mails,
            ..Table::default()
        },
    )
}

pub(super) async fn save(State(app): State<Arc<App>>, frame: Frame, Form(pairs): Form<Pairs>) -> Response {
    let fields = Fields(pairs);
    let saved = match fields.subscription() {
        Ok(new) => app.subscribe(new, Some(fields.get("id").to_owned()).filter(|id| !id.is_empty())).await,
        Err(cause) => Err(Refusal::invalid(cause)),
    };
    let Err(Refusal(status @ StatusCode::BAD_REQUEST, cause)) = saved else {
        return frame.after(saved, HERE, "subscribed");
    };
    // The form comes back as it was filled in.
    let own = frame.clone();
    let page = app.call(move |cluster| page(own, cluster, fields, Some(cause))).await;
    page.and_then(|page| frame.send(status, "Subscription", &page)).unwrap_or_else(|refusal| frame.fault(refusal))
}

pub(super) async fn remove(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    frame.after(app.control(move |control| control.unsubscribe(&id)).await, HERE, "unsubscribed")
}
