//! Line source functions and continuum emissivities, in the comoving frame.

use super::atoms::lines::Diluted;
use super::opacity::continuum::{ABSENT_FRACTION, negligible_opacity};
use super::populations::gas::CellStates;
use super::populations::levels::unstimulated;
use super::populations::matter::{Matter, PlasmaInputs};
use super::rates::collisions::COLLISION;
use super::rates::edge::{RADIANCE, saha_volume, temperature};
use crate::atomic::Strengths;
use crate::units::frames::ComovingFrequency;

/// An ion that hardly absorbs is skipped if its next stage has fewer atoms than this per electron.
/// It changes the result by the recombinations of those.
const NEGLIGIBLE_IONS: f64 = 1e-9;

/// Σ n* σ ν³ e^(−hν/kT) per gram, where n* is a level's population in LTE with the next stage.
fn recombination(setup: &PlasmaInputs, gas: &CellStates, cell: usize, frequency: f64) -> f64 {
    let (state, grounds, ln_frequency) = (&gas.cells[cell], gas.grounds(cell), frequency.ln());
    let (sums, thermal, h_over_kt) = (gas.sums.at(state.node), gas.thermal_sums(state), state.h_over_kt());
    let (negligible, mut total) = (negligible_opacity(setup, state), 0.0);
    for &number in
        setup.species.channels.iter().filter(|&&ion| grounds[ion].max(grounds[ion + 1]) > ABSENT_FRACTION)
    {
        let ion = &setup.species.ions[number];
        let [atoms, parents] = [number, number + 1].map(|at| ion.atoms_per_gram * f64::from(grounds[at]));
        if parents <= NEGLIGIBLE_IONS * state.electrons_per_gram()
            && !state.may_absorb(ion, sums.edges(number), frequency, atoms, negligible)
        {
            continue;
        }
        // Only the electron's own energy is in the exponent, so cold gas cannot overflow.
        let electrons = |edge: f64| ((edge - frequency) * h_over_kt).exp();
        let mut sum = 0.0;
        for &level in ion.shaped.iter().rev().take_while(|&&level| ion.edges[level].frequency <= frequency) {
            let edge = &ion.edges[level];
            let population = ion.data.levels[level].weight * electrons(edge.frequency);
            sum += population * edge.scale() * edge.shape(ln_frequency);
        }
        for index in ion.open_cubic(frequency) {
            sum += electrons(ion.cubic[index].1) * thermal.cubic(number, index);
        }
        total += parents * sum;
    }
    total * state.electron_density() * saha_volume(h_over_kt)
}

impl Matter {
    /// ν S_ν of a line in erg/(s cm² sr), with S_ν = (2hν³/c²)/(n_l g_u/n_u g_l − 1) for the populations n
    /// and the statistical weights g of its levels. A prescribed line has 0.
    #[inline]
    pub fn line_source(&self, line: usize, cell: usize) -> f64 {
        let record = &self.setup.lines[line];
        let Some(gas) = self.gas.as_ref().filter(|_| record.ion.is_some()) else { return 0.0 };
        if let Some(solved) = record.ion.and_then(|ion| gas.solved(cell, ion.into())) {
            let [lower, upper] = [record.lower, record.upper].map(|level| solved.excitation(level as usize));
            let occupation = if lower > 0.0 { upper / (lower * unstimulated(lower, upper)) } else { 0.0 };
            return RADIANCE * record.gap.powi(4) * occupation;
        }
        let state = &gas.cells[cell];
        let upper = record.diluted.factors(state.dilution()).1;
        let excess = (record.gap * state.excitation()).exp_m1() + (1.0 - upper);
        if excess > 0.0 { RADIANCE * record.gap.powi(4) * upper / excess } else { 0.0 }
    }

    /// ν j_ν of recombination and of free-free emission, in erg/(s g sr), without stimulated emission.
    ///
    /// The first follows from Milne's relation, and the second from Kirchhoff's law.
    #[inline]
    pub fn emissivity(&self, cell: usize, ComovingFrequency(frequency): ComovingFrequency) -> [f64; 2] {
        let Some(gas) = &self.gas else { return [0.0; 2] };
        let (setup, state) = (&*self.setup, &gas.cells[cell]);
        let u = frequency * state.h_over_kt();
        let bound_free = if setup.bound_free { recombination(setup, gas, cell, frequency) } else { 0.0 };
        let free_free =
            if setup.free_free { state.free_free() * state.gaunt.at(u) * (-u).exp() } else { 0.0 };
        let scale = RADIANCE * frequency * self.continuum_porosity(cell, frequency);
        [bound_free * scale, free_free * scale]
    }

    /// ε′ = C_ul (1 − e^(−hν/kT))/A_ul of a line, which is 0 if it is prescribed.
    pub fn collisions_per_decay(&self, line: usize, cell: usize) -> f64 {
        let record = &self.setup.lines[line];
        let (Some(ion), Some(gas)) = (record.ion, &self.gas) else { return 0.0 };
        let (ion, state) = (&self.setup.species.ions[usize::from(ion)], &gas.cells[cell]);
        let transition = &ion.transitions.between_levels[record.transition as usize];
        let h_over_kt = state.h_over_kt();
        let strength = transition.collision_strength(h_over_kt, Strengths::place(temperature(h_over_kt)));
        let rate = COLLISION * state.electron_density() * strength
            / (temperature(h_over_kt).sqrt() * ion.data.levels[transition.upper as usize].weight);
        -rate * (-transition.gap * h_over_kt).exp_m1() / transition.decay.max(f64::MIN_POSITIVE)
    }

    /// Whether a line is prescribed, or starts from a ground or metastable level.
    #[inline]
    pub fn is_resonance_line(&self, line: usize) -> bool {
        self.setup.lines[line].diluted != Diluted::Both
    }
}
