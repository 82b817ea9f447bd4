//! The Python programs in `tests/peers`, and other projects' servers.

use std::io::{BufRead, BufReader, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use mail_parser::{Message, MessageParser};
use openssl::asn1::Asn1Time;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use openssl::x509::extension::SubjectAlternativeName;
use openssl::x509::{X509, X509NameBuilder};
use serde_json::Value;

use super::kafka::Kafka;
use super::{eventually, required};

pub(crate) fn python(script: &str) -> Command {
    let mut command = Command::new(required("WATCHFIRE_TEST_PYTHON"));
    command.args(["-W", "ignore"]).arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/peers").join(script));
    command
}

/// Silent, and set for a short life.
pub(crate) fn java() -> Command {
    let mut java = Command::new("java");
    java.args(["-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Xverify:none"]);
    java.arg("-Dorg.slf4j.simpleLogger.defaultLogLevel=off").stdout(Stdio::null()).stderr(Stdio::null());
    java
}

/// Runs confluent-kafka on a topic with the events as its input, and gives what it prints.
pub(crate) fn client(kafka: &Kafka, topic: &str, arguments: &[&str], events: &[Value]) -> Vec<Value> {
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(super::input::json_lines(events).as_bytes()).unwrap();
    input.rewind().unwrap();
    let mut command = python("kafka_client.py");
    super::input::printed(command.args([&kafka.brokers, &kafka.topic(topic)]).args(arguments).stdin(input))
}

/// Runs a program that must succeed, and gives what it prints.
#[track_caller]
pub(crate) fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(output.status.success(), "{out}{err}");
    out
}

/// Plays a scene of `browser.py`.
#[track_caller]
pub(crate) fn browse(arguments: &[&str]) -> String {
    run(python("browser.py").args(arguments))
}

pub(crate) fn prometheus_tool(name: &str) -> Command {
    Command::new(Path::new(&required("WATCHFIRE_TEST_PROMETHEUS")).join(name))
}

/// Self-signed, for 127.0.0.1.
pub(crate) fn certificate_and_key() -> Vec<u8> {
    let key = PKey::from_rsa(Rsa::generate(2048).unwrap()).unwrap();
    let (mut name, mut certificate) = (X509NameBuilder::new().unwrap(), X509::builder().unwrap());
    name.append_entry_by_text("CN", "test").unwrap();
    let name = name.build();
    certificate
        .set_version(2)
        .and(certificate.set_subject_name(&name))
        .and(certificate.set_issuer_name(&name))
        .unwrap();
    certificate.set_not_before(&Asn1Time::days_from_now(0).unwrap()).unwrap();
    certificate.set_not_after(&Asn1Time::days_from_now(1).unwrap()).and(certificate.set_pubkey(&key)).unwrap();
    let address = SubjectAlternativeName::new().ip("127.0.0.1").build(&certificate.x509v3_context(None, None)).unwrap();
    certificate.append_extension(address).and(certificate.sign(&key, MessageDigest::sha256())).unwrap();
    [certificate.build().to_pem().unwrap(), key.private_key_to_pem_pkcs8().unwrap()].concat()
}

/// A server that ends when this is dropped.
pub(crate) struct Server(Child);

impl Server {
    pub(crate) fn start(script: &str, port: u16, path: &Path, more: &[&str]) -> Self {
        let mut command = python(script);
        command.arg(port.to_string()).arg(path).args(more).stdin(Stdio::piped()).stdout(Stdio::piped());
        let (mut server, mut line) = (Self(command.spawn().unwrap()), String::new());
        BufReader::new(server.0.stdout.take().unwrap()).read_line(&mut line).unwrap();
        assert_eq!(line, "ready\n");
        server
    }

    /// With the samples of a file in OpenMetrics' format.
    pub(crate) fn prometheus(port: u16, folder: &Path, config: &str, samples: &str) -> Self {
        let tool = |name: &str| {
            let mut command = prometheus_tool(name);
            command.current_dir(folder).stdout(Stdio::null());
            command
        };
        std::fs::create_dir(folder).unwrap();
        [("samples", samples), ("prometheus.yml", config)]
            .iter()
            .for_each(|(name, text)| std::fs::write(folder.join(name), text).unwrap());
        assert!(
            tool("promtool")
                .args(["tsdb", "create-blocks-from", "openmetrics", "samples", "data"])
                .status()
                .unwrap()
                .success()
        );
        let flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=error"];
        let web = [format!("--web.listen-address=127.0.0.1:{port}"), "--web.enable-remote-write-receiver".into()];
        Self(tool("prometheus").args(flags).args(web).spawn().unwrap())
    }

