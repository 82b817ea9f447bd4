//! Upgrades a live cluster of two instances from an earlier release. `scripts/upgrade` runs this.

#![allow(clippy::unwrap_used)]

#[path = "../harness/mod.rs"]
mod harness;

mod cluster;
mod golden;

use std::collections::BTreeSet;

use reqwest::Method;
use serde_json::{Value, json};

use self::cluster::{Cluster, DETECTORS, STORED_HOURS};
use self::harness::peers::{Server, await_hooks, mails};
use self::harness::{eventually, required};

/// Leaves one of everything in the cluster. Gives the id of the report that is firing.
fn fill(cluster: &Cluster) -> String {
    let (kafka, service) = (&cluster.kafka, &cluster.instances[0]);
    cluster.send(0..STORED_HOURS);
    kafka.send("in", [(0, String::new(), "{not json")]);
    let report =
        eventually("a report", || kafka.await_events("reports", 1).into_iter().find(|report| report["entity"] == "a"));
    let rollout = json!({"id": "v2", "service": "cdn", "host": "b", "change_at": cluster.time(400), "before": "10d", "step": "1h",
        "monitors": [{"targets": ["auto"]}], "periodic": {"every": "5s", "retire_after": "1d"}});
    for (path, body) in [
        ("/feedback", json!({"report": report["id"], "valid": true})),
        ("/silences", json!({"matchers": ["entity=c"], "end": "2999-01-01T00:00:00Z"})),
        (
            "/subscriptions",
            json!({"group": "db", "entity": "d", "features": ["auto"], "recipients": ["dba@example.com"]}),
        ),
        ("/rollouts", rollout),
    ] {
        let (status, text) = service.request(Method::POST, path, &body);
        assert!(status < 300, "{path}: {text}");
    }
    eventually("a choice of another detector", || {
        (cluster.metric("tunings_total", "outcome=\"changed\"") == 1.0).then_some(())
    });
    eventually("the choice to be in force", || {
        let all = cluster.get("/series?group=cdn&entity=b&metric=tuned")["entity"]["series"].take();
        all.as_array()?.iter().any(|series| series["metric"] == "tuned" && series["is_tuned"] == true).then_some(())
    });
    kafka.await_events("verdicts", 1);
    for channel in ["email", "webhook", "alertmanager"] {
        let labels = format!("channel=\"{channel}\",outcome=\"failed\"");
        eventually("a queued notice", || (cluster.metric("deliveries_total", &labels) > 0.0).then_some(()));
    }
    // The choice is taken up within a second, and the count of series within five.
    std::thread::sleep(std::time::Duration::from_secs(6));
    report["id"].as_str().unwrap().into()
}

#[track_caller]
fn assert_distinct(what: &str, all: impl IntoIterator<Item = String>) {
    let mut seen = BTreeSet::new();
    all.into_iter().for_each(|one| assert!(seen.insert(one.clone()), "{what} {one} came twice"));
    assert!(!seen.is_empty(), "no {what}");
    println!("{} {what}s, none twice", seen.len());
}

