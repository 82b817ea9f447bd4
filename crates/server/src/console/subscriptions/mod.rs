//! The list of subscriptions, and the [`form`] for one with its preview.

mod form;

use std::sync::Arc;

use askama::Template;
use axum::Form;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::Response;
use watchfire_engine_core::{Depth, Grouping, Patterns, Preview, Scope, Subscription};
use watchfire_types::{Report, words};

use self::form::version;
use super::forms::Fields;
use super::frame::{Frame, Undo, escaped, link};
use super::listing::Listing;
use super::table::{Cell, Table};
use crate::{App, Refusal};

const HERE: &str = "/console/subscriptions";
const HEADINGS: &[&str] = &["Entities", "Features", "Filters", "Recipients", "Action"];
/// The form offers the features of this many of its entities.
const SAMPLED_ENTITIES: usize = 5;

pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame) -> Response {
    frame.show(app.control(|control| control.subscriptions()).await.map(|all| {
        let mut all = Vec::from_iter(all);
        all.sort_by(|a, b| (&a.1.group, &a.1.entity).cmp(&(&b.1.group, &b.1.entity)));
        let table = Table {
            headings: HEADINGS,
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
            .to(link(&format!("{HERE}/edit"), &[("group", group), ("entity", entity)]))
            .note(if subscription.personal { "Only adds mail for its recipients" } else { "Decides for everyone" }),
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
    warnings: Vec<String>,
    /// The subscription as someone else has stored it.
    rival: Option<Table>,
    preview: Option<(Vec<String>, Table)>,
}

impl Page {
    /// It offers the features of its entities if it can `ask` for them, and else those that are chosen.
    async fn new(app: &Arc<App>, frame: &Frame, fields: Fields, ask: bool) -> Self {
        let [group, entity] = ["group", "entity"].map(|name| Patterns(vec![fields.get(name).into()]));
        let query = watchfire_engine_core::Query {
            scope: Scope::Matching { group, entity },
            depth: Depth::Series,
            limit: SAMPLED_ENTITIES,
        };
        let found = if ask { app.call(move |cluster| Ok(cluster.query(&query)?)).await.ok() } else { None };
        let [features, statistics] = fields.choices(&found.map(|it| it.answer.entities).unwrap_or_default());
        Self {
            frame: frame.clone(),
            fields,
            features,
            statistics,
            fault: None,
            warnings: Vec::new(),
            rival: None,
            preview: None,
        }
    }
}

/// A preview changes nothing, so the form asks for one by GET.
pub(super) async fn edit(State(app): State<Arc<App>>, frame: Frame, Query(fields): Query<Fields>) -> Response {
    let new = fields.subscription().map_err(Refusal::invalid);
    let page = async {
        if fields.given("preview").is_none() {
            let (id, mut all) = (new?.id(), app.control(|control| control.subscriptions()).await?);
            let fields = all.remove(&id).map_or(fields, |stored| Fields::of(&id, &stored));
            return Ok(Page::new(&app, &frame, fields, true).await);
        }
        let new = new.and_then(|new| app.check_recipients(&new).map(|()| new));
        let preview = app.call(move |cluster| Ok(cluster.preview(&new?)?)).await;
        let page = Page::new(&app, &frame, fields, true).await;
        Ok(match preview {
            Ok(preview) => Page { preview: Some(told(&frame, &preview)), warnings: preview.warnings, ..page },
            Err(refusal) => Page { fault: Some(refusal.in_words()), ..page },
        })
    };
    frame.show(page.await.map(|page| ("Subscription".into(), page)))
}

fn told(frame: &Frame, preview: &Preview) -> (Vec<String>, Table) {
    let Preview { entities, matched, series, start, end, mails, held, filtered, reports, .. } = preview;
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

/// Why a person must look again before a subscription is stored.
enum Halt {
    Refused(Refusal),
    Doubted(Vec<String>),
    /// Someone has stored this since the form was opened.
    Changed(Box<Subscription>),
    Removed,
}

impl From<Refusal> for Halt {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

/// It notes in the fields what the person is about to be told, so that saving again goes through.
async fn store(app: &Arc<App>, fields: &mut Fields) -> Result<(), Halt> {
    let new = fields.subscription().map_err(Refusal::invalid)?;
    let mut all = app.control(|control| control.subscriptions()).await?;
    let edited = fields.given("id").map(String::from);
    if all.get(&new.id()) == Some(&new) && edited.as_ref().is_none_or(|id| *id == new.id() || !all.contains_key(id)) {
        return Ok(());
    }
    let warnings = app.review(new.clone()).await?;
    match all.remove(edited.as_ref().unwrap_or(&new.id())) {
        None if edited.is_some() => {
            fields.set("id", "");
            return Err(Halt::Removed);
        }
        Some(stored) if fields.get("seen") != version(&stored) => {
            fields.set("id", stored.id());
            fields.set("seen", version(&stored));
            return Err(Halt::Changed(Box::new(stored)));
        }
        _ if !warnings.is_empty() && fields.get("confirmed") != version(&new) => {
            fields.set("confirmed", version(&new));
            return Err(Halt::Doubted(warnings));
        }
        _ => {}
    }
    Ok(app.control(move |control| control.subscribe(&new, edited.as_deref())).await?)
}

pub(super) async fn save(State(app): State<Arc<App>>, frame: Frame, Form(mut fields): Form<Fields>) -> Response {
    let Err(halt) = store(&app, &mut fields).await else { return frame.after(Ok(()), HERE, "subscribed") };
    let can_ask = !matches!(&halt, Halt::Refused(refusal) if refusal.0.is_server_error());
    let mut page = Page::new(&app, &frame, fields, can_ask).await;
    let conflict = |cause: &str| Refusal(StatusCode::CONFLICT, cause.into());
    let refusal = match halt {
        Halt::Refused(refusal) => refusal,
        Halt::Removed => conflict("Someone has removed this subscription meanwhile. Save again to make it anew"),
        Halt::Doubted(warnings) => {
            page.warnings = warnings;
            conflict("Check the warnings below. If you mean it this way, save again")
        }
        Halt::Changed(stored) => {
            let mut row = row(&frame, "", &stored);
            row.pop();
            page.rival = Some(Table { headings: &HEADINGS[..row.len()], rows: vec![row], ..Table::default() });
            conflict("Someone else has saved this subscription meanwhile, as shown below. Save again to replace theirs")
        }
    };
    frame.refuse(refusal.0, "Subscription", &Page { fault: Some(refusal.of_change()), ..page })
}

pub(super) async fn remove(State(app): State<Arc<App>>, mut frame: Frame, Path(id): Path<String>) -> Response {
    let removed = app.control(move |control| {
        let subscription = control.subscriptions()?.remove(&id);
        control.unsubscribe(&id).map(|()| subscription)
    });
    let undo = |subscription: Subscription| {
        let mut fields = Fields::of("", &subscription);
        fields.set("confirmed", fields.subscription().map(|read| version(&read)).unwrap_or_default());
        let text = words::one_line(&format!(
            "The subscription to {} / {} is removed.",
            subscription.group, subscription.entity
        ));
        Undo { text, action: HERE, fields: fields.0 }
    };
    frame.undo = match removed.await {
        Ok(subscription) => subscription.map(undo),
        Err(refusal) => return frame.fault(refusal),
    };
    list(State(app), frame).await
}
