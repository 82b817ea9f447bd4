//! Where each stage with state sits in the pipeline, and what it needs of the world outside its input.

use std::time::{Duration, Instant};

use watchfire_engine::{Alert, Detect, Dispatch, Output, Stage};
use watchfire_events::Time;

use crate::service::Context;
use crate::topics::Topic;

/// Alertmanager takes an alert for resolved five minutes after it last heard of it.
const REMINDER: Duration = Duration::from_secs(60);

pub(crate) trait Placed: Stage + Send {
    const NAME: &'static str;
    /// The topics that it reads, keeps its state in, and forwards to.
    const TOPICS: [Topic; 3];

    const COMPRESSION: &'static str = "lz4";
    const PACE: Duration = Duration::from_millis(400);
    /// Whether the console has questions for it.
    const IS_ASKED: bool = false;

    /// The stage as detection, if it is that.
    fn as_detect(&mut self) -> Option<&mut Detect> {
        None
    }

    /// Takes in what has changed outside. True if its state no longer follows from its input, and must be saved.
    fn attend(&mut self, _context: &Context) -> bool {
        false
    }

    /// Puts out what is due by the wall clock, and changes no state. `last` is when it last did.
    fn remind(&self, _last: &mut Option<Instant>, _output: &mut Output) {}
}

impl Placed for Detect {
    const NAME: &'static str = "detect";
    const TOPICS: [Topic; 3] = [Topic::Samples, Topic::DetectChangelog, Topic::Signals];
    /// History and snapshots are mostly noise, which does not shrink.
    const COMPRESSION: &'static str = "none";
    /// Shorter than that of intake, so that it keeps step with intake's commits.
    const PACE: Duration = Duration::from_millis(120);
    const IS_ASKED: bool = true;

    fn as_detect(&mut self) -> Option<&mut Detect> {
        Some(self)
    }
}

impl Placed for Alert {
    const NAME: &'static str = "alert";
    const TOPICS: [Topic; 3] = [Topic::Signals, Topic::AlertChangelog, Topic::Notices];

    fn attend(&mut self, context: &Context) -> bool {
        context.board.controls().is_some_and(|controls| self.control(&controls))
    }
}

impl Placed for Dispatch {
    const NAME: &'static str = "dispatch";
    /// It forwards nothing; its parcels go to their channels' outboxes.
    const TOPICS: [Topic; 3] = [Topic::Notices, Topic::DispatchChangelog, Topic::EmailOutbox];

    fn remind(&self, last: &mut Option<Instant>, output: &mut Output) {
        if last.is_none_or(|last| last.elapsed() >= REMINDER) {
            *last = Some(Instant::now());
            Dispatch::remind(self, Time::now(), output);
        }
    }
}
