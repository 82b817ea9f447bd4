//! `watchfire run` as a child process, with a folder and a config of its own.

use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};

use reqwest::Method;

use super::kafka::Kafka;
use super::{eventually, free_port, process};

pub(crate) struct Service {
    pub(crate) folder: tempfile::TempDir,
    pub(crate) environment: Vec<(&'static str, String)>,
    pub(crate) port: u16,
    /// This build, unless a test puts another release here.
    pub(crate) program: PathBuf,
    client: reqwest::blocking::Client,
    process: Option<Child>,
}

impl Service {
    /// `kafka_keys` go under `[kafka]`. In `rest`, `@` before a dash stands for the topics' prefix, and
    /// the first keys go under `[output]`.
    pub(crate) fn configure(brokers: &str, prefix: &str, kafka_keys: &str, rest: &str) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
        let config = format!(
            "[http]\nlisten = '127.0.0.1:{port}'\n[kafka]\nbrokers = '{brokers}'\ngroup = '{prefix}'\n{kafka_keys}\n\
             [output]\nanomalies = '@-anomalies'\nreports = '@-reports'\nfiltered = '@-filtered'\ndead_letters = '@-dead'\n{rest}"
        );
        std::fs::write(folder.path().join("watchfire.toml"), config.replace("@-", &format!("{prefix}-"))).unwrap();
        let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
        Self {
            folder,
            environment: Vec::new(),
            port,
            program: env!("CARGO_BIN_EXE_watchfire").into(),
            client,
            process: None,
        }
    }

    /// With three internal partitions, which is enough to tell them apart.
    pub(crate) fn new(kafka: &Kafka, rest: &str) -> Self {
        Self::configure(&kafka.brokers, &kafka.prefix, "partitions = 3", rest)
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn edit_config(&self, old: &str, new: &str) {
        let text = std::fs::read_to_string(self.path("watchfire.toml")).unwrap();
        assert!(text.contains(old), "the config has no {old}");
        std::fs::write(self.path("watchfire.toml"), text.replace(old, new)).unwrap();
    }

    /// A subcommand with this service's config.
    pub(crate) fn command(&self, subcommand: &str) -> Command {
        self.command_with(&[subcommand])
    }

    pub(crate) fn command_with(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.program);
        command.args(arguments).arg("--config").arg(self.path("watchfire.toml")).envs(self.environment.clone());
        command
    }

    pub(crate) fn start(&mut self) -> &mut Self {
        self.start_after("")
    }

    pub(crate) fn start_on_a_full_disk(&mut self) {
        self.start_after("ulimit -S -f 0;");
    }

    /// A limit on the size of files stands in for a full disk, and that sends no signal.
    fn start_after(&mut self, shell: &str) -> &mut Self {
        let (run, mut command) = (self.command("run"), Command::new("sh"));
        command
            .args(["-c", &format!("trap '' XFSZ; {shell} exec \"$0\" \"$@\"")])
            .arg(run.get_program())
            .args(run.get_args());
        let log = std::fs::File::options().create(true).append(true).open(self.path("log")).unwrap();
        self.process = Some(command.envs(self.environment.clone()).stderr(log).spawn().unwrap());
        self
    }

    pub(crate) fn is_started(&self) -> bool {
        self.process.is_some()
    }

    #[track_caller]
    pub(crate) fn assert_alive(&mut self) {
        assert_eq!(self.process.as_mut().unwrap().try_wait().unwrap(), None, "the process has ended");
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    pub(crate) fn builder(&self, method: Method, path: &str) -> reqwest::blocking::RequestBuilder {
        self.client.request(method, format!("http://127.0.0.1:{}{path}", self.port))
    }

    pub(crate) fn request(&self, method: Method, path: &str, body: &serde_json::Value) -> (u16, String) {
        let response = self.builder(method, path).json(body).send().unwrap();
        (response.status().as_u16(), response.text().unwrap())
    }

    /// The status and the body; `None` if nothing listens yet.
    pub(crate) fn get(&self, path: &str) -> Option<(u16, String)> {
        let response = self.builder(Method::GET, path).send().ok()?;
        Some((response.status().as_u16(), response.text().ok()?))
    }

    #[track_caller]
    pub(crate) fn await_ready(&self) {
        eventually("readiness", || self.get("/readyz").filter(|(status, _)| *status == 200));
    }

    /// The sum of the metric's samples whose labels contain `labels`.
    pub(crate) fn metric(&self, name: &str, labels: &str) -> f64 {
        let (_, text) = eventually("metrics", || self.get("/metrics"));
        let samples = text.lines().filter_map(|line| line.strip_prefix("watchfire_")?.strip_prefix(name));
        let wanted = samples.filter(|rest| rest.starts_with(['{', ' ']) && rest.contains(labels));
        wanted.map(|rest| rest.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    #[track_caller]
    pub(crate) fn await_metric(&self, name: &str, labels: &str, least: f64) {
        eventually(&format!("{name} {labels} to reach {least}"), || (self.metric(name, labels) >= least).then_some(()));
    }

    pub(crate) fn id(&self) -> u32 {
        self.process.as_ref().unwrap().id()
    }

    pub(crate) fn kill(&mut self) {
        process::kill(&mut self.process);
    }

    pub(crate) fn signal(&self, name: &str) {
        process::signal(self.process.as_ref().unwrap(), name);
    }

    pub(crate) fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM");
        self.await_exit()
    }

    pub(crate) fn await_exit(&mut self) -> ExitStatus {
        process::await_exit(&mut self.process).unwrap()
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        let readiness = (std::thread::panicking() && self.is_started()).then(|| self.get("/readyz"));
        self.kill();
        if std::thread::panicking() {
            eprintln!("the service's readiness: {readiness:?}");
            let log = self.log();
            eprintln!("the service's log ends:\n{}", &log[log.floor_char_boundary(log.len().saturating_sub(6000))..]);
        }
    }
}
