//! Every public item of `watchfire-engine`.

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use jiff::tz::TimeZone;
use serde::Serialize;
use serde::de::DeserializeOwned;
use watchfire_detectors::alertiger::Network;
use watchfire_detectors::space::Tuning;
use watchfire_detectors::{Step, Verdict};
use watchfire_engine::{
    Aggregate, Alert, Answer, Assignment, Case, Census, Choice, Choices, Condition, Controls, Counts, DeadLetter,
    Depth, Detect, Direction, Dispatch, EntityView, Features, Feedback, Grouping, HistoryPage, Intake, IntakeState,
    Matcher, Method, Origin, Output, Patterns, Pipeline, Point, Preview, Profile, Put, Question, Quorum, Recorded,
    Route, Routes, Rule, Scope, SeriesId, SeriesView, Settings, Silence, Source, Stage, StageError, Subscription,
    Watched, Weights,
};
use watchfire_events::{
    Anomaly, Channel, ChartPoint, Filtered, Hold, Kind, Names, Notice, Observation, Parcel, Priority, Reject, Report,
    Time,
};
use watchfire_rollout::Setup;
use watchfire_tuner::{History, Outcome, Preference, Rated, Start};

structs! {
    closed Controls {
        weights: Weights, silences: Vec<Silence>,
    }
    closed Silence {
        id: String, matchers: Vec<Matcher>, start: Option<Time>, end: Time, comment: String,
    }
    closed Census {
        ready: u64, warming: u64,
    }
    closed HistoryPage {
        group: String, entity: String, name: String, bytes: Vec<u8>,
    }
    closed Origin<'static> {
        offset: i64, key: Option<&'static [u8]>, bytes: Option<&'static [u8]>,
    }
    closed IntakeState {
        clock: Option<i64>, empty_for: i64,
    }
    closed Output {
        forward: Vec<(usize, Vec<u8>)>, dead_letters: Vec<DeadLetter>, points: Option<Vec<Point>>,
        statistics: Vec<Observation>, anomalies: Vec<Anomaly>, filtered: Vec<Filtered>, reports: Vec<Report>,
        notices: Vec<Notice>, pages: Vec<HistoryPage>, parcels: Vec<(Channel, Parcel)>, held: Vec<Hold>,
        panicked: Vec<Arc<SeriesId>>, samples: u64, refused_samples: u64,
    }
    closed DeadLetter {
        source: String, partition: i32, offset: i64, key: Option<Vec<u8>>, bytes: Vec<u8>, rewritten: bool,
        reject: Reject,
    }
    closed SeriesId {
        group: String, entity: String, metric: String,
    }
    closed Point {
        series: Arc<SeriesId>, time: Time, local_step: i64, value: f64, verdict: Option<Verdict>,
    }
    open Pipeline {
        output: Output,
    }
    closed Watched {
        id: Arc<SeriesId>, source: String, kind: Kind, step: Step,
    }
    closed Preview {
        entities: usize, matched: u64, series: usize, unknown: Vec<String>, start: Option<Time>, end: Option<Time>,
        mails: usize, reports: Vec<Report>, held: u64, filtered: BTreeMap<&'static str, u64>,
    }
    open Features {
        group: String, entity: String, metric: String, start: Time,
    }
    closed Feedback {
        valid: bool, features: Vec<Features>,
    }
    closed Weights {
        base: f64, deviation: f64, priority: [f64; 4], granularity: f64,
        metrics: BTreeMap<String, BTreeMap<String, f64>>, feedback: usize,
    }
    closed Route {
        name: String, group: Patterns, entity: Patterns, channels: Vec<Channel>, recipients: Vec<String>,
        budget: Option<u32>, min_rank: Option<f64>, gather: i64, digest_after: Option<i64>,
    }
    closed Routes {
        listed: Vec<Route>, default: Route,
    }
    closed Rule {
        group: Patterns, entity: Patterns, metric: Patterns, ignore: Option<bool>, counter: Option<bool>,
        detector: Option<Method>, tuning: Option<Tuning>, tune: Option<Option<Preference>>,
        context: Option<Vec<String>>, direction: Option<Direction>, min_deviation: Option<f64>,
        min_relative_deviation: Option<f64>, duration: Option<u32>, severity: Option<f64>,
        instant_severity: Option<f64>, close_after: Option<u32>, concurrency: Option<f64>, traffic_ratio: Option<f64>,
        report_when: Option<Quorum>, no_data: Option<bool>, in_a_row: Option<u32>, priority: Option<Priority>,
        repeat_after: Option<i64>, diversity: Option<bool>, roll_up: Option<Vec<String>>,
        aggregate: Option<Aggregate>, statistics: Option<Patterns>, importance: BTreeMap<String, f64>,
        profile: Option<Arc<Profile>>, examples: Option<bool>, network: Option<Arc<Network>>,
        subscribed: Option<bool>,
    }
    closed Patterns {
        0: Vec<String>,
    }
    closed Settings {
        sources: Vec<Source>, rules: Vec<Rule>, routes: Routes, silences: Vec<Silence>, time_zone: String,
        partitions: u32, max_series: usize, publishes_statistics: bool, history_steps: usize,
    }
    closed Source {
        name: String, step: Option<Step>, grace: Option<i64>, no_data_after: Option<i64>, forget_after: Option<i64>,
        max_future: Option<i64>, idle_after: Option<i64>, label_window: Option<i64>,
    }
    closed Subscription {
        group: String, entity: String, features: Vec<String>, statistics: Vec<String>, report_when: Option<Grouping>,
        severity: Option<f64>, duration: Option<u32>, concurrency: Option<f64>, traffic_ratio: Option<f64>,
        recipients: Vec<String>,
    }
    closed Assignment {
        series: SeriesId, step: Step, preference: Preference, basis: Setup,
    }
    open Case {
        assignment: Assignment, history: History, current: Setup,
    }
    open Choice {
        assignment: Assignment, time: Time, before: Option<Rated>, after: Option<Rated>, start: Option<Start>,
        trials: usize, failure: Option<String>,
    }
    closed Choices {
        made: BTreeMap<String, Choice>, reverted: BTreeSet<String>,
    }
    closed Question {
        scope: Scope, depth: Depth, limit: usize,
    }
    closed Answer {
        groups: BTreeMap<String, Counts>, entities: Vec<EntityView>,
    }
    closed Counts {
        entities: u64, silent: u64, anomalous: u64, series: u64, warming_series: u64, anomalous_series: u64,
    }
    closed EntityView {
        group: String, entity: String, kind: Kind, condition: Condition, labels: BTreeMap<String, String>,
        counts: Counts, judged_until: Option<Time>, series: Vec<SeriesView>,
    }
    closed SeriesView {
        metric: String, source: String, kind: Kind, step_millis: i64, condition: Condition, detector: String,
        is_tuned: bool, is_counter: bool, duration: u32, severity: f64, is_subscribed: bool, points: Vec<ChartPoint>,
    }
}

