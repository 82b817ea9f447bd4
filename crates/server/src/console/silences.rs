//! The list of silences, the form for a new one, and the page that shows what one matches.

use std::sync::Arc;

use askama::Template;
use axum::Form;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::Response;
use watchfire_engine_core::{EntityView, Matcher, Silence};
use watchfire_formats::file::parse_time;
use watchfire_service::QueryResponse;
use watchfire_types::{Time, content_id, parse_duration, words};

use super::forms::Fields;
use super::frame::{Frame, Undo, escaped};
use super::listing::Listing;
use super::table::{Cell, Table};
use crate::control::NewSilence;
use crate::{App, Refusal};

const HERE: &str = "/console/silences";
const USUAL_DURATION: &str = "4h";
/// An entity's row names so many of its series.
const MAX_NAMED: usize = 5;

/// Those for a group, or one of its entities or metrics: one a line, as the form has them.
pub(super) fn matchers(group: &str, entity: Option<&str>, metric: Option<&str>) -> String {
    let named = [("group", Some(group)), ("entity", entity), ("metric", metric)];
    Vec::from_iter(named.into_iter().filter_map(|(name, value)| Some(String::from(Matcher::exactly(name, value?)))))
        .join("\n")
}

/// The field `duration` takes an end too.
fn read(fields: &Fields, frame: &Frame) -> Result<Silence, Refusal> {
    let time = |text: &str| parse_time(text, &frame.zone).filter(|_| text.contains(['-', '/']));
    let unread =
        |text: &str| Refusal::invalid(format!("{text:?} is not a time like 2026-01-31 14:00, or a duration like 90m"));
    let start = fields.given("start").map(|text| time(text).ok_or_else(|| unread(text))).transpose()?;
    let every = fields.given("every").map(String::from);
    let (end, duration) = match fields.given("duration").or(every.is_none().then_some(USUAL_DURATION)) {
        Some(text) if parse_duration(text).is_ok() => (None, Some(text.into())),
        Some(text) => (Some(time(text).ok_or_else(|| unread(text))?), None),
        None => (None, None),
    };
    let (matchers, comment) = (vec![fields.get("matchers").into()], fields.get("comment").into());
    let mut silence = NewSilence { matchers, start, end, duration, every, comment }.silence(&frame.zone)?;
    // A form that is sent twice must store one silence, though its end has moved on.
    if fields.given("opened").is_some() {
        silence.id =
            content_id(&["opened", "matchers", "start", "duration", "every"].map(|name| fields.get(name)), Time(0));
    }
    Ok(silence)
}

/// What some matchers cover now.
struct Coverage {
    words: String,
    is_empty: bool,
    table: Table,
}

impl Coverage {
    async fn of(app: &Arc<App>, matchers: &[Matcher]) -> Result<Self, Refusal> {
        let QueryResponse { answer, silent_partitions, .. } = app.coverage(matchers.into()).await?;
        let (total, is_empty) = (answer.total(), answer.entities.is_empty());
        let entities = answer.entities.len().max(total.entities as usize);
        let mut words = match entities {
            0 => "It matches no series that is being watched now.".into(),
            1 => format!("It matches {} series of one entity.", total.series),
            _ => format!("It matches {} series of {entities} entities.", total.series),
        };
        if silent_partitions > 0 {
            words += " A part of detection did not answer, so it may match more.";
        } else if is_empty {
            for matcher in matchers {
                if matchers.len() == 1 || app.coverage(vec![matcher.clone()]).await?.answer.entities.is_empty() {
                    words += &format!(" Nothing has {}; check its spelling.", String::from(matcher.clone()));
                }
            }
        }
        let row = |view: &EntityView| {
            let named = Vec::from_iter(view.series.iter().take(MAX_NAMED).map(|series| &series.metric[..]));
            let more =
                Some(view.series.len() - named.len()).filter(|&more| more > 0).map(|more| format!("and {more} more"));
            vec![
                Cell::entity(&view.group, &view.entity),
                Cell::group(&view.group),
                Cell::text(named.join(", ")).note(more.unwrap_or_default()),
            ]
        };
        let rows = answer.entities.iter().map(row).collect();
        let table = Table { headings: &["Entity", "Group", "Metrics"], rows, all: entities, ..Table::default() };
        Ok(Self { words: words::one_line(&words), is_empty, table })
    }
}

#[derive(Template)]
#[template(path = "silences.html")]
struct Page {
    frame: Frame,
    fields: Fields,
    /// Those that are stored. A form that comes back is shown without them.
    table: Option<Table>,
    fault: Option<String>,
    coverage: Option<Coverage>,
}

impl Page {
    fn new(frame: &Frame, mut fields: Fields) -> Self {
        if fields.given("opened").is_none() {
            fields.set("opened", Time::now().0);
        }
        Self { frame: frame.clone(), fields, table: None, fault: None, coverage: None }
    }
}

