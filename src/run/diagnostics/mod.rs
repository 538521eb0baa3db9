//! The warnings of a run: where its physics does not suit its wind or its window.
//!
//! A new warning is one function, in a new file or in that of its subject, and one line in `CHECKS`.
//! The function adds a finding, which names the cause, and the advice that removes it.
//! The constants in this folder decide only when a warning is given, and change no result.

mod emission;
mod flow;
mod iterations;
mod levels;
mod noise;
mod overrides;
mod photosphere;
mod radial_survey;
mod warning;
mod xrays;

use warning::Warnings;
pub(crate) use warning::{Advice, Audience, Warning};

use super::execution::Outcome;
use crate::transport::Fate;

/// In the order of their warnings.
const CHECKS: &[fn(&Outcome, &mut Warnings)] = &[
    photosphere::check,
    emission::check,
    check_window,
    xrays::check_inner_shells,
    xrays::check_shock_emission,
    xrays::check_onset,
    flow::check,
    overrides::check_impact,
    overrides::check_reemission,
    check_stalled_packets,
    iterations::check,
    noise::check,
];

/// What the star's spectrum and the composition lack in the window.
fn check_window(run: &Outcome, warnings: &mut Warnings) {
    let (medium, window) = (&run.transport.medium, &run.instruments.window);
    if let Some(spectrum) = &medium.surface.starlight {
        // A scattering shifts a photon by up to twice the speed of the wind.
        let shift = 1.0 + 2.0 * medium.grid.max_speed;
        let uses_all = medium.has_fluorescence() || !run.changes.is_empty();
        warnings.add_texts(spectrum.warnings([window.min / shift, window.max * shift], uses_all));
    }
    if medium.plasma.has_built_in_atoms() {
        warnings.add_texts(run.simulation.settings.composition.missing_lines([window.min, window.max]));
    }
}

fn check_stalled_packets(run: &Outcome, warnings: &mut Warnings) {
    let stalled = run.count(run.estimators.energy_budget.fate_slot(Fate::Stalled));
    if stalled > 0 {
        let fate = "stalled at the limit on interactions, and count as absorbed in the wind";
        warnings.add(format!("{stalled} packets {fate}"), []);
    }
}

impl Outcome {
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = Warnings(Vec::new());
        warnings.add_texts(self.simulation.warnings());
        warnings.add_texts([self.transport.medium.plasma.warnings(), &self.notes].concat());
        CHECKS.iter().for_each(|check| check(self, &mut warnings));
        warnings.0
    }
}
