//! Puts a file's events in order of time, in bounded memory: sorted runs go to a temporary file, and are merged.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use watchfire_types::{Observation, Time};

const RUN_BYTES: usize = 8 << 20;
/// Each run is read this much at a time.
const READ_BYTES: usize = 16 << 10;
const NO_DISK: &str = "cannot sort in the temporary folder; set TMPDIR to one that has room";

/// Takes the events. Those of one time stay in their order.
pub(super) struct Sorter {
    run_bytes: usize,
    /// The run at hand: each event behind its length, and its time and place in those bytes.
    bytes: Vec<u8>,
    places: Vec<(Time, Range<usize>)>,
    file: BufWriter<File>,
    runs: Vec<Range<u64>>,
}

/// Gives them back, as often as it is rewound.
pub(super) struct Sorted {
    file: File,
    runs: Vec<Run>,
    order: BinaryHeap<Reverse<(Time, usize)>>,
}

struct Run {
    whole: Range<u64>,
    unread: Range<u64>,
    /// What has been read of it, and how much of that is used.
    bytes: Vec<u8>,
    used: usize,
    /// Its next event, with the line.
    head: (u64, Observation),
}

impl Sorter {
    pub(super) fn new() -> Result<Self> {
        let file = BufWriter::new(tempfile::tempfile().context(NO_DISK)?);
        Ok(Self { run_bytes: RUN_BYTES, bytes: Vec::new(), places: Vec::new(), file, runs: Vec::new() })
    }

    pub(super) fn add(&mut self, line: u64, event: &Observation) -> Result<()> {
        let (start, encoded) = (self.bytes.len(), postcard::to_stdvec(&(line, event))?);
        self.bytes.extend((encoded.len() as u32).to_le_bytes());
        self.bytes.extend(encoded);
        self.places.push((event.time, start..self.bytes.len()));
        if self.bytes.len() >= self.run_bytes { self.write_run() } else { Ok(()) }
    }

    fn write_run(&mut self) -> Result<()> {
        self.places.sort_by_key(|(time, _)| *time);
        self.places.drain(..).try_for_each(|(_, place)| self.file.write_all(&self.bytes[place])).context(NO_DISK)?;
        let start = self.runs.last().map_or(0, |run| run.end);
        self.runs.push(start..start + self.bytes.len() as u64);
        self.bytes.clear();
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Sorted> {
        self.write_run()?;
        let run = |whole| Run { whole, unread: 0..0, bytes: Vec::new(), used: 0, head: Default::default() };
        let (file, runs) = (self.file.into_inner().context(NO_DISK)?, self.runs.into_iter().map(run).collect());
        let mut sorted = Sorted { file, runs, order: BinaryHeap::new() };
        sorted.rewind().map(|()| sorted)
    }
}

impl Sorted {
    pub(super) fn rewind(&mut self) -> Result<()> {
        self.order.clear();
        self.runs.iter_mut().for_each(|run| (run.unread, run.used) = (run.whole.clone(), run.bytes.len()));
        (0..self.runs.len()).try_for_each(|at| self.advance(at))
    }

    /// Reads the next event into `into`, and gives its line.
    pub(super) fn read(&mut self, into: &mut Observation) -> Result<Option<u64>> {
        let Some(Reverse((_, at))) = self.order.pop() else { return Ok(None) };
        let line;
        (line, *into) = std::mem::take(&mut self.runs[at].head);
        self.advance(at).map(|()| Some(line))
    }

    fn advance(&mut self, at: usize) -> Result<()> {
        let run = &mut self.runs[at];
        if run.used < run.bytes.len() || !run.unread.is_empty() {
            let length = u32::from_le_bytes(run.take(size_of::<u32>(), &self.file)?.try_into()?);
            run.head = postcard::from_bytes(run.take(length as usize, &self.file)?)?;
            self.order.push(Reverse((run.head.1.time, at)));
        }
        Ok(())
    }
}

impl Run {
    fn take(&mut self, length: usize, file: &File) -> Result<&[u8]> {
        if self.bytes.len() - self.used < length {
            self.bytes.drain(..std::mem::take(&mut self.used));
            let (known, more) =
                (self.bytes.len(), (self.unread.end - self.unread.start).min(length.max(READ_BYTES) as u64));
            self.bytes.resize(known + more as usize, 0);
            file.read_exact_at(&mut self.bytes[known..], self.unread.start).context(NO_DISK)?;
            self.unread.start += more;
        }
        self.used += length;
        self.bytes.get(self.used - length..self.used).context(NO_DISK)
    }
}

#[cfg(test)]
mod tests {
    use watchfire_types::build;

    use super::*;

    #[test]
    fn runs_merge_into_the_order_of_a_stable_sort() {
        let mut random = fastrand::Rng::with_seed(1);
        let event = |line| {
            (line, build!(Observation { time: Time(random.i64(0..50)), values: vec![0.5; random.usize(..3000)] }))
        };
        let mut events = Vec::from_iter((0..300).map(event));
        let mut sorter = Sorter { run_bytes: 200_000, ..Sorter::new().unwrap() };
        events.iter().for_each(|(line, event)| sorter.add(*line, event).unwrap());
        let (mut sorted, mut into) = (sorter.finish().unwrap(), Observation::default());
        events.sort_by_key(|(_, event)| event.time);
        for _ in 0..2 {
            let read = std::iter::from_fn(|| Some((sorted.read(&mut into).unwrap()?, into.clone())));
            assert!(Vec::from_iter(read) == events && sorted.runs.len() > 10);
            sorted.rewind().unwrap();
        }
    }
}
