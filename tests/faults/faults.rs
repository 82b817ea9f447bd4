//! Each kind of fault. It ends what it has begun, and leaves the recovery to the instances.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;

use rdkafka::consumer::{CommitMode, Consumer};

use crate::harness::eventually;
use crate::harness::kafka::Kafka;
use crate::harness::peers::run;
use crate::harness::service::Service;
use crate::on_call;
use crate::proxy::{Mode, Proxy};
use crate::world::World;

type Fault = fn(&mut World);

const BUSY: Mode = Mode::Refusing("HTTP/1.1 503 Service Unavailable\r\nContent-Length: 0\r\n\r\n");
const FORBIDDEN: Mode = Mode::Refusing("HTTP/1.1 403 Forbidden\r\nContent-Length: 2\r\n\r\n{}");
/// The hosts are twelve, and each partition must have some.
const MAX_PARTITIONS: usize = 8;

pub(crate) const KINDS: [(&str, Fault); 25] = [
    ("an instance is killed and restarted", |world| restart(world, |_, _| {})),
    ("an instance is added, or one is killed for good", |world| resize(world, Service::kill)),
    ("an instance is added, or one is stopped for good", |world| {
        resize(world, |service| assert!(service.terminate().success()))
    }),
    ("an instance is frozen past its session", freeze),
    ("an instance is frozen in the midst of a rebalance", freeze_in_rebalance),
    ("all brokers go down, one by SIGKILL, and are restarted", |world| lose_brokers(world, 3)),
    ("the coordinator falls back to old offsets", forget_offsets),
    ("one broker of three is lost", |world| lose_brokers(world, 1)),
    ("the network is cut", |world| cut(world, Mode::Down)),
    ("the network hangs", |world| cut(world, Mode::Hanging)),
    ("the sled folder is deleted", |world| restart(world, |state, _| drop(std::fs::remove_dir_all(state)))),
    ("the sled folder is stale", stale),
    ("sled's file is truncated", |world| {
        damage(world, |file, size, random| file.set_len(random.u64(..=size)).unwrap())
    }),
    ("sled's file is corrupt", |world| {
        damage(world, |file, size, random| {
            (0..40).for_each(|_| file.write_all_at(&[random.u8(..)], random.u64(..=size)).unwrap())
        })
    }),
    ("the disk is full", fill_disk),
    ("the mail server fails", |world| {
        fail(world, |world| &world.mail, &[Mode::Refusing("421 busy\r\n"), Mode::Refusing("554 no service here\r\n")])
    }),
    ("Alertmanager fails", |world| fail(world, |world| &world.alertmanager, &[BUSY, FORBIDDEN])),
    ("the registry fails while an instance restarts", fail_registry),
    ("the source gains a partition", add_partition),
    ("retention passes a committed offset", expire),
    ("the config changes between restarts", reconfigure),
    ("Prometheus fails", |world| fail(world, |world| &world.prometheus, &[BUSY, FORBIDDEN])),
    ("an instance is killed just after an acknowledgement", |world| {
        on_call::acknowledge(world);
        restart(world, |_, _| {});
    }),
    ("an instance is killed just after a change is sent", |world| {
        on_call::declare(world);
        restart(world, |_, _| {});
    }),
    ("the instances are upgraded one at a time", upgrade),
];

/// `between` gets the state folder.
fn restart(world: &mut World, between: impl FnOnce(&Path, &mut fastrand::Rng)) {
    let mut random = world.random.fork();
    let service = world.any();
    service.kill();
    between(&service.path("state"), &mut random);
    service.start();
}

fn resize(world: &mut World, remove: fn(&mut Service)) {
    let count = world.started().count();
    if count == 1 || (count == 2 && world.random.bool()) {
        world.instances.iter_mut().find(|service| !service.is_started()).unwrap().start();
    } else {
        remove(world.any());
    }
}

fn freeze(world: &mut World) {
    if world.started().count() == 1 {
        resize(world, Service::kill);
    }
    let frozen = world.any();
    frozen.signal("STOP");
    let id = frozen.id();
    world.pause(8000..12_000);
    world.started().find(|service| service.id() == id).unwrap().signal("CONT");
}

fn freeze_in_rebalance(world: &mut World) {
    if world.started().count() == 3 {
        resize(world, Service::kill);
        world.await_progress();
    }
    world.instances.iter_mut().find(|service| !service.is_started()).unwrap().start();
    world.pause(1000..3000);
    freeze(world);
}

fn lose_brokers(world: &mut World, count: usize) {
    let lost = Vec::from_iter((world.random.usize(..3)..).map(|index| index % 3).take(count));
    // With two copies in sync as the least, Kafka promises to keep its data through one unclean shutdown at a time.
    let (killed, stopped) = lost.split_at(if std::env::var_os("WATCHFIRE_KILL_ALL").is_some() { count } else { 1 });
    killed.iter().for_each(|&index| world.brokers[index].kill());
    stopped.iter().for_each(|&index| world.brokers[index].stop());
    stopped.iter().for_each(|&index| world.brokers[index].await_exit());
    if count == 1 {
        // The other two must do, from when the feed has found the new leaders.
        let step = world.feed.progress.step.load(Relaxed);
        eventually("the feed", || (world.feed.progress.step.load(Relaxed) > step + 5).then_some(()));
        world.await_progress();
    }
    lost.iter().for_each(|&index| world.brokers[index].start());
    // Kafka itself does not outlast the loss of a second broker before the first has caught up.
    lost.iter().for_each(|&index| world.brokers[index].await_listening());
    eventually("three copies of everything", || world.kafka.is_in_sync(3).then_some(()));
}

