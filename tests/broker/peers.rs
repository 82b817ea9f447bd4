//! The Python programs in `tests/peers`.

use std::io::{BufRead, BufReader, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use mail_parser::{Message, MessageParser};
use serde_json::Value;

use crate::harness::kafka::Kafka;
use crate::harness::{eventually, required};

fn python(script: &str) -> Command {
    let mut command = Command::new(required("WATCHFIRE_TEST_PYTHON"));
    command.args(["-W", "ignore"]).arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/peers").join(script));
    command
}

/// Runs confluent-kafka on a topic with the events as its input, and gives what it prints.
pub(crate) fn client(kafka: &Kafka, topic: &str, arguments: &[&str], events: &[Value]) -> Vec<Value> {
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(crate::input::json_lines(events).as_bytes()).unwrap();
    input.rewind().unwrap();
    let mut command = python("kafka_client.py");
    crate::input::printed(command.args([&kafka.brokers, &kafka.topic(topic)]).args(arguments).stdin(input))
}

/// A server that ends when this is dropped, or when the test's process does.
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
}

impl Drop for Server {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

/// The mails that the SMTP server has left in the folder, oldest first.
pub(crate) fn mails(folder: &Path) -> Vec<Message<'static>> {
    let mut paths: Vec<PathBuf> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "eml"));
    paths.sort();
    paths.iter().map(|path| MessageParser::new().parse(&std::fs::read(path).unwrap()).unwrap().into_owned()).collect()
}

#[track_caller]
pub(crate) fn await_mails(folder: &Path, count: usize) -> Vec<Message<'static>> {
    eventually(&format!("{count} mails"), || Some(mails(folder)).filter(|mails| mails.len() >= count))
}
