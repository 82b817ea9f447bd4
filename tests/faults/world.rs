//! All that a run has: brokers, instances, the peers behind their proxies, and the feed.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde_json::{Value, json};
use watchfire_formats::avro::INPUTS;

use crate::brokers;
use crate::brokers::Broker;
use crate::feed::Feed;
use crate::harness::input::{START, STEP};
use crate::harness::kafka::Kafka;
use crate::harness::peers::Server;
use crate::harness::service::Service;
use crate::harness::{eventually, free_port};
use crate::on_call::{self, Accepted};
use crate::proxy::Proxy;

pub(crate) struct World {
    pub(crate) random: fastrand::Rng,
    /// One at least is started between faults.
    pub(crate) instances: [Service; 3],
    pub(crate) feed: Feed,
    pub(crate) kafka: Kafka,
    pub(crate) mail: Proxy,
    pub(crate) alertmanager: Proxy,
    pub(crate) registry: Proxy,
    pub(crate) prometheus: Proxy,
    pub(crate) accepted: Accepted,
    pub(crate) brokers: [Broker; 3],
    _peers: [Server; 5],
    pub(crate) folder: tempfile::TempDir,
}

impl World {
    pub(crate) fn new(seed: u64, pace: Duration) -> Self {
        let (folder, ports) = (tempfile::tempdir().unwrap(), [(); 5].map(|()| free_port()));
        let brokers = brokers::start(folder.path());
        let addresses =
            |port: fn(&Broker) -> u16| brokers.each_ref().map(|broker| format!("127.0.0.1:{}", port(broker))).join(",");
        let kafka = Kafka { brokers: addresses(|broker| broker.port), prefix: "faults".into() };
        let _peers = [
            Server::start("smtp_server.py", ports[0], folder.path(), &[]),
            Server::alertmanager(ports[1], &folder.path().join("alertmanager"), free_port()),
            Server::start("registry.py", ports[2], &folder.path().join("outage"), &[]),
            Server::start("polled_prometheus.py", ports[3], folder.path(), &[]),
            Server::start("webhook_server.py", ports[4], folder.path(), &[]),
        ];
        let [mail, alertmanager, registry, prometheus, webhook] = ports.map(|port| Proxy::to(port, port == ports[1]));
        // The timeouts are short only so that the run is. The source `aside` is there to lose records.
        let keys = "partitions = 3\nproperties = { 'session.timeout.ms' = 6000, 'transaction.timeout.ms' = 10000 }";
        let config = format!(
            "incidents = '@-incidents'\n\
             [[source]]\ntopic = '@-in'\nstep = '5m'\nformat = 'avro'\n[[source]]\ntopic = '@-aside'\nstep = '1d'\n\
             [registry]\nurl = 'http://127.0.0.1:{}'\n[alertmanager]\nurls = 'http://127.0.0.1:{}'\ntimeout = '2s'\n\
             [email]\nsmtp = 'smtp://127.0.0.1:{}'\nfrom = 'w@example.com'\nto = 'oncall@example.com'\ntimeout = '3s'\n\
             [delivery]\nbudget = 6\n[state]\nsnapshot_interval = '1s'\n[[rule]]\nmetric = 'unused'\nignore = true\n{}",
            registry.port,
            alertmanager.port,
            mail.port,
            on_call::config(prometheus.port, webhook.port),
        );
        let mut instances =
            [(); 3].map(|()| Service::configure(&addresses(|broker| broker.proxy.port), &kafka.prefix, keys, &config));
        if let Some(earlier) = std::env::var_os("WATCHFIRE_EARLIER_BUILD") {
            instances.iter_mut().for_each(|service| service.program = earlier.clone().into());
        }
        eventually("three brokers", || (kafka.brokers_alive() == 3).then_some(()));
        [("in", 2), ("aside", 1)].into_iter().for_each(|(topic, partitions)| kafka.create(topic, partitions, 1 << 20));
        let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
        let request = client.post(format!("http://127.0.0.1:{}/subjects/in-value/versions", ports[2]));
        let registered: Value = request.json(&json!({"schema": INPUTS[0]})).send().unwrap().json().unwrap();
        let feed = Feed::start(&kafka, 2, registered["id"].as_u64().unwrap() as u32, pace);
        instances[0].start().await_ready();
        instances[1].start();
        Self {
            random: fastrand::Rng::with_seed(seed),
            instances,
            feed,
            kafka,
            mail,
            alertmanager,
            registry,
            prometheus,
            accepted: Accepted::default(),
            brokers,
            _peers,
            folder,
        }
    }

    pub(crate) fn pause(&mut self, millis: Range<u64>) {
        std::thread::sleep(Duration::from_millis(self.random.u64(millis)));
    }

    pub(crate) fn started(&mut self) -> impl Iterator<Item = &mut Service> {
        self.instances.iter_mut().filter(|service| service.is_started())
    }

    /// One of those that are started, once it would hear a signal.
    pub(crate) fn any(&mut self) -> &mut Service {
        let count = self.started().count();
        let place = self.random.usize(..count);
        let service = self.started().nth(place).unwrap();
        eventually("an instance's server", || service.get("/healthz"));
        service
    }

    /// Until every instance is ready, and detection has got to what has been sent by now. None may have ended by
    /// itself.
    pub(crate) fn await_progress(&mut self) {
        let (step, topic) = (self.feed.progress.step.load(Relaxed), format!("\"{}\"", self.kafka.topic("in")));
        eventually("detection to catch up", || {
            self.started().for_each(Service::assert_alive);
            let is_there = self
                .started()
                .any(|service| service.metric("event_time_seconds", &topic) >= ((START + step * STEP) / 1000) as f64);
            std::thread::sleep(Duration::from_millis(200));
            (is_there && self.started().all(|service| service.get("/readyz").is_some_and(|answer| answer.0 == 200)))
                .then_some(())
        });
    }
}
