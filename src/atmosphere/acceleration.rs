//! Anderson's acceleration of the iterations, which begins again when it stalls.
//!
//! The constants change only the path of an iteration.

use crate::numerics::Anderson;

/// The iterations in NLTE before the acceleration starts.
pub const PLAIN_ITERATIONS: usize = 4;
/// The iterations that it remembers, and the most that it adds to a weighted unknown.
const MEMORY: usize = 16;
pub const LONGEST_CORRECTION: f64 = 0.5;
/// It can hold an iteration at a least change that is no solution. So it begins again, after some plain iterations, if
/// the change has not fallen to this fraction within so many.
const LEAST_GAIN: f64 = 0.7;
const STALLED_ITERATIONS: usize = 10;

pub struct Acceleration {
    anderson: Anderson,
    /// The iteration from which on it acts.
    start: usize,
    /// The last one that gained, and its change.
    gain: (usize, f64),
}

impl Acceleration {
    pub fn from_iteration(start: usize) -> Self {
        Self { anderson: Anderson::new(MEMORY), start, gain: (start, f64::INFINITY) }
    }

    /// What corrects an `iteration`, counted from 0, that has made this `change`. `None` if it is to stay plain.
    pub fn of(&mut self, iteration: usize, change: f64) -> Option<&mut Anderson> {
        if iteration >= self.start && change < LEAST_GAIN * self.gain.1 {
            self.gain = (iteration, change);
        } else if iteration >= self.gain.0 + STALLED_ITERATIONS {
            *self = Self::from_iteration(iteration + PLAIN_ITERATIONS);
        }
        (iteration >= self.start).then_some(&mut self.anderson)
    }

    /// The earlier iterations that it has learnt from, at this one.
    pub fn age(&self, iteration: usize) -> usize {
        iteration.saturating_sub(self.start)
    }
}
