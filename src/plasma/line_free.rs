//! The same gas without some of its lines: for the emergent continuum, or to show only measured lines.

use std::sync::Arc;

use super::atoms::lines::LineRecord;
use super::populations::matter::{Matter, PlasmaInputs};
use super::state::Plasma;

impl Plasma {
    /// The same populations, in which the lines that are `left_out` by their index and record neither absorb nor emit.
    pub fn without_lines(&self, left_out: &dyn Fn(usize, &LineRecord) -> bool) -> Self {
        let mut setup = PlasmaInputs::clone(&self.setup);
        setup.retain_lines(&|line, record| !left_out(line, record));
        let state = !self.fingerprint().wrapping_add(setup.lines.len() as u64);
        Self::of(Matter { setup: Arc::new(setup), gas: self.gas.clone() }, state)
    }
}
