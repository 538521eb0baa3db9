//! Progress as a few whole lines, which suit a log file as well as a terminal or a notebook.

use std::time::Instant;

use crate::machine::{say_progress, with_reports};

/// The first line comes after this many seconds. The gaps then double, up to the second figure.
const GAPS: [f64; 2] = [2.0, 60.0];

pub(super) struct Progress {
    quiet: bool,
    started: Instant,
    next: f64,
}

fn duration(seconds: f64) -> String {
    match seconds {
        ..120.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.0} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

impl Progress {
    pub fn new(quiet: bool) -> Self {
        Self { quiet, started: Instant::now(), next: GAPS[0] }
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    pub fn say(&self, line: &str) {
        if !self.quiet {
            say_progress(line);
        }
    }

    /// Does `work` of unknown length, and says from time to time that it goes on.
    pub fn during<T>(&self, stage: &str, work: impl FnOnce() -> T) -> T {
        if self.quiet {
            return work();
        }
        let report = || self.say(&format!("{stage}: still at work after {}", duration(self.seconds())));
        with_reports(|| self.seconds().clamp(2.0 * GAPS[0], GAPS[1]), report, work)
    }

    /// Prints a line if it is time for one.
    pub fn note(&mut self, line: &str) {
        let seconds = self.seconds();
        if seconds >= self.next {
            self.next = seconds + seconds.min(GAPS[1]);
            self.say(line);
        }
    }

    /// The same for a stage of packets. `left` is in seconds, if the end of the run can be foreseen.
    pub fn report(&mut self, stage: &str, packets: u64, left: Option<f64>) {
        let left = left.filter(|left| *left < 1e8).map(|left| format!(", about {} left", duration(left)));
        let (done, left) = (duration(self.seconds()), left.unwrap_or_default());
        self.note(&format!("{stage}: {:.2e} packets after {done}{left}", packets as f64));
    }
}