/// Those that have not ended, each with whether it is in the config.
async fn all(app: &Arc<App>) -> Result<Vec<(Silence, bool)>, Refusal> {
    let (stored, settings) = (app.control(|control| control.silences()).await?, app.views.cluster.settings());
    let configured = settings.silences.iter().filter(|silence| silence.end >= Time::now());
    Ok(stored.into_iter().map(|it| (it, false)).chain(configured.map(|it| (it.clone(), true))).collect())
}

fn table(frame: &Frame, silences: &[(Silence, bool)]) -> Table {
    let row = |(silence, is_configured): &(Silence, bool)| {
        let address = format!("{HERE}/{}", escaped(&silence.id));
        let end = if *is_configured {
            Cell::text("In the config")
        } else {
            Cell::button(frame, "End", format!("{address}/end"))
        };
        let span = Cell::text(silence.span(|time| frame.moment(time)));
        vec![Cell::code(Matcher::line(&silence.matchers)).to(address), span, Cell::text(&silence.comment), end]
    };
    let rows = silences.iter().map(row).collect();
    Table {
        headings: &["Matchers", "Holds", "Comment", "Action"],
        rows,
        if_empty: "None is in force.",
        ..Table::default()
    }
}

/// A preview changes nothing, so the form asks for one by GET.
pub(super) async fn list(State(app): State<Arc<App>>, frame: Frame, Query(fields): Query<Fields>) -> Response {
    let mut page = Page::new(&frame, fields);
    if page.fields.given("preview").is_some() {
        match async { Coverage::of(&app, &read(&page.fields, &frame)?.matchers).await }.await {
            Ok(coverage) => page.coverage = Some(coverage),
            Err(refusal) => page.fault = Some(refusal.in_words()),
        }
        return frame.show(Ok(("New silence".into(), page)));
    }
    frame.show(all(&app).await.map(|all| ("Silences".into(), Page { table: Some(table(&frame, &all)), ..page })))
}

pub(super) async fn one(State(app): State<Arc<App>>, frame: Frame, Path(id): Path<String>) -> Response {
    let page = async {
        let found = all(&app).await?.into_iter().find(|(silence, _)| silence.id == id);
        let found = found.ok_or_else(|| Refusal::unknown("that silence has ended"))?;
        let (intro, covered) = match Coverage::of(&app, &found.0.matchers).await {
            Ok(coverage) => (coverage.words, Table { title: "What it matches now".into(), ..coverage.table }),
            Err(refusal) => (refusal.in_words(), Table::default()),
        };
        Ok(Listing {
            title: "Silence".into(),
            intro,
            tables: vec![table(&frame, &[found]), covered],
            ..Listing::default()
        }
        .titled())
    };
    frame.show(page.await)
}

pub(super) async fn add(State(app): State<Arc<App>>, frame: Frame, Form(fields): Form<Fields>) -> Response {
    let (mut page, read) = (Page::new(&frame, fields.clone()), read(&fields, &frame));
    let saved = async {
        let silence = read?;
        let line = Matcher::line(&silence.matchers);
        // Maintenance must be silenced even while detection cannot say what that covers.
        if fields.get("confirmed") != line
            && let Ok(coverage @ Coverage { is_empty: true, .. }) = Coverage::of(&app, &silence.matchers).await
        {
            page.fields.set("confirmed", line);
            return Err(Refusal(
                StatusCode::CONFLICT,
                format!("{} To keep it for what may come, press Silence again", coverage.words),
            ));
        }
        app.control(|control| control.silence(&silence).map(|()| silence.id)).await
    };
    match (saved.await, fields.given("report")) {
        (Ok(_), Some(report)) => frame.after(Ok(()), &format!("/console/reports/{}", escaped(report)), "silenced"),
        (Ok(id), None) => frame.after(Ok(()), &format!("{HERE}/{}", escaped(&id)), "silenced"),
        (Err(refusal), _) => frame.refuse(refusal.0, "New silence", &Page { fault: Some(refusal.of_change()), ..page }),
    }
}

pub(super) async fn end(State(app): State<Arc<App>>, mut frame: Frame, Path(id): Path<String>) -> Response {
    let ended = app.control(move |control| {
        let silence = control.silences()?.into_iter().find(|silence| silence.id == id);
        control.unsilence(&id).map(|()| silence)
    });
    frame.undo = match ended.await {
        Ok(silence) => silence.map(undo),
        Err(refusal) => return frame.fault(refusal),
    };
    list(State(app), frame, Query(Fields::default())).await
}

fn undo(Silence { matchers, start, end, comment, every, .. }: Silence) -> Undo {
    let line = Matcher::line(&matchers);
    let fields = [
        ("matchers", Some(line.clone())),
        ("confirmed", Some(line.clone())),
        ("start", start.map(|start| start.to_string())),
        ("duration", (end != Silence::ENDLESS).then(|| end.to_string())),
        ("every", every.map(String::from)),
        ("comment", Some(comment)),
    ];
    let fields = fields.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect();
    Undo { text: words::one_line(&format!("The silence for {line} has ended.")), action: HERE, fields }
}
