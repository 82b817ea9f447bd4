//! The service, on the embedded broker.

use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use watchfire_engine::{Depth, Question, Scope};
use watchfire_events::{Channel, Parcel};
use watchfire_stream::{
    Config, Courier, Delivery, EmbeddedCluster, Format, Hooks, Kafka, Outputs, Publisher, RolloutConfig, Service,
    SourceFormat, Status, TuningConfig,
};

use crate::offline::{events, settings};

struct Forward(mpsc::Sender<Parcel>);

impl Courier for Forward {
    fn deliver(&mut self, parcel: &Parcel, _: &Status) -> Delivery {
        self.0.send(parcel.clone()).map_or(Delivery::Skipped, |()| Delivery::Sent)
    }
}

#[test]
fn a_courier_gets_the_report_on_what_was_published() {
    let broker = EmbeddedCluster::start().unwrap();
    let [group, instance, anomalies, reports, filtered, dead_letters, feedback_topic, rollouts, verdicts] =
        ["g", "i", "anomalies", "reports", "filtered", "dead", "feedback", "rollouts", "verdicts"].map(String::from);
    let config = Config {
        kafka: Kafka {
            brokers: broker.brokers(),
            group,
            instance,
            partitions: Some(1),
            replication_factor: None,
            properties: [].into(),
        },
        registry: None,
        engine: settings(),
        formats: vec![SourceFormat {
            format: Format::Json,
            framing: None,
            schemas: Vec::new(),
            max_record_bytes: 1 << 20,
            collector: None,
        }],
        outputs: Outputs {
            format: Format::Json,
            framing: None,
            anomalies,
            reports,
            filtered,
            dead_letters,
            statistics: None,
        },
        feedback_topic,
        rollout: RolloutConfig { events: rollouts, verdicts, max_monitors: 1, max_age: 1000, sources: Vec::new() },
        tuning: TuningConfig { cpu: 0.1, budget: Duration::ZERO, trials: 1 },
        state_dir: Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("released-{}", std::process::id())),
        snapshot_interval: 60_000,
        max_memory: None,
    };
    broker.create_topics(&config).unwrap();
    let mut publisher = Publisher::connect(&config, "in").unwrap();
    events().for_each(|event| publisher.send(&event).unwrap());
    publisher.finish().unwrap();

    let (sender, parcels) = mpsc::channel();
    let hooks = Hooks { couriers: vec![(Channel::Email, Box::new(Forward(sender)))], on_filtered: Box::new(drop) };
    let service = Service::start(config.clone(), hooks, &prometheus::Registry::new()).unwrap();
    assert_eq!(parcels.recv_timeout(Duration::from_secs(150)).unwrap().route, "default");
    let question =
        Question { scope: Scope::One { group: "cdn".into(), entity: "a".into() }, depth: Depth::Series, limit: 1 };
    let found = (0..50).find_map(|_| service.cluster().survey(&question).unwrap().answer.entities.pop());
    assert_eq!(found.unwrap().series[0].metric, "cpu");
    service.stop(Duration::from_secs(20)).unwrap();
    std::fs::remove_dir_all(config.state_dir).unwrap();
}