enums! {
    Quorum {
        AtLeast(u32), All,
    }
    Aggregate {
        Mean, Sum, Max,
    }
    StageError {
        Version(u8), Damaged(postcard::Error), Incomplete(&'static str),
    }
    Grouping {
        Any, All, AtLeast(u32),
    }
    Scope {
        Search { group: Option<String>, text: String }, One { group: String, entity: String },
        Matching { group: Patterns, entity: Patterns },
    }
    Depth {
        Counts, Series, Points(Option<String>),
    }
    Condition {
        NoData, Anomalous, Warming, Normal,
    }
}

bounds! {
    [Serialize + DeserializeOwned + Stage]
        Alert, Dispatch;
    [Clone + Debug + Default + PartialEq + Serialize + DeserializeOwned]
        Controls, Profile, Routes, Rule, Patterns, Source, Subscription;
    [Clone + Debug + PartialEq + Serialize + DeserializeOwned]
        Silence, Features, Feedback, Assignment, Choice, Depth;
    [Clone + Debug + PartialEq + Serialize + DeserializeOwned + TryFrom<String>]
        Matcher;
    [Stage]
        Detect;
    [Clone + Debug + Default + PartialEq]
        Census;
    [Sized]
        HistoryPage, Intake, Recorded, Pipeline, Watched, Case;
    [Clone + Copy]
        Origin<'static>;
    [Clone + Copy + Debug + Default + PartialEq]
        IntakeState;
    [Default]
        Output;
    [Clone + Debug + PartialEq]
        DeadLetter, Point;
    [Clone + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Serialize + DeserializeOwned]
        SeriesId;
    [Default + Serialize]
        Preview;
    [Clone + Debug + PartialEq + Serialize + DeserializeOwned + Default]
        Weights, Route, Settings;
    [Clone + Copy + Debug + PartialEq + Serialize + DeserializeOwned]
        Quorum, Grouping;
    [Clone + Copy + Debug + Default + PartialEq + Serialize + DeserializeOwned]
        Aggregate, Counts;
    [Debug + Error + From<postcard::Error>]
        StageError;
    [Clone + Default]
        Choices;
    [Clone + Debug + Serialize + DeserializeOwned]
        Question, Scope, EntityView, SeriesView;
    [Default + Serialize + DeserializeOwned]
        Answer;
    [Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Serialize + DeserializeOwned]
        Condition;
}

const _: fn(&mut Alert, &Arc<Controls>) -> bool = Alert::control;
const _: fn(Vec<Matcher>, Option<Time>, Time, String) -> Result<Silence, String> = Silence::new;
const _: fn(&Silence, &Anomaly, &Names, Time) -> bool = Silence::covers;
const _: fn(&str, &str) -> Matcher = Matcher::exactly;
const _: fn(&Detect) -> Census = Detect::census;
const _: fn(&mut Detect, usize, bool) = Detect::allow;
const _: fn(&mut Detect) -> bool = Detect::has_turned;
const _: fn(&mut Detect, &Choices, usize, &dyn Fn(&str) -> bool) -> Vec<Case> = Detect::cases;
const _: fn(&mut Detect, &Choices) -> bool = Detect::adopt;
const _: fn([&str; 2]) -> u64 = HistoryPage::hash;
const _: fn(u64, u32) -> u32 = HistoryPage::share;
const _: fn(&mut EntityView, &[u8], &TimeZone) -> Result<(), StageError> = EntityView::extend;
const _: fn(&Detect, &Question) -> Answer = Detect::answer;
const _: fn(&Dispatch, Time, &mut Output) = Dispatch::remind;
const _: fn(Arc<Settings>, &Source, i32, IntakeState) -> Intake = Intake::new;
const _: fn(&Intake) -> IntakeState = Intake::state;
const _: fn(&Intake) -> Option<i64> = Intake::held_offset;
const _: fn(&mut Intake, &Observation, Origin<'_>, Option<i64>, &mut Output) -> Result<(), StageError> = Intake::push;
const _: fn(&Intake, Origin<'_>, Reject, &mut Output) = Intake::reject;
const _: fn(&mut Intake, i64, &mut Output) -> Result<(), StageError> = Intake::idle;
const _: fn(&mut Intake, u32, &mut Output) -> Result<(), StageError> = Intake::flush;
const _: fn(&Anomaly) -> SeriesId = SeriesId::of;
const _: fn(&str, &str) -> Recorded = Recorded::of;
const _: fn(&Recorded, &Settings) -> usize = Recorded::partition;
const _: fn(&Settings, &Notice, &mut Output) -> Result<(), StageError> = Settings::announce;
const _: fn(&Watched, &Settings) -> Option<Setup> = Watched::setup;
const _: fn(Settings) -> Pipeline = Pipeline::new;
const _: fn(&mut Pipeline, Controls) = Pipeline::control;
const _: fn(&mut Pipeline, usize, &Observation, i64, Option<i64>) -> Result<(), StageError> = Pipeline::push;
const _: fn(&mut Pipeline) -> Result<(), StageError> = Pipeline::flush;
const _: fn(&mut Pipeline) -> Result<(), StageError> = Pipeline::finish;
const _: fn(&Subscription, Settings, &[EntityView]) -> Result<Preview, StageError> = Subscription::preview;
const _: fn(&[Observation]) -> Option<Profile> = Profile::new;
const _: fn(&Report) -> Vec<Features> = Features::of;
const _: fn(&Weights, &Anomaly) -> f64 = Weights::rank;
const _: &str = Route::DEFAULT;
const _: fn(&Routes, Channel) -> bool = Routes::uses;
const _: fn(&Routes) -> bool = Routes::are_mute;
const _: fn(&str) -> String = Patterns::exactly;
const _: fn(&Patterns, &str) -> bool = Patterns::matches;
const _: fn(&Settings) -> TimeZone = Settings::zone;
const _: fn(&Settings) -> bool = Settings::tunes;
const _: i64 = Source::MAX_LABEL_STEPS;
const _: fn(&Source, Kind) -> i64 = Source::grace;
const _: fn(&Source, Kind) -> Step = Source::step;
const _: fn(Box<Put<'static>>) -> Box<dyn FnMut(&[u8], Option<&[u8]>) + 'static> = |same| same;
const _: fn(&Subscription) -> String = Subscription::id;
const _: fn(&Subscription) -> Result<(), String> = Subscription::check;
const _: fn(&Subscription, &[EntityView]) -> Result<(), String> = Subscription::check_against;
const _: fn(&Assignment) -> String = Assignment::id;
const _: fn(Case, Result<&Outcome, String>, Time) -> Choice = Case::decide;
const _: fn(&Choice) -> Option<&Setup> = Choice::setup;
const _: fn(&Counts) -> Condition = Counts::condition;
const _: fn(&mut Answer, Answer, usize) = Answer::merge;
const _: fn(&Answer) -> Counts = Answer::total;
const _: fn(&Question, &Settings) -> std::ops::Range<usize> = Question::partitions;
const _: Option<watchfire_engine::Direction> = None;
const _: Option<watchfire_engine::Method> = None;

fn controls_silence<'a>(
    this: &'a Controls,
    settings: &'a Settings,
    anomaly: &Anomaly,
    labels: &Names,
    time: Time,
) -> Option<&'a Silence> {
    Controls::silence(this, settings, anomaly, labels, time)
}

fn detect_clocks(this: &Detect) -> impl Iterator<Item = Option<i64>> {
    Detect::clocks(this)
}

fn recorded_read(this: &Recorded, message: &[u8], visit: impl FnMut(&str, i64, f64)) -> Result<(), StageError> {
    Recorded::read(this, message, visit)
}

fn pipeline_watched(this: &Pipeline) -> impl Iterator<Item = Watched> {
    Pipeline::watched(this)
}

fn weights_learn<'a>(feedback: impl Iterator<Item = &'a Feedback>) -> Weights {
    Weights::learn(feedback)
}

fn routes_named<'a>(this: &'a Routes, name: &str) -> (usize, &'a Route) {
    Routes::named(this, name)
}

/// A program's own.
struct OwnStage;

impl Stage for OwnStage {
    fn new(_: Arc<Settings>, _: u32) -> Self {
        unreachable!()
    }

    fn load(_: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Self, StageError> {
        unreachable!()
    }

    fn configure(&mut self, _: &Arc<Settings>, _: &mut Output) -> bool {
        unreachable!()
    }

    fn apply(&mut self, _: &[u8], _: &mut Output) -> Result<(), StageError> {
        unreachable!()
    }

    fn flush(&mut self, _: &mut Output) -> Result<(), StageError> {
        unreachable!()
    }

    fn save(&self, _: &mut Put<'_>) -> Result<(), StageError> {
        unreachable!()
    }

    fn saved(&mut self) {
        unreachable!()
    }
}

fn settings_subscribed<'a>(this: &Settings, all: impl Iterator<Item = &'a Subscription>) -> Settings {
    Settings::subscribed(this, all)
}
