//! Iterated populations, kept for the next run that would find the same.

use std::sync::{Arc, Mutex};

use super::settings::Settings;
use crate::plasma::{Change, Composition, Line, LineInteraction, Physics, Plasma, Reemission};
use crate::transport::Walk;

/// What the iterations of a run have found.
#[derive(Clone, Default)]
pub(crate) struct Iterations {
    pub changes: Vec<Change>,
    /// The luminosity above 0.1 keV that gets out of the wind's shocks, erg/s.
    pub escaping_xrays: f64,
}

/// All that the iterations on one grid depend on. The window, the observers and the packets are not of it.
#[derive(PartialEq)]
pub(super) struct Inputs(Composition, Physics, Vec<Line>, u64, Walk, f64);

impl Inputs {
    /// `physics` holds the prescribed ions, and `floor` is the radius from which packets start.
    pub fn new(Settings { composition, lines, run, .. }: &Settings, physics: &Physics, floor: f64) -> Self {
        let mut physics =
            Physics { reemission: Reemission::default(), given_reemission: None, ..physics.clone() };
        if physics.line_interaction == LineInteraction::SourceFunction {
            physics.line_interaction = LineInteraction::Scatter;
        }
        Self(composition.clone(), physics, lines.clone(), run.seed, run.walk, floor)
    }
}

#[derive(Default)]
pub(super) struct LastSolved(Mutex<Option<(Inputs, Arc<Plasma>, Iterations)>>);

impl LastSolved {
    pub fn recall(&self, inputs: &Inputs) -> Option<(Arc<Plasma>, Iterations)> {
        let last = self.0.lock().ok()?;
        last.as_ref().filter(|last| last.0 == *inputs).map(|last| (last.1.clone(), last.2.clone()))
    }

    pub fn keep(&self, inputs: Inputs, plasma: &Arc<Plasma>, iterations: &Iterations) {
        if let Ok(mut last) = self.0.lock() {
            *last = Some((inputs, plasma.clone(), iterations.clone()));
        }
    }
}
