//! The warnings of a run: where its physics does not suit its wind or its window.
//!
//! Each file covers one subject. A warning names its cause and the setting that removes it.
//! The constants in this folder decide only when a warning is given, and change no result.

mod emission;
mod flow;
mod iterations;
mod levels;
mod overrides;
mod photosphere;
mod radial_survey;
mod xrays;

use super::execution::Outcome;
use crate::transport::Fate;

/// Each gives the warnings on one subject.
const SUBJECTS: [fn(&Outcome) -> Vec<String>; 9] = [
    photosphere::warnings,
    emission::warnings,
    of_window,
    xrays::warnings,
    flow::warnings,
    overrides::warnings,
    of_stalled_packets,
    iterations::warnings,
    Outcome::noise_warnings,
];

/// What the star's spectrum and the composition lack in the window.
fn of_window(run: &Outcome) -> Vec<String> {
    let (medium, window, mut warnings) = (&run.transport.medium, &run.instruments.window, Vec::new());
    if let Some(spectrum) = &medium.surface.starlight {
        // A scattering shifts a photon by up to twice the speed of the wind.
        let shift = 1.0 + 2.0 * medium.grid.max_speed;
        let uses_all = medium.has_fluorescence() || !run.changes.is_empty();
        warnings.extend(spectrum.warnings([window.min / shift, window.max * shift], uses_all));
    }
    if medium.plasma.has_built_in_atoms() {
        warnings.extend(run.simulation.settings.composition.missing_lines([window.min, window.max]));
    }
    warnings
}

fn of_stalled_packets(run: &Outcome) -> Vec<String> {
    let stalled = run.count(run.estimators.energy_budget.fate_slot(Fate::Stalled));
    Vec::from_iter((stalled > 0).then(|| {
        format!("{stalled} packets stalled at the limit on interactions, and count as absorbed in the wind")
    }))
}

impl Outcome {
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.simulation.warnings();
        warnings.extend_from_slice(self.transport.medium.plasma.warnings());
        warnings.extend_from_slice(&self.notes);
        warnings.extend(SUBJECTS.iter().flat_map(|subject| subject(self)));
        warnings
    }
}
