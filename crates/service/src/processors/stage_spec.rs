//! Where each stage with state sits in the pipeline, and what it needs of the world outside its input.

use std::sync::Arc;
use std::time::{Duration, Instant};

use watchfire_engine_core::{
    Alert, Correlate, Detect, Dispatch, Output, Query, QueryResult, SeriesCounts, Settings, Stage,
};
use watchfire_types::Time;

use crate::context::Context;
use crate::topics::Topic;

/// Alertmanager takes an alert for resolved five minutes after it last heard of it.
const REMINDER: Duration = Duration::from_secs(60);

pub(crate) trait StageSpec: Stage + Send {
    const NAME: &'static str;
    /// The topics that it reads, keeps its state in, and forwards to.
    const TOPICS: [Topic; 3];

    const COMPRESSION: &'static str = "lz4";
    const PACE: Duration = Duration::from_millis(400);
    /// If it has series, and so the console has queries for it: its place among such stages.
    const ASKED: Option<usize> = None;

    fn answer(&self, _query: &Query) -> QueryResult {
        QueryResult::default()
    }

    fn series_counts(&self) -> SeriesCounts {
        SeriesCounts::default()
    }

    /// The stage as detection, if it is that.
    fn as_detect(&mut self) -> Option<&mut Detect> {
        None
    }

    /// Switches to other settings. True if its state must be saved for that.
    fn take_settings(&mut self, settings: &Arc<Settings>, output: &mut Output) -> bool {
        self.configure(settings, output)
    }

    /// Takes in what has changed outside. True if its state no longer follows from its input, and must be saved.
    fn attend(&mut self, _context: &Context) -> bool {
        false
    }

    /// Whether it must read nothing for now.
    fn is_blocked(_context: &Context) -> bool {
        false
    }

    /// Puts out what is due by the wall clock, and changes no state. `last` is when it last did.
    fn remind(&self, _last: &mut Option<Instant>, _output: &mut Output) {}
}

impl StageSpec for Detect {
    const NAME: &'static str = "detect";
    const TOPICS: [Topic; 3] = [Topic::Samples, Topic::DetectChangelog, Topic::Signals];
    /// History and checkpoints are mostly noise, which does not shrink.
    const COMPRESSION: &'static str = "none";
    /// Shorter than that of intake, so that it keeps step with intake's commits.
    const PACE: Duration = Duration::from_millis(120);
    const ASKED: Option<usize> = Some(0);

    fn answer(&self, query: &Query) -> QueryResult {
        self.answer_beside_alert(query)
    }

    fn series_counts(&self) -> SeriesCounts {
        Detect::series_counts(self)
    }

    fn as_detect(&mut self) -> Option<&mut Detect> {
        Some(self)
    }

    fn take_settings(&mut self, settings: &Arc<Settings>, output: &mut Output) -> bool {
        self.configure(settings, output);
        self.has_toggled()
    }
}

impl StageSpec for Alert {
    const NAME: &'static str = "alert";
    const TOPICS: [Topic; 3] = [Topic::Signals, Topic::AlertChangelog, Topic::Updates];
    const ASKED: Option<usize> = Some(1);

    fn answer(&self, query: &Query) -> QueryResult {
        Alert::answer(self, query)
    }

    fn series_counts(&self) -> SeriesCounts {
        Alert::series_counts(self)
    }

    fn attend(&mut self, context: &Context) -> bool {
        context.control.controls().is_some_and(|controls| self.control(&controls))
    }

    fn is_blocked(context: &Context) -> bool {
        context.control.controls().is_none()
    }
}

impl StageSpec for Correlate {
    const NAME: &'static str = "correlate";
    const TOPICS: [Topic; 3] = [Topic::Updates, Topic::CorrelateChangelog, Topic::Notices];
}

impl StageSpec for Dispatch {
    const NAME: &'static str = "dispatch";
    /// It forwards nothing; its messages go to their channels' outboxes.
    const TOPICS: [Topic; 3] = [Topic::Notices, Topic::DispatchChangelog, Topic::EmailOutbox];

    fn remind(&self, last: &mut Option<Instant>, output: &mut Output) {
        if last.is_none_or(|last| last.elapsed() >= REMINDER) {
            *last = Some(Instant::now());
            Dispatch::remind(self, Time::now(), output);
        }
    }
}
