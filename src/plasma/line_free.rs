//! The same gas without some of its lines, for the emergent continuum.

use std::ops::Range;
use std::sync::Arc;

use super::atoms::species::Species;
use super::populations::matter::{Matter, PlasmaInputs};
use super::state::Plasma;

impl Plasma {
    /// The same populations, in which these `lines` neither absorb nor emit.
    ///
    /// In a macro-atom they become hidden decays, which take their energy out of the spectrum.
    pub fn without_lines(&self, lines: Range<usize>) -> Self {
        let mut setup = PlasmaInputs::clone(&self.setup);
        setup.wavelengths.drain(lines.clone());
        setup.lines.drain(lines.clone());
        if setup.macro_atoms {
            let mut species = Species::clone(&setup.species);
            for transition in species.ions.iter_mut().flat_map(|ion| &mut ion.transitions.between_levels) {
                let kept = transition.line.filter(|line| !lines.contains(&(*line as usize)));
                let removed_below =
                    |line: u32| if line as usize >= lines.end { lines.len() as u32 } else { 0 };
                transition.line = kept.map(|line| line - removed_below(line));
            }
            setup.species = Arc::new(species);
        }
        let state = !self.fingerprint();
        Self::of(Matter { setup: Arc::new(setup), gas: self.gas.clone() }, state)
    }
}
