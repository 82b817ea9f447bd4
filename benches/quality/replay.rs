//! Runs files through the engine for `fit.py`, with whatever weights for `auto` that asks for.
//!
//! It prints the shipped weights. Then a line of input is `{"weights": {…}, "file": "series.csv", "step": 60, "mail":
//! true}`, and gets a line with the rows that were flagged and those during which a mail went out. A file has Unix
//! seconds and then its metrics, and is read once.

#![allow(clippy::unwrap_used)]

use std::collections::HashMap;

use serde_json::{Map, Value, json};
use watchfire_detectors_core::{DetectorKind, Verdict, WEIGHTS};
use watchfire_engine_core::{Pipeline, Settings, Source};
use watchfire_types::{Channel, Content, Observation, ReportStatus, Step, Time, build};

/// The engine takes this many rows at a time.
const BATCH: usize = 256;

struct Table {
    /// An event with the table's metrics.
    event: Observation,
    times: Vec<Time>,
    values: Vec<f64>,
}

impl Table {
    fn read(path: &str) -> Self {
        let text = std::fs::read_to_string(path).unwrap();
        let mut lines = text.lines().map(|line| line.split(','));
        let metrics: Map<_, _> = lines.next().unwrap().skip(1).map(|name| (name.to_owned(), json!(0))).collect();
        let event = json!({"service": "service", "host": "host", "timestamp": 0, "metrics": metrics}).to_string();
        let mut table = Self { event: Observation::default(), times: Vec::new(), values: Vec::new() };
        watchfire_formats::json::decode(event.as_bytes(), &mut table.event).unwrap();
        for mut cells in lines {
            table.times.push(Time(1000 * cells.next().unwrap().parse::<i64>().unwrap()));
            table.values.extend(cells.map(|cell| cell.parse::<f64>().unwrap()));
        }
        table
    }

    fn flags(&self, step: Step) -> Vec<usize> {
        let mut detectors = Vec::from_iter(self.event.values.iter().map(|_| DetectorKind::default().build(step)));
        let mut flags = Vec::new();
        for (row, values) in self.values.chunks(detectors.len()).enumerate() {
            let number = self.times[row].0 / step.millis();
            let verdicts = detectors.iter_mut().zip(values).filter_map(|(it, &value)| it.observe(number, value));
            flags.extend(verdicts.filter(Verdict::is_anomaly).map(|_| row));
        }
        flags
    }

    fn mails(&mut self, step: Step) -> Vec<usize> {
        let sources = vec![build!(Source { name: "metrics".into(), step: Some(step) })];
        let mut settings = build!(Settings { sources });
        settings.routes.default.channels.push(Channel::Email);
        let mut pipeline = Pipeline::new(settings);
        for (row, values) in self.values.chunks(self.event.values.len()).enumerate() {
            self.event.time = self.times[row];
            self.event.values.copy_from_slice(values);
            pipeline.push(0, &self.event, 0, None).unwrap();
            if row % BATCH == 0 {
                pipeline.flush().unwrap();
            }
        }
        pipeline.finish().unwrap();
        let is_mail =
            |content: &_| matches!(content, Content::Notice(it) if it.report.status != ReportStatus::Resolved);
        let mails = pipeline.output.outbox.iter().filter(|(_, message)| is_mail(&message.content));
        mails.map(|(_, mail)| self.times.partition_point(|&time| time <= mail.time).saturating_sub(1)).collect()
    }
}

fn main() {
    let mut tables: HashMap<String, Table> = HashMap::new();
    println!("{}", json!(WEIGHTS.get()));
    for line in std::io::stdin().lines() {
        let mut request: Value = serde_json::from_str(&line.unwrap()).unwrap();
        WEIGHTS.set(serde_json::from_value(request["weights"].take()).unwrap());
        let (path, seconds) = (request["file"].as_str().unwrap(), request["step"].as_i64().unwrap());
        let table = tables.entry(path.to_owned()).or_insert_with(|| Table::read(path));
        let step = Step::from_millis(1000 * seconds).unwrap();
        let mails = if request["mail"] == true { table.mails(step) } else { Vec::new() };
        println!("{}", json!({"flags": table.flags(step), "mails": mails}));
    }
}
