//! One file's labels. They are for a whole entity, except in a long file, where each metric has rows of its own.

use std::collections::HashMap;
use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use watchfire_formats::file::{Dialect, FileReader, Incident, read_incidents};
use watchfire_types::{Form, Observation, SeriesId, Time, build};

use crate::input::entity_of;

#[derive(Default)]
pub(crate) struct Labels {
    /// For each thing that is labelled, its stretches in order of their starts. Both ends are within one.
    stretches: Vec<Vec<(Time, Time)>>,
    by_series: HashMap<SeriesId, usize>,
}

/// The incidents that a file lists.
pub(crate) fn incidents(path: &Path, dialect: &Dialect) -> Result<Vec<Incident>> {
    let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
    let (incidents, notes) = read_incidents(Box::new(file), dialect).with_context(|| path.display().to_string())?;
    notes.iter().for_each(|note| eprintln!("note: {}: {note}", path.display()));
    Ok(incidents)
}

impl Labels {
    /// From `incidents`, or else from the file's own column. `None` for a file that was not `named` and has neither.
    pub(crate) fn read(
        path: &Path,
        incidents: Option<&[Incident]>,
        dialect: &Dialect,
        named: bool,
    ) -> Result<Option<Self>> {
        let name = || path.display().to_string();
        let file = File::open(path).with_context(|| format!("cannot open {}", name()))?;
        let mut reader = FileReader::open(Box::new(file), &entity_of(path), dialect).with_context(name)?;
        if incidents.is_none() && !reader.has_labels() {
            ensure!(!named, "{} has no `label` column; add one, or list the incidents with --labels", name());
            return Ok(None);
        }
        let (mut labels, mut event, mut known) = (Self::default(), Observation::default(), HashMap::new());
        while reader.read(&mut event).with_context(name)?.is_some() {
            let Observation { group, entity, metrics, time, .. } = &event;
            let metrics = if event.form == Form::Samples { metrics.as_bytes() } else { &[] };
            let key = (group.clone(), entity.clone(), metrics.to_vec());
            let index = *known.entry(key).or_insert_with(|| labels.admit(&event, incidents));
            if incidents.is_none() && reader.is_labelled().with_context(name)? {
                labels.stretches[index].push((*time, *time));
            }
        }
        labels.stretches.iter_mut().for_each(|stretches| stretches.sort());
        Ok(Some(labels))
    }

    /// Gives the index for a list of metrics that the entity has not had before.
    fn admit(&mut self, event: &Observation, incidents: Option<&[Incident]>) -> usize {
        let id = |metric: &str| {
            build!(SeriesId { group: event.group.clone(), entity: event.entity.clone(), metric: metric.into() })
        };
        // Incidents are of the entity as a whole, which goes by an empty metric here.
        let whole = incidents.and_then(|_| self.by_series.get(&id("")).copied());
        let index = whole.unwrap_or_else(|| {
            let is_own = |incident: &&Incident| incident.entity.as_ref().is_none_or(|name| *name == event.entity);
            let own = incidents.unwrap_or_default().iter().filter(is_own);
            self.stretches.push(own.map(|incident| (incident.start, incident.end)).collect());
            self.stretches.len() - 1
        });
        self.by_series.extend(event.metrics.iter().chain(incidents.map(|_| "")).map(|metric| (id(metric), index)));
        index
    }

    pub(crate) fn len(&self) -> usize {
        self.stretches.len()
    }

    pub(crate) fn has_entity(&self, entity: &str) -> bool {
        self.by_series.keys().any(|id| id.entity == entity)
    }

    /// `None` for a roll-up, which has no labels.
    pub(crate) fn index_of(&self, series: &SeriesId) -> Option<usize> {
        // The statistics of raw inferences are not named in the file, and go by their entity.
        self.by_series
            .get(series)
            .or_else(|| self.by_series.get(&build!(SeriesId { metric: String::new(), ..series.clone() })))
            .copied()
    }

    pub(crate) fn stretches(&self, index: usize) -> &[(Time, Time)] {
        &self.stretches[index]
    }
}
