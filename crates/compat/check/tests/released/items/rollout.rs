//! Every public item of `watchfire-rollout`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{Debug, Display};
use std::str::FromStr;

use serde::Serialize;
use serde::de::DeserializeOwned;
use watchfire_detectors::space::{Space, Tuning};
use watchfire_detectors::{DetectorKind, Step};
use watchfire_events::{Chart, Time};
use watchfire_rollout::{
    Curve, Direction, Finding, Fits, Health, Kind, Method, Metric, Periodic, Rollout, Samples, Setup, Span, Stretch,
    Trained, Verdict, Watch,
};

structs! {
    closed Method {
        online: DetectorKind, fitted: Option<Kind>,
    }
    closed Setup {
        detector: Method, tuning: Option<Tuning>,
    }
    closed Span {
        0: i64,
    }
    open Rollout {
        id: String, service: String, host: String, change_at: Option<Time>, before: Option<Span>, step: Option<Span>,
        source: String, metrics: Vec<Metric>, periodic: Option<Periodic>,
    }
    open Metric {
        query: String,
    }
    closed Periodic {
        every: Option<Span>, retire_after: Option<Span>, max_alerts: Option<u32>,
    }
    closed Verdict {
        id: String, service: String, host: String, verdict: Health, summary: String, change_at: Time, end: Time,
        retired: bool, missing: Vec<String>, findings: Vec<Finding>,
    }
    closed Finding {
        monitor: String, targets: Vec<String>, context: Vec<String>, verdict: Health, summary: String, model: String,
        steps_before: i32, steps_after: i32, p_value: Option<f64>, stretches: Vec<Stretch>,
    }
    closed Stretch {
        metrics: Vec<String>, start: Time, end: Time, steps: i32, score: f64, value: f64, expected: f64, lower: f64,
        upper: f64,
    }
    closed Curve {
        finding: Option<usize>, chart: Chart, scores: Vec<f64>,
    }
}

enums! {
    Kind {
        Auto, Mmd, Alertiger, HoltWinters, Arima, Prophet, Lstm, LstmAe, LstmVae, ConvAe, ConvVae, Chow, Ensemble,
        Donut,
    }
    Direction {
        Both, Up, Down,
    }
    Health {
        Healthy, Inconclusive, Unhealthy,
    }
}

bounds! {
    [Default]
        Fits;
    [Clone + Copy + Debug + Default + PartialEq + From<DetectorKind> + FromStr + Serialize + DeserializeOwned]
        Method;
    [Clone + Debug + Default + PartialEq + Serialize + DeserializeOwned + Display]
        Setup;
    [Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord + Serialize + DeserializeOwned + FromStr]
        Kind;
    [Clone + Copy + Debug + Default + PartialEq + Serialize + DeserializeOwned]
        Direction;
    [Clone]
        Trained;
    [Clone + Copy + Debug + PartialEq + Serialize + DeserializeOwned]
        Span;
    [Clone + Debug + Default + PartialEq + Serialize + DeserializeOwned]
        Rollout, Metric, Periodic;
    [Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Serialize + DeserializeOwned]
        Health;
    [Clone + Debug + PartialEq + Serialize + DeserializeOwned]
        Verdict, Finding, Stretch;
    [Sized]
        Curve;
    [Serialize + DeserializeOwned]
        Watch;
}

const _: fn(&Fits) -> Result<Vec<u8>, String> = Fits::to_bytes;
const _: fn(&[u8]) -> Result<Fits, String> = Fits::from_bytes;
const _: fn(Box<Samples>) -> Box<BTreeMap<String, Vec<(i64, f64)>>> = |same| same;
const _: fn(&Rollout, Samples, Time, &Fits) -> Result<(Verdict, Vec<Curve>), String> = watchfire_rollout::judge;
const _: fn(Method) -> &'static str = Method::name;
const _: fn(Method) -> Space = Method::space;
const _: fn(Kind) -> &'static str = Kind::name;
const _: fn(Kind) -> bool = Kind::is_joint;
const _: fn(Kind, Option<&Tuning>, (Step, i64), &[f64], &dyn Fn() -> bool) -> Result<Trained, String> = Trained::new;
const _: fn(&mut Trained, f64) -> Option<watchfire_detectors::Verdict> = Trained::observe;
const _: usize = Rollout::MAX_BYTES;
const _: fn(&[u8]) -> Result<Rollout, String> = Rollout::from_json;
const _: fn(&Rollout) -> BTreeSet<&str> = Rollout::wanted;
const _: fn(&Rollout) -> Result<(), String> = Rollout::check;
const _: fn(Kind) -> bool = Kind::is_single;
const _: fn(Health) -> &'static str = Health::name;
const _: fn(&Rollout, Time, String) -> Verdict = Verdict::unknown;
const _: fn(Kind, Step, [usize; 2]) -> Watch = Watch::new;
const _: fn(Watch, Option<Tuning>) -> Watch = Watch::tuned;
const _: fn(&Watch) -> Option<&Tuning> = Watch::tuning;
const _: fn(&mut Watch, &[f64], i64) = Watch::recall;
const _: fn(&mut Watch, i64, Vec<f64>, Vec<f64>) -> Option<Vec<watchfire_detectors::Verdict>> = Watch::observe;

fn rollout_metric<'a>(this: &'a Rollout, name: &str) -> Option<&'a Metric> {
    Rollout::metric(this, name)
}
