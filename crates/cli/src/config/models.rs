//! The files that a rule can name for its models: trained weights, a training profile, and a reference.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use jiff::tz::TimeZone;
use watchfire_detectors_core::Network;
use watchfire_formats::file::{Dialect, FileReader, Hints};
use watchfire_model_health::{Profile, Reference, ReferenceRows, Task};
use watchfire_types::{Form, Kind, Observation, build};

/// Weights are far smaller than this.
const MAX_NETWORK_BYTES: u64 = 1 << 20;
const MAX_PROFILE_STATISTICS: usize = 1_000_000;

fn open(path: &Path) -> Result<File, String> {
    File::open(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

pub(crate) fn read_network(path: &Path) -> Result<Arc<Network>, String> {
    let mut bytes = Vec::new();
    let read = open(path)?.take(MAX_NETWORK_BYTES).read_to_end(&mut bytes).map_err(|error| error.to_string());
    read.and_then(|_| Network::from_bytes(&bytes)).map(Arc::new).map_err(|cause| format!("{}: {cause}", path.display()))
}

pub(super) fn read_profile(path: &Path) -> Result<Arc<Profile>, String> {
    const CURE: &str = "`watchfire detect FILE --format statistics` makes a profile from raw inferences";
    let fault = |cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
    let mut reader = FileReader::open(Box::new(open(path)?), "profile", &TimeZone::UTC.into())
        .map_err(|error| fault(&format!("{error}; {CURE}")))?;
    let (mut events, mut event, mut count) = (Vec::new(), Observation::default(), 0);
    while let Some(line) = reader.read(&mut event).map_err(|error| fault(&error))? {
        count += event.values.len().max(1);
        if (event.kind, event.form) != (Kind::Model, Form::Samples) {
            return Err(fault(&format!("line {line}: not an event of model statistics; {CURE}")));
        } else if count > MAX_PROFILE_STATISTICS {
            return Err(fault(&format!("it has more than {MAX_PROFILE_STATISTICS} statistics")));
        }
        events.push(event.clone());
    }
    Profile::new(&events)
        .map(Arc::new)
        .ok_or_else(|| fault(&"no feature in it has a `std` over 0, a `distinct` over 1 or an importance"))
}

pub(super) fn read_reference(
    path: &Path,
    task: Option<Task>,
    threshold: Option<f64>,
) -> Result<Arc<Reference>, String> {
    let fault = |cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
    let dialect = Dialect { predictions: Some(build!(Hints { is_reference: true })), ..Dialect::default() };
    let mut reader = FileReader::open(Box::new(open(path)?), "reference", &dialect).map_err(|error| fault(&error))?;
    let (mut rows, mut event) = (ReferenceRows::new(task, threshold), Observation::default());
    while let Some(line) = reader.read(&mut event).map_err(|error| fault(&error))? {
        match event.form {
            Form::Inference => rows.add(&event),
            Form::Label => {
                return Err(fault(&format!("line {line}: a label by itself; put each label in its inference")));
            }
            _ => return Err(fault(&format!("line {line}: not an inference; a file of statistics is a `profile`"))),
        }
    }
    rows.finish().map(Arc::new).ok_or_else(|| fault(&format!("it has fewer than {} rows", ReferenceRows::LEAST)))
}
