//! Three brokers that keep three copies. The test reaches them directly, and the instances through a proxy each.

use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use crate::harness::{eventually, free_port, peers, process, required};
use crate::proxy::Proxy;

pub(crate) struct Broker {
    pub(crate) port: u16,
    pub(crate) proxy: Proxy,
    settings: PathBuf,
    process: Option<Child>,
}

fn java(arguments: &[&str]) -> Command {
    let mut java = peers::java();
    java.args(["-cp", &required("KAFKA_CLASSPATH")]).args(arguments);
    java
}

pub(crate) fn start(folder: &Path) -> [Broker; 3] {
    let controllers = [(); 3].map(|()| free_port());
    let voters = [0, 1, 2].map(|id| format!("{id}@127.0.0.1:{}", controllers[id])).join(",");
    let mut brokers = [0, 1, 2].map(|id| {
        let ([port, outside], settings) = ([free_port(), free_port()], folder.join(format!("broker-{id}.properties")));
        let proxy = Proxy::to(outside, false);
        let text = format!(
            "process.roles=broker,controller\nnode.id={id}\nlog.dirs={data}\ncontroller.quorum.voters={voters}
            listeners=INSIDE://127.0.0.1:{port},OUTSIDE://127.0.0.1:{outside},CONTROLLER://127.0.0.1:{controller}
            advertised.listeners=INSIDE://127.0.0.1:{port},OUTSIDE://127.0.0.1:{proxied}
            listener.security.protocol.map=INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
            controller.listener.names=CONTROLLER\ninter.broker.listener.name=INSIDE
            default.replication.factor=3\nmin.insync.replicas=2\nauto.create.topics.enable=false\ncontrolled.shutdown.enable=false
            offsets.topic.num.partitions=3\ntransaction.state.log.num.partitions=3\nlog.index.size.max.bytes=1048576
            group.initial.rebalance.delay.ms=0\nbroker.heartbeat.interval.ms=500\nbroker.session.timeout.ms=4000
            transaction.abort.timed.out.transaction.cleanup.interval.ms=1000\nlog.cleaner.dedupe.buffer.size=8388608",
            data = folder.join(format!("broker-{id}")).display(),
            controller = controllers[id],
            proxied = proxy.port,
        );
        std::fs::write(&settings, text).unwrap();
        let mut format = java(&["kafka.tools.StorageTool", "format", "-t", "d2F0Y2hmaXJlLWxvY2FsMQ", "-c"]);
        assert!(format.arg(&settings).status().unwrap().success());
        Broker { port, proxy, settings, process: None }
    });
    brokers.iter_mut().for_each(Broker::start);
    brokers.iter().for_each(Broker::await_listening);
    brokers
}

impl Broker {
    pub(crate) fn start(&mut self) {
        self.process = Some(java(&["kafka.Kafka"]).arg(&self.settings).spawn().unwrap());
    }

    pub(crate) fn await_listening(&self) {
        eventually("a broker", || TcpStream::connect(("127.0.0.1", self.port)).ok());
    }

    /// SIGTERM. It does not wait to hand its partitions over.
    pub(crate) fn stop(&mut self) {
        process::signal(self.process.as_ref().unwrap(), "TERM");
    }

    pub(crate) fn await_exit(&mut self) {
        process::await_exit(&mut self.process);
    }

    pub(crate) fn kill(&mut self) {
        process::kill(&mut self.process);
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.kill();
    }
}
