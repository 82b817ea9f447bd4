//! Two instances whose config makes every kind of state, and their input.

use std::path::Path;

use serde_json::{Value, json};

use crate::harness::kafka::Kafka;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};

/// The host `b` has a metric for each, by its name.
pub(crate) const DETECTORS: [&str; 14] = [
    "auto",
    "mmd",
    "alertiger",
    "holt-winters",
    "arima",
    "prophet",
    "lstm",
    "lstm-ae",
    "lstm-vae",
    "conv-ae",
    "conv-vae",
    "chow",
    "ensemble",
    "donut",
];
/// Enough to tune a series, and to fit each model twice.
pub(crate) const STORED_HOURS: i64 = 440;
const HOUR: i64 = 3_600_000;
const WEEK: i64 = 168 * HOUR;

pub(crate) struct Cluster {
    pub(crate) kafka: Kafka,
    pub(crate) instances: [Service; 2],
    pub(crate) smtp_port: u16,
    pub(crate) hook_port: u16,
    /// The input is recent, for the rollout, and starts at the same hour of the week in every run.
    start: i64,
}

impl Cluster {
    /// No channel's peer is there yet, so notices stay queued.
    pub(crate) fn start(program: &Path) -> Self {
        let (kafka, [smtp_port, hook_port, absent_port]) = (Kafka::new(), [(); 3].map(|()| free_port()));
        kafka.create("in", 1, 1 << 20);
        let rules =
            String::from_iter(DETECTORS.map(|name| format!("[[rule]]\nmetric = '{name}'\ndetector = '{name}'\n")));
        let config = format!(
            "statistics = '@-statistics'\n[tuning]\ncpu = 1\ntrials = 8\n\
             [[source]]\ntopic = '@-in'\nstep = '1h'\nno_data_after = '3650d'\n\
             [[rule]]\nduration = 1\ndiversity = false\n{rules}\
             [[rule]]\nmetric = 'donut'\ndetector = 'donut'\nsettings = {{window = 8}}\n\
             [[rule]]\nmetric = 'tuned'\ndetector = 'auto'\nthreshold = 30\ntune = true\n\
             [[rule]]\nmetric = 'scaled-mmd'\ndetector = 'mmd'\nthreshold = 2\n\
             [[rule]]\nmetric = 'scaled-alertiger'\ndetector = 'alertiger'\nthreshold = 2\n\
             [[rule]]\nmetric = 'load'\nroll_up = []\n\
             [email]\nsmtp = 'smtp://127.0.0.1:{smtp_port}'\nfrom = 'w@example.com'\nto = 'o@example.com'\n\
             [webhook]\nurl = 'http://127.0.0.1:{hook_port}/hook'\n\
             [alertmanager]\nurls = 'http://127.0.0.1:{absent_port}'\n[delivery]\nbudget = 1000"
        );
        let start = (jiff::Timestamp::now().as_millisecond() / WEEK - 3) * WEEK;
        let instances = [(); 2].map(|()| Service::new(&kafka, &config));
        let mut cluster = Self { kafka, instances, smtp_port, hook_port, start };
        cluster.run(program);
        cluster
    }

    pub(crate) fn run(&mut self, program: &Path) {
        for instance in &mut self.instances {
            instance.program = program.into();
            instance.start();
        }
        self.instances.iter().for_each(Service::await_ready);
        self.instances.iter().for_each(|instance| instance.await_metric("restores_total", "detect", 1.0));
    }

    pub(crate) fn time(&self, hour: i64) -> Value {
        json!(jiff::Timestamp::from_millisecond(self.start + hour * HOUR).unwrap().to_string())
    }

    /// The host `a` spikes as the stored hours end, and the others soon after.
    pub(crate) fn send(&self, hours: std::ops::Range<i64>) {
        let events = |hour: i64| {
            let (time, mut random) = (self.time(hour), fastrand::Rng::with_seed(hour as u64));
            let mut host = |group, name, spike: i64, more: f64, metrics: &[&str]| {
                let value = |&metric: &&str| {
                    (metric.into(), json!(50.0 + random.f64() + if hour == spike { more } else { 0.0 }))
                };
                let mut metrics = serde_json::Map::from_iter(metrics.iter().map(value));
                metrics.extend(["wait_bucket{le=1}", "wait_bucket{le=inf}"].map(|bucket| (bucket.into(), json!(hour))));
                json!({"service": group, "host": name, "timestamp": time, "metrics": metrics, "labels": {"zone": "eu"}})
            };
            let all = [&DETECTORS[..], &["tuned", "scaled-mmd", "scaled-alertiger", "load"]].concat();
            let features = json!({"age": 30 + hour % 5, "country": "DE"});
            [
                host("cdn", "a", STORED_HOURS - 4, 40.0, &["auto", "load"]),
                host("cdn", "b", STORED_HOURS + 4, 9.0, &all),
                host("cdn", "c", STORED_HOURS + 12, 40.0, &["auto"]),
                host("db", "d", STORED_HOURS + 4, 40.0, &["auto"]),
                json!({"product": "feed", "model": "m", "timestamp": time, "request_id": hour, "features": features, "score": 0.5, "label": 1}),
                json!({"product": "feed", "model": "n", "timestamp": time, "stats": [{"feature": "age", "statistic": "mean", "value": 30.0 + random.f64()}]}),
            ]
        };
        self.kafka.send("in", hours.flat_map(events).map(|event| (0, String::new(), event.to_string())));
    }

    pub(crate) fn get(&self, path: &str) -> Value {
        let (_, text) = eventually(path, || self.instances[0].get(path).filter(|(status, _)| *status == 200));
        serde_json::from_str(&text).unwrap()
    }

    /// The sum over both instances.
    pub(crate) fn metric(&self, name: &str, labels: &str) -> f64 {
        self.instances.iter().map(|instance| instance.metric(name, labels)).sum()
    }
}