/// As Kafka's can after a restart, though too rarely to wait for.
fn forget_offsets(world: &mut World) {
    world.await_progress();
    let groups = [("", "in"), ("-detect", "samples"), ("-alert", "signals"), ("-dispatch", "notices")];
    let old = groups.map(|(stage, topic)| world.kafka.committed(&format!("{}{stage}", world.kafka.prefix), topic));
    world.pause(3000..5000);
    world.await_progress();
    let mut stopped = Vec::from_iter(world.instances.iter_mut().filter(|service| service.is_started()));
    stopped.iter_mut().for_each(|service| service.kill());
    for (consumer, offsets) in old {
        eventually("the group to be empty", || consumer.commit(&offsets, CommitMode::Sync).ok());
    }
    stopped.into_iter().for_each(|service| _ = service.start());
    let is_told = |service: &mut Service| service.log().contains("has lost an offset");
    eventually("word of the old offsets", || world.started().any(is_told).then_some(()));
}

fn cut(world: &mut World, mode: Mode) {
    world.brokers.iter().for_each(|broker| broker.proxy.set(mode));
    world.pause(1000..12_000);
    world.brokers.iter().for_each(|broker| broker.proxy.set(Mode::Open));
}

fn stale(world: &mut World) {
    let service = world.any();
    let (state, copy, id) = (service.path("state"), service.path("copy"), service.id());
    service.signal("STOP");
    run(Command::new("cp").arg("-r").args([&state, &copy]));
    service.signal("CONT");
    world.pause(2000..4000);
    let service = world.started().find(|service| service.id() == id).unwrap();
    service.kill();
    std::fs::remove_dir_all(&state).and_then(|()| std::fs::rename(copy, state)).unwrap();
    service.start();
}

fn damage(world: &mut World, harm: fn(&File, u64, &mut fastrand::Rng)) {
    restart(world, |state, random| {
        let file = File::options().write(true).create(true).truncate(false).open(state.join("sled/db")).unwrap();
        harm(&file, file.metadata().unwrap().len(), random);
    });
}

/// Every write to a file fails, to the log too. Half of the time the instance starts like that.
fn fill_disk(world: &mut World) {
    let is_restarted = world.random.bool();
    let service = world.any();
    if is_restarted {
        service.kill();
        service.start_on_a_full_disk();
    }
    let id = service.id().to_string();
    run(Command::new("prlimit").args(["--pid", &id, "--fsize=0:"]));
    world.pause(2000..4000);
    world.await_progress();
    run(Command::new("prlimit").args(["--pid", &id, "--fsize=unlimited:"]));
}

/// Down, hanging and refusing, in turn.
fn fail(world: &mut World, peer: fn(&World) -> &Proxy, refusals: &[Mode]) {
    let mut modes = [Mode::Down, Mode::Hanging, *world.random.choice(refusals).unwrap()];
    world.random.shuffle(&mut modes);
    for mode in modes {
        peer(world).set(mode);
        world.pause(1500..4000);
    }
    peer(world).set(Mode::Open);
}

fn fail_registry(world: &mut World) {
    world.registry.set(Mode::Down);
    restart(world, |_, _| {});
    fail(world, |world| &world.registry, &[BUSY, FORBIDDEN]);
}

fn add_partition(world: &mut World) {
    let count = world.feed.progress.partitions.load(Relaxed) + 1;
    let topic = if count <= MAX_PARTITIONS { "in" } else { "aside" };
    world.kafka.add_partition(topic);
    // The feed learns of it within milliseconds, which is some steps here. A broker may hide it for as long.
    for broker in world.brokers.iter().filter(|_| topic == "in") {
        let one = Kafka { brokers: format!("127.0.0.1:{}", broker.port), prefix: world.kafka.prefix.clone() };
        eventually("each broker to know the partition", || (one.partitions(topic) == Some(count)).then_some(()));
    }
    world.feed.progress.partitions.store(count.min(MAX_PARTITIONS), Relaxed);
}

/// These records are lost, and the instances must say so.
fn expire(world: &mut World) {
    world.await_progress();
    let mut stopped = Vec::from_iter(world.instances.iter_mut().filter(|service| service.is_started()));
    stopped.iter_mut().for_each(|service| service.kill());
    world.kafka.send("aside", (0..5).map(|_| (0, String::new(), "never read")));
    world.kafka.expire("aside", 0);
    stopped.into_iter().for_each(|service| _ = service.start());
    let is_told = |service: &mut Service| {
        service.metric("expired_records_total", "-aside") >= 5.0 && service.log().contains("retention removed records")
    };
    eventually("word of the loss", || world.started().any(is_told).then_some(()));
}

/// The rule matches nothing, so the results must stay the same while the instances' settings differ.
fn reconfigure(world: &mut World) {
    let service = world.any();
    assert!(service.terminate().success());
    service.edit_config("metric = 'unused", "metric = 'unused-");
    service.start();
}

/// To this build, from `WATCHFIRE_EARLIER_BUILD` if that is set and this is the first time.
fn upgrade(world: &mut World) {
    for at in 0..world.instances.len() {
        world.instances[at].program = env!("CARGO_BIN_EXE_watchfire").into();
        if world.instances[at].is_started() {
            eventually("an instance's server", || world.instances[at].get("/healthz"));
            assert!(world.instances[at].terminate().success());
            world.instances[at].start();
            world.pause(1000..3000);
        }
    }
}
