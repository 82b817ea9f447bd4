//! Sources, rules and routes.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use watchfire_adapt::{Convert, Mirror, mirror};
use watchfire_detectors::Step;
use watchfire_detectors::alertiger::Network;
use watchfire_detectors::space::Tuning;
use watchfire_engine_core as living;
use watchfire_events::{Channel, Kind, Notice, Observation, Priority};
use watchfire_model_health as health;
use watchfire_tuner::Preference;

use crate::{Direction, Method, Output, Patterns, Silence, StageError, Subscription};

mirror! {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Settings = living::Settings, [from, default] {
        sources: Vec<Source> => convert, rules: Vec<Rule> => convert, routes: Routes => convert,
        silences: Vec<Silence> => convert, time_zone: String, partitions: u32, max_series: usize,
        publishes_statistics: bool, history_steps: usize,
    }

    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Source = living::Source, [from, default] {
        name: String, step: Option<Step>, grace: Option<i64>, no_data_after: Option<i64>, forget_after: Option<i64>,
        max_future: Option<i64>, idle_after: Option<i64>, label_window: Option<i64>,
    }

    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Rule = living::Rule, [from, default] {
        group: Patterns, entity: Patterns, metric: Patterns, ignore: Option<bool>, counter: Option<bool>,
        detector: Option<Method> => convert, tuning: Option<Tuning>, tune: Option<Option<Preference>>,
        context: Option<Vec<String>>, direction: Option<Direction>, min_deviation: Option<f64>,
        min_relative_deviation: Option<f64>, duration: Option<u32>, severity: Option<f64>,
        instant_severity: Option<f64>, close_after: Option<u32>, concurrency: Option<f64>, traffic_ratio: Option<f64>,
        report_when: Option<Quorum> => convert, no_data: Option<bool>, in_a_row: Option<u32>,
        priority: Option<Priority> => convert, repeat_after: Option<i64>, diversity: Option<bool>,
        roll_up: Option<Vec<String>>, aggregate: Option<Aggregate> => convert, statistics: Option<Patterns>,
        importance: BTreeMap<String, f64>, profile: Option<Arc<Profile>> => convert, examples: Option<bool>,
        network: Option<Arc<Network>>, subscribed: Option<bool>,
    }

    #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
    enum Quorum = living::Quorum, [else Quorum::All] {
        AtLeast(value: u32), All,
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Aggregate = living::Aggregate, [else Aggregate::Mean] {
        #[default] Mean, Sum, Max,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Route = living::Route, [from, default] {
        name: String, group: Patterns, entity: Patterns, channels: Vec<Channel> => convert, recipients: Vec<String>,
        budget: Option<u32>, min_rank: Option<f64>, gather: i64, digest_after: Option<i64>,
    }

    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Routes = living::Routes, [from, default] {
        listed: Vec<Route> => convert, default: Route => convert,
    }
}

impl Default for Settings {
    fn default() -> Self {
        living::Settings::default().convert()
    }
}

impl Settings {
    pub fn zone(&self) -> TimeZone {
        self.living().zone()
    }

    pub fn tunes(&self) -> bool {
        self.living().tunes()
    }

    pub fn subscribed<'a>(&self, all: impl Iterator<Item = &'a Subscription>) -> Self {
        self.living().subscribed(Vec::from_iter(all.map(Mirror::living)).iter()).convert()
    }

    pub fn announce(&self, notice: &Notice, output: &mut Output) -> Result<(), StageError> {
        Ok(output.gather(|output| self.living().announce(&notice.living(), output))?)
    }
}

impl Source {
    pub const MAX_LABEL_STEPS: i64 = living::Source::MAX_LABEL_STEPS;

    pub fn grace(&self, kind: Kind) -> i64 {
        self.living().grace(kind.living())
    }

    pub fn step(&self, kind: Kind) -> Step {
        self.living().step(kind.living())
    }
}

impl Default for Route {
    fn default() -> Self {
        living::Route::default().convert()
    }
}

impl Route {
    pub const DEFAULT: &str = living::Route::DEFAULT;
}

impl Routes {
    pub fn uses(&self, channel: Channel) -> bool {
        self.living().uses(channel.living())
    }

    pub fn are_mute(&self) -> bool {
        self.living().are_mute()
    }

    pub fn named(&self, name: &str) -> (usize, &Route) {
        (self.living().named(name).0, self.listed.iter().find(|route| route.name == name).unwrap_or(&self.default))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Profile(health::Profile);

impl Profile {
    pub fn new(events: &[Observation]) -> Option<Self> {
        health::Profile::new(&Vec::from_iter(events.iter().map(Mirror::living))).map(Self)
    }
}

impl Convert<health::Profile> for Profile {
    fn convert(&self) -> health::Profile {
        self.0.clone()
    }
}

impl Convert<Profile> for health::Profile {
    fn convert(&self) -> Profile {
        Profile(self.clone())
    }
}
