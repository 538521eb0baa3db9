//! The bulk lines of a composition by their lower levels, with their cross-sections at the sampled frequencies.
//!
//! The constants change the result.

use std::f64::consts::PI;

use crate::atmosphere::layer::Layer;
use crate::atmosphere::transfer::continuum::FrequencySamples;
use crate::atomic::{ANGSTROM_HERTZ, BulkIon, BulkLines, effective_shell};
use crate::numerics::parallel;
use crate::plasma::atoms::species::{ModelIon, Species};
use crate::plasma::equilibrium::frequencies::FrequencyGrid;
use crate::plasma::rates::edge::h_over_kt;
use crate::transport::ProfileFunction;
use crate::units::constants::{LIGHT_SPEED, OSCILLATOR, PLANCK};

/// The samples of a node between these wavelengths in Å. Any other node has one.
const SAMPLES: usize = 24;
const SAMPLED: [f64; 2] = [100.0, 5000.0];
/// In a photosphere, an ion abounds where its ionisation energy is about this many kT.
const BINDING_OVER_KT: f64 = 14.0;
/// A line reaches the samples at which it may have this opacity in cm²/g, with so many electrons per cm³, up to this
/// Doppler speed.
const LEAST_OPACITY: f64 = 3e-3;
const DENSE_ELECTRONS: f64 = 1e15;
const FARTHEST: f64 = 3e8;
/// An ion has no lines while it has less than this fraction of its element at every depth.
const LEAST_FRACTION: f64 = 1e-7;
/// Fewer atoms per gram are none, which keeps subnormal numbers out of the sums.
const FEWEST_ATOMS: f64 = 1.0;
/// Electrons damp a level of the effective quantum number n at the rate 10⁻⁸ n⁵ n_e (Kurucz & Avrett 1981), up to this n.
const STARK_DAMPING: f64 = 1e-8;
const HIGHEST_SHELL: f64 = 6.0;
/// The electron density is held in this unit, so that it suits single precision.
pub(super) const ELECTRON_UNIT: f64 = 1e15;

pub fn samples_in(frequency: f64) -> usize {
    if (SAMPLED[0]..SAMPLED[1]).contains(&(ANGSTROM_HERTZ / frequency)) { SAMPLES } else { 1 }
}

/// The damping constant of a level by collisions with electrons, over their density.
pub fn stark_damping(ion: &ModelIon, energy: f64) -> f64 {
    let shell = effective_shell(ion.data.charge, (ion.data.ionisation - energy).max(1.0));
    STARK_DAMPING * shell.min(HIGHEST_SHELL).powi(5)
}

/// A bulk line. It is listed with its lower level.
pub struct ListedLine {
    pub frequency: f64,
    /// (πe²/m_e c) g f λ, in cm³/s.
    pub strength: f32,
    /// Its damping constant in 1/s: the natural one, and that for each electron per cm³.
    pub damping: [f32; 2],
    /// The fraction of the decays of its upper level that are by other lines.
    pub fluorescence: f32,
    pub is_measured: bool,
    /// Whether the model atom has it among its own lines.
    pub is_in_atom: bool,
    pub(super) node: u32,
}

pub struct ListedLevel {
    /// The level of the model atom whose departure coefficient it shares, and its energy above that.
    place: usize,
    excess: f64,
    weight: f64,
    pub lines: Vec<ListedLine>,
    /// Each sample that a line reaches, with the cross-section there, its growth with the electron density, and the
    /// line's `fluorescence`.
    pub(super) sampled: Vec<(u32, [f32; 3])>,
}

/// The bulk lines of one ion.
pub struct ListedIon {
    pub number: usize,
    pub levels: Vec<ListedLevel>,
}

pub struct BulkOpacity {
    pub ions: Vec<ListedIon>,
}