#[test]
fn everything_survives_an_upgrade_and_no_series_warms_up_again() {
    let mut cluster = Cluster::start(required("WATCHFIRE_OLD_RELEASE").as_ref());
    let firing = fill(&cluster);
    const KEPT: [&str; 5] = ["/silences", "/subscriptions", "/weights", "/tuning", "/rollouts"];
    let (kept, ready) = (KEPT.map(|path| cluster.get(path)), cluster.metric("series", "ready"));
    let history = |cluster: &Cluster| {
        let all = cluster.get("/series?group=cdn&entity=a&metric=auto")["entity"]["series"].as_array().unwrap().clone();
        all.into_iter().find(|series| series["metric"] == "auto").unwrap()["points"].as_array().unwrap().clone()
    };

    // One instance stops cleanly. The other is killed with input after its last checkpoint, and loses its folder.
    cluster.send(STORED_HOURS..STORED_HOURS + 1);
    std::thread::sleep(std::time::Duration::from_secs(2));
    let points = history(&cluster);
    assert!(points.len() > 400 && cluster.metric("series", "warming") == 0.0);
    cluster.instances[1].kill();
    assert!(cluster.instances[0].terminate().success());
    if let Some(archive) = std::env::var_os("WATCHFIRE_WRITE_GOLDEN") {
        golden::write(&cluster, archive.as_ref());
    }
    std::fs::remove_dir_all(cluster.instances[1].path("state")).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let _smtp = Server::start("smtp_server.py", cluster.smtp_port, folder.path(), &[]);
    let _hooks = Server::start("webhook_server.py", cluster.hook_port, folder.path(), &[]);
    cluster.run(env!("CARGO_BIN_EXE_watchfire").as_ref());

    assert!(
        ["sled", "changelog"].iter().all(|from| cluster.metric("restores_total", &format!("from=\"{from}\"")) > 0.0)
    );
    // The old release had no correlate stage.
    let afresh = |stage: &str| cluster.metric("restores_total", &format!("from=\"nothing\"{stage}"));
    assert_eq!((afresh(""), cluster.metric("damaged_detectors_total", "")), (afresh(",stage=\"correlate\""), 0.0));
    eventually("every series to be ready", || (cluster.metric("series", "ready") >= ready).then_some(()));
    for (path, before) in KEPT.iter().zip(&kept) {
        assert_holds(&cluster.get(path), before, path);
    }
    assert_holds(&json!(history(&cluster)[..points.len()]), &json!(points), "history");
    println!("{ready} series ready, {} points of history, and {KEPT:?} as they were", points.len());

    // With a new warm-up or a new fit, these spikes would pass or be found by a stand-in.
    cluster.send(STORED_HOURS + 1..STORED_HOURS + 30);
    let kafka = &cluster.kafka;
    eventually("the old report to resolve", || {
        kafka
            .await_events("reports", 2)
            .iter()
            .find(|it| it["id"] == firing[..] && it["status"] == "resolved")
            .map(drop)
    });
    // Chow's test looks for a lasting change, and not for a spike.
    let wanted = BTreeSet::from_iter(DETECTORS.iter().map(|&name| (name, name)).filter(|(name, _)| *name != "chow"));
    let anomalies = kafka.await_events("anomalies", 1);
    let found = anomalies.iter().filter(|it| it["entity"] == "b" && it["start"] == cluster.time(STORED_HOURS + 4));
    let found = BTreeSet::from_iter(found.map(|it| (it["metric"].as_str().unwrap(), it["detector"].as_str().unwrap())));
    // The rule's own threshold would let the spike of `tuned` pass.
    assert!(found.is_superset(&wanted) && found.iter().any(|(metric, _)| *metric == "tuned"), "{found:?}");
    eventually("the silence to hold", || {
        kafka
            .await_events("filtered", 1)
            .iter()
            .find(|it| it["anomaly"]["entity"] == "c" && it["reason"] == "silence")
            .map(drop)
    });
    let mails = eventually("the queued mail, and the subscriber's", || {
        let all = mails(folder.path());
        let is_queued = all.iter().any(|mail| mail.message_id().unwrap().starts_with(&firing));
        let to = |mail: &mail_parser::Message<'_>| mail.to().unwrap().contains("dba@example.com");
        (is_queued && all.iter().any(to)).then_some(all)
    });
    eventually("the queued post", || {
        await_hooks(folder.path(), 1).iter().find(|post| post.to_string().contains(&firing)).map(drop)
    });
    assert_eq!(cluster.get(&format!("/reports/{firing}"))["handovers"].as_array().unwrap().len(), 3);
    assert_eq!(cluster.get("/rollouts/v2")["id"], "v2");
    assert_eq!(
        cluster.instances[0].request(Method::POST, "/feedback", &json!({"report": firing, "valid": false})).0,
        204
    );

    // The new release reads what it has written itself.
    assert!(cluster.instances.iter_mut().all(|instance| instance.terminate().success()));
    cluster.run(env!("CARGO_BIN_EXE_watchfire").as_ref());
    eventually("every series to be ready", || (cluster.metric("series", "ready") >= ready).then_some(()));
    assert_eq!(cluster.metric("tunings_total", "") + cluster.metric("damaged_detectors_total", ""), 0.0);

    let events = |topic: &str, keys: [&str; 2]| {
        Vec::from_iter(
            cluster.kafka.await_events(topic, 1).iter().map(|event| format!("{} {}", event[keys[0]], event[keys[1]])),
        )
    };
    assert_distinct("anomaly event", events("anomalies", ["id", "status"]));
    assert_distinct("report event", events("reports", ["id", "revision"]));
    // A notice has one id on all of its routes.
    assert_distinct(
        "mail",
        mails.iter().map(|mail| format!("{} {:?}", mail.message_id().unwrap(), mail.header_raw("To"))),
    );
    assert_eq!(cluster.kafka.read("dead").len(), 1);
}

/// A later release may give more fields than the earlier one did.
#[track_caller]
fn assert_holds(now: &Value, before: &Value, place: &str) {
    match before {
        Value::Object(fields) => {
            fields.iter().for_each(|(key, value)| assert_holds(&now[key], value, &format!("{place}.{key}")))
        }
        Value::Array(items) => {
            assert_eq!(now.as_array().map(Vec::len), Some(items.len()), "{place}");
            items.iter().enumerate().for_each(|(at, item)| assert_holds(&now[at], item, place));
        }
        _ => assert_eq!(now, before, "{place}"),
    }
}
