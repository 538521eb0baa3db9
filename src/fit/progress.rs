//! The progress of a fit, as whole lines.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use crate::machine::{say_progress, with_reports};

/// Progress is shown after this many seconds.
const FIRST_REPORT: f64 = 2.0;
/// The interval between reports is the time elapsed so far, within these limits in seconds.
const MIN_INTERVAL: f64 = 5.0;
const MAX_INTERVAL: f64 = 60.0;

pub(super) struct FitProgress {
    started: Instant,
    quiet: bool,
    /// What the fit is doing, and the seconds at which it last said anything.
    state: Mutex<(String, f64)>,
}

impl FitProgress {
    pub fn new(quiet: bool) -> Self {
        Self { started: Instant::now(), quiet, state: Mutex::default() }
    }

    fn state(&self) -> std::sync::MutexGuard<'_, (String, f64)> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Names the work that follows.
    pub fn begin(&self, stage: String) {
        self.state().0 = stage;
    }

    pub fn say(&self, message: &str) {
        let seconds = self.started.elapsed().as_secs_f64();
        if !self.quiet && seconds > FIRST_REPORT {
            self.state().1 = seconds;
            say_progress(&format!("fit after {seconds:.0} s: {message}"));
        }
    }

    /// Does `work`, and at intervals reports how many `spectra` it has computed.
    pub fn during<T>(&self, spectra: &AtomicU64, work: impl FnOnce() -> T) -> T {
        if self.quiet {
            return work();
        }
        let report = || {
            let (stage, last) = self.state().clone();
            if self.started.elapsed().as_secs_f64() - last >= last.clamp(MIN_INTERVAL, MAX_INTERVAL) {
                self.say(&format!(
                    "{stage}, with {} spectra computed so far",
                    spectra.load(Ordering::Relaxed)
                ));
            }
        };
        with_reports(|| 1.0, report, work)
    }
}
