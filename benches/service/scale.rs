//! What many series, a long history, a restart and no input cost.

use std::time::{Duration, Instant};

use crate::harness::service::Service;
use crate::load::Load;
use crate::ours::{catch_up, compacted, cpu_seconds, mebibytes, saved_mebibytes, service, sled_mebibytes};
use crate::throughput::CASES;

pub(crate) const NO_INTERVAL: &str = "[state]\nsnapshot_interval = '0s'";

/// The default interval between checkpoints is longer than these runs, so the last is made to have one.
pub(crate) fn million() {
    println!("series | samples/s | of the first | peak resident MiB | checkpoints, MiB");
    let mut first = None;
    for (load, configs) in [(CASES[1], &[""][..]), (Load::json(1_000_000, 20, 300), &["", NO_INTERVAL])] {
        let input = load.fill();
        for (rate, service) in configs.iter().map(|config| catch_up(&input, &load, config)) {
            let (peak, saved) = (mebibytes(&service, "VmHWM"), saved_mebibytes(&service));
            println!("{} | {rate:.0} | {:.2} | {peak:.0} | {saved:.0}", load.series, rate / *first.get_or_insert(rate));
        }
    }
}

pub(crate) fn restart() {
    let load = Load::json(100_000, 20, 400);
    let (_, mut service) = catch_up(&load.fill(), &load, "");
    println!("100,000 series after | from | seconds to stop | until ready");
    let restart = |service: &mut Service, after: &str, from: &str, stopped: Duration| {
        let began = Instant::now();
        service.start().await_ready();
        println!("{after} | {from} | {:.1} | {:.1}", stopped.as_secs_f64(), began.elapsed().as_secs_f64());
        assert_eq!(service.metric("restores_total", &format!("from=\"{from}\",stage=\"detect\"")), 8.0);
        service.await_metric("series", "ready", load.series as f64);
    };
    service.kill();
    restart(&mut service, "SIGKILL, with 400 steps to replay", "sled", Duration::ZERO);
    for from in ["sled", "changelog"] {
        let began = Instant::now();
        assert!(service.terminate().success());
        let stopped = began.elapsed();
        if from == "changelog" {
            std::fs::remove_dir_all(service.path("state")).unwrap();
        }
        restart(&mut service, "SIGTERM", from, stopped);
    }
}

/// A week fills the windows. Snapshots are taken whenever their size allows, as they would be if the weeks were lived.
pub(crate) fn level() {
    const WEEK: usize = 2016;
    let (load, input) = (Load { step_minutes: 5, ..Load::json(2000, 20, 0) }, Load::empty());
    let (own, mut service) = service(&input, &load, NO_INTERVAL);
    service.start().await_ready();
    println!(
        "weeks | processor ns a sample | resident MiB | sled, MiB | compacted changelog, MiB | compacted history, MiB"
    );
    for week in 1..=50 {
        let before = cpu_seconds(&service);
        input.send("in", load.during((week - 1) * WEEK..week * WEEK));
        service.await_metric("samples_total", "", (week * WEEK * load.series) as f64);
        if [2, 5, 10, 20, 35, 50].contains(&week) {
            let nanos = (cpu_seconds(&service) - before) * 1e9 / (WEEK * load.series) as f64;
            let sled = sled_mebibytes(&service);
            let (resident, [changelog, history]) =
                (mebibytes(&service, "VmRSS"), ["detect-changelog", "history"].map(|topic| compacted(&own, topic)));
            println!("{week} | {nanos:.0} | {resident:.0} | {sled} | {changelog:.1} | {history:.1}");
        }
    }
}

pub(crate) fn idle() {
    let load = Load::json(10_000, 20, 100);
    let (_, service) = catch_up(&load.fill(), &load, "");
    std::thread::sleep(Duration::from_secs(10));
    let (before, began) = (cpu_seconds(&service), Instant::now());
    std::thread::sleep(Duration::from_secs(30));
    println!("{:.2}% of a core", 100.0 * (cpu_seconds(&service) - before) / began.elapsed().as_secs_f64());
}