impl ListedIon {
    /// `frequencies` are those of the samples.
    fn new(
        number: usize,
        ion: &ModelIon,
        listed: &BulkIon,
        grid: &FrequencyGrid,
        frequencies: &[f64],
        turbulence: f64,
    ) -> Self {
        let (places, mut decays) = (listed.places_in(&ion.data), vec![0.0; listed.levels.len()]);
        listed.lines.iter().for_each(|line| decays[line.upper as usize] += listed.decay_rate(line));
        let levels = listed.levels.iter().zip(&places).map(|(level, place)| ListedLevel {
            place: place.index as usize,
            excess: place.excess,
            weight: level.weight,
            lines: Vec::new(),
            sampled: Vec::new(),
        });
        let mut levels = Vec::from_iter(levels);
        let h_over_kt = BINDING_OVER_KT / ion.data.ionisation;
        let doppler = (2.0 * PLANCK / (h_over_kt * ion.mass)).sqrt().hypot(turbulence);
        let boltzmann = Vec::from_iter(listed.levels.iter().map(|level| (-level.energy * h_over_kt).exp()));
        let partition: f64 =
            listed.levels.iter().zip(&boltzmann).map(|(level, factor)| level.weight * factor).sum();
        let by_electrons = Vec::from_iter(listed.levels.iter().map(|level| stark_damping(ion, level.energy)));
        let is_in_atom = listed.in_model_atom(&ion.data, &places);
        for line in &listed.lines {
            let (frequency, [lower, upper]) =
                (listed.frequency(line), [line.lower as usize, line.upper as usize]);
            if !(grid.bounds[0]..grid.bounds[grid.middles.len()]).contains(&frequency) {
                continue;
            }
            let strength = OSCILLATOR * f64::from(line.gf) * LIGHT_SPEED / frequency;
            let damping = [decays[lower] + decays[upper], by_electrons[upper]];
            let fluorescence = (1.0 - listed.decay_rate(line) / decays[upper].max(1e-300)) as f32;
            levels[lower].lines.push(ListedLine {
                frequency,
                strength: strength as f32,
                damping: damping.map(|rate| rate as f32),
                fluorescence,
                is_measured: listed.levels[lower].is_measured && listed.levels[upper].is_measured,
                is_in_atom: is_in_atom(line),
                node: grid.node_at(frequency) as u32,
            });
            let most = strength * ion.atoms_per_gram * boltzmann[lower] / partition / LEAST_OPACITY;
            let [natural, dense] = [0.0, DENSE_ELECTRONS].map(|electrons| {
                ProfileFunction::new(
                    doppler,
                    (damping[0] + damping[1] * electrons) * LIGHT_SPEED / (4.0 * PI * frequency),
                )
            });
            let reach = dense.reach(most).min(FARTHEST) * frequency / LIGHT_SPEED;
            let first = frequencies.partition_point(|&at| at < frequency - reach);
            for (sample, at) in
                (first as u32..).zip(&frequencies[first..]).take_while(|it| *it.1 < frequency + reach)
            {
                let [thin, damped] =
                    [natural, dense].map(|profile| profile.at(LIGHT_SPEED * (at / frequency - 1.0)));
                let growth = (damped - thin).max(0.0) * ELECTRON_UNIT / DENSE_ELECTRONS;
                levels[lower]
                    .sampled
                    .push((sample, [(strength * thin) as f32, (strength * growth) as f32, fluorescence]));
            }
        }
        Self { number, levels }
    }

    /// For each level and then each depth, the atoms per gram in one state. `None` if the ion is too rare to matter.
    pub fn populations(&self, ion: &ModelIon, layers: &[Layer]) -> Option<Vec<f32>> {
        layers.iter().find(|layer| layer.solution.fractions[self.number] > LEAST_FRACTION)?;
        let mut all = vec![0.0; self.levels.len() * layers.len()];
        for (depth, layer) in layers.iter().enumerate() {
            let (fraction, h_over_kt) =
                (layer.solution.fractions[self.number], h_over_kt(layer.temperature()));
            if fraction < LEAST_FRACTION * LEAST_FRACTION {
                continue;
            }
            let state = |level: &ListedLevel| {
                layer.population(self.number, level.place) * (-level.excess * h_over_kt).exp()
            };
            let states = Vec::from_iter(self.levels.iter().map(state));
            let total: f64 = self.levels.iter().zip(&states).map(|(level, state)| level.weight * state).sum();
            for (row, state) in all.chunks_exact_mut(layers.len()).zip(states) {
                let atoms = ion.atoms_per_gram * fraction * state / total;
                row[depth] = if atoms > FEWEST_ATOMS { atoms as f32 } else { 0.0 };
            }
        }
        Some(all)
    }
}

impl BulkOpacity {
    pub fn new(
        species: &Species,
        lists: &BulkLines,
        grid: &FrequencyGrid,
        samples: &FrequencySamples,
        turbulence: f64,
    ) -> Self {
        let frequency = |(sample, &node): (usize, &usize)| {
            let own = &samples.of_node[node];
            grid.bounds[node] + grid.width(node) * ((sample - own.start) as f64 + 0.5) / own.len() as f64
        };
        let frequencies = Vec::from_iter(samples.nodes.iter().enumerate().map(frequency));
        let metals = species.ions.iter().enumerate().filter(|(_, ion)| ion.element > 2);
        let listed = metals
            .filter_map(|(number, ion)| Some((number, ion, lists.of_ion(ion.element, ion.data.charge)?)));
        let new =
            |&(number, ion, listed): &_| ListedIon::new(number, ion, listed, grid, &frequencies, turbulence);
        Self { ions: parallel::map(&Vec::from_iter(listed), new) }
    }
}