    pub(crate) fn node_exporter(port: u16) -> Self {
        let mut command = Command::new(required("WATCHFIRE_TEST_NODE_EXPORTER"));
        Self(command.arg(format!("--web.listen-address=127.0.0.1:{port}")).stderr(Stdio::null()).spawn().unwrap())
    }

    /// Apicurio Registry, in memory. Gives the URL of its Confluent-compatible API too.
    pub(crate) fn apicurio(port: u16) -> (Self, String) {
        let mut command = java();
        command.args([
            "-Dquarkus.http.host=127.0.0.1",
            "-Dh2.bindAddress=127.0.0.1",
            &format!("-Dquarkus.http.port={port}"),
        ]);
        let server = Self(command.args(["-jar", &required("WATCHFIRE_TEST_APICURIO")]).spawn().unwrap());
        let url = format!("http://127.0.0.1:{port}/apis/ccompat/v6");
        let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
        eventually("Apicurio", || client.get(format!("{url}/subjects")).send().ok()?.error_for_status().ok());
        (server, url)
    }

    /// A lone Kafka broker with those settings, further classes and system properties. It listens on `port` at least.
    pub(crate) fn broker(port: u16, settings: &Path, classes: &Path, properties: &[String]) -> Self {
        let path = format!("{}:{}", required("KAFKA_CLASSPATH"), classes.display());
        let format = ["kafka.tools.StorageTool", "format", "--standalone", "-t", "d2F0Y2hmaXJlLWxvY2FsMQ", "-c"];
        assert!(java().args(["-cp", &path]).args(format).arg(settings).status().unwrap().success());
        let server = Self(java().args(properties).args(["-cp", &path, "kafka.Kafka"]).arg(settings).spawn().unwrap());
        eventually("a broker", || std::net::TcpStream::connect(("127.0.0.1", port)).ok());
        server
    }

    /// A lone instance that keeps its state in `folder`, and notifies the webhook on the port `receiver`.
    pub(crate) fn alertmanager(port: u16, folder: &Path, receiver: u16) -> Self {
        let config = format!(
            "route: {{receiver: hook, group_wait: 0s, group_interval: 1s}}\n\
             receivers: [{{name: hook, webhook_configs: [{{url: 'http://127.0.0.1:{receiver}/alertmanager'}}]}}]"
        );
        std::fs::create_dir(folder).and_then(|()| std::fs::write(folder.join("alertmanager.yml"), config)).unwrap();
        let mut command = Command::new(required("WATCHFIRE_TEST_ALERTMANAGER"));
        command.current_dir(folder).args(["--config.file=alertmanager.yml", "--storage.path=.", "--log.level=error"]);
        command.stderr(Stdio::null());
        command.args(["--cluster.listen-address=", &format!("--web.listen-address=127.0.0.1:{port}")]);
        let server = Self(command.spawn().unwrap());
        eventually("Alertmanager", || std::net::TcpStream::connect(("127.0.0.1", port)).ok());
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

/// What a server has left in the folder, oldest first.
fn kept(folder: &Path, ending: &str) -> Vec<Vec<u8>> {
    let mut paths: Vec<PathBuf> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == ending));
    paths.sort();
    paths.iter().map(|path| std::fs::read(path).unwrap()).collect()
}

pub(crate) fn mails(folder: &Path) -> Vec<Message<'static>> {
    kept(folder, "eml").iter().map(|bytes| MessageParser::new().parse(bytes).unwrap().into_owned()).collect()
}

#[track_caller]
pub(crate) fn await_hooks(folder: &Path, count: usize) -> Vec<Value> {
    let all = eventually(&format!("{count} posts"), || Some(kept(folder, "hook")).filter(|all| all.len() >= count));
    all.iter().map(|bytes| serde_json::from_slice(bytes).unwrap()).collect()
}

#[track_caller]
pub(crate) fn await_mails(folder: &Path, count: usize) -> Vec<Message<'static>> {
    eventually(&format!("{count} mails"), || Some(mails(folder)).filter(|mails| mails.len() >= count))
}
