//! Iterated populations, kept for the next run that would find the same.

use std::sync::{Arc, Mutex};

use super::settings::Settings;
use crate::iteration::Iterated;
use crate::plasma::{Composition, Line, LineInteraction, Physics, Plasma, Reemission};
use crate::transport::Walk;

type Solved = (Arc<Iterated>, Arc<Plasma>);

/// All that the iterations on one grid depend on. The window, the observers and the packets are not of it.
#[derive(PartialEq)]
pub(super) struct Inputs(Composition, Physics, Vec<Line>, u64, Walk, f64);

impl Inputs {
    /// `physics` holds the prescribed ions, and `inner_radius` is the radius from which packets start.
    pub fn new(
        Settings { composition, lines, run, .. }: &Settings,
        physics: &Physics,
        inner_radius: f64,
    ) -> Self {
        let mut physics =
            Physics { reemission: Reemission::default(), given_reemission: None, ..physics.clone() };
        if physics.line_interaction == LineInteraction::SourceFunction {
            physics.line_interaction = LineInteraction::Scatter;
        }
        Self(composition.up_to_nickel(), physics, lines.clone(), run.seed, run.walk, inner_radius)
    }
}

#[derive(Default)]
pub(super) struct LastSolved(Mutex<Option<(Inputs, Solved)>>);

impl LastSolved {
    pub fn recall(&self, inputs: &Inputs) -> Option<Solved> {
        let last = self.0.lock().ok()?;
        last.as_ref().filter(|last| last.0 == *inputs).map(|last| last.1.clone())
    }

    pub fn keep(&self, inputs: Inputs, solved: &Solved) {
        if let Ok(mut last) = self.0.lock() {
            *last = Some((inputs, solved.clone()));
        }
    }
}
