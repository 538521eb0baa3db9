//! Electron scattering, bound-free and free-free opacity.
//!
//! The margin changes only the cost. The other constants change the result, by small amounts.

use crate::plasma::atoms::species::ModelIon;
use crate::plasma::populations::cell::Cell;
use crate::plasma::populations::gas::excitation;
use crate::plasma::populations::matter::{Matter, PlasmaInputs};
use crate::plasma::rates::edge::Edge;
use crate::units::constants::THOMSON;
use crate::units::frames::ComovingFrequency;

/// An ion is skipped where all its open edges together could not reach this opacity, in cm²/g, plus
/// this fraction of the Thomson opacity.
const NEGLIGIBLE_OPACITY: f64 = 1e-12;
const NEGLIGIBLE_FRACTION: f64 = 1e-7;
/// An ion with less than this fraction of its element cannot reach that, so its levels are not looked up.
pub const ABSENT_FRACTION: f32 = 1e-26;
/// Covers the interpolation of the level sums and the Gaunt factors.
const MARGIN: f64 = 1.01;
/// The frequencies of Rosseland's mean, which places the inner boundary.
const ROSSELAND_POINTS: u32 = 64;
/// In a porous wind, the photons of recombination are taken to lie this many kT above their edge, but at most
/// this fraction of its frequency.
const MEDIAN_ELECTRON_ENERGY: f64 = 0.7;
const MOST_ABOVE_EDGE: f64 = 0.25;

/// The opacities of the continuum in cm²/g, net of stimulated emission:
///
/// κρ = σ_T n_e + (Σ n_i σ_i(ν) + 3.692×10⁸ g n_e Σ z² n_z/(√T ν³)) (1 − e^(−hν/kT)),
///
/// for levels i with the cross-sections σ_i, ions of the charge z, and the Gaunt factor g.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct ContinuumOpacity {
    pub electron: f64,
    pub bound_free: f64,
    pub free_free: f64,
}

impl ContinuumOpacity {
    pub fn total(&self) -> f64 {
        self.electron + self.bound_free + self.free_free
    }
}

#[inline]
pub fn negligible_opacity(setup: &PlasmaInputs, state: &Cell) -> f64 {
    let thomson = if setup.electron_scattering { THOMSON * state.electrons_per_gram() } else { 0.0 };
    NEGLIGIBLE_OPACITY + NEGLIGIBLE_FRACTION * thomson
}

impl Cell {
    /// Whether an ion, with `atoms` per gram in one state of its ground level, can exceed the `least`
    /// opacity. `edges` is the level sum of that name.
    #[inline]
    pub fn may_absorb(&self, ion: &ModelIon, edges: f64, frequency: f64, atoms: f64, least: f64) -> bool {
        let (lowest_edge, metastable) = ion.metastable_edges;
        let metastable = if frequency >= lowest_edge { metastable } else { 0.0 };
        atoms * (metastable + self.dilution() * edges) >= least
    }
}

impl Matter {
    /// Calls `add` with each ion that matters and its Σ n σ ν³ per gram.
    #[inline]
    pub fn for_each_absorber(&self, cell: usize, frequency: f64, add: impl FnMut(usize, f64)) {
        let ln_frequency = frequency.ln();
        self.for_each_open(cell, frequency, |edge| edge.shape(ln_frequency), add);
    }

    /// The same for the edges that are open at `frequency`, with any `shape`.
    #[inline]
    fn for_each_open(
        &self,
        cell: usize,
        frequency: f64,
        shape: impl Fn(&Edge) -> f64,
        mut add: impl FnMut(usize, f64),
    ) {
        let (setup, Some(gas)) = (&*self.setup, &self.gas) else { return };
        let state = &gas.cells[cell];
        let (sums, grounds) = (gas.sums.at(state.node), gas.grounds(cell));
        let negligible = negligible_opacity(setup, state);
        for &number in setup.species.channels.iter().filter(|&&ion| grounds[ion] > ABSENT_FRACTION) {
            let ion = &setup.species.ions[number];
            let atoms = ion.atoms_per_gram * f64::from(grounds[number]);
            let solved = gas.solved(cell, number);
            let absorbs = match solved {
                Some(solved) => atoms * solved.edges() >= negligible,
                None => state.may_absorb(ion, sums.edges(number), frequency, atoms, negligible),
            };
            if !absorbs {
                continue;
            }
            let mut sum = 0.0;
            for &level in
                ion.shaped.iter().rev().take_while(|&&level| ion.edges[level].frequency <= frequency)
            {
                let edge = &ion.edges[level];
                let population = ion.data.levels[level].weight * excitation(ion, level, state, solved);
                sum += population * edge.scale() * shape(edge);
            }
            if let Some(solved) = solved {
                sum += ion.open_cubic(frequency).next().map_or(0.0, |first| solved.cubic(ion, first));
            } else {
                for index in ion.open_cubic(frequency) {
                    sum += excitation(ion, ion.cubic[index].0, state, None) * sums.cubic(number, index);
                }
            }
            add(number, atoms * sum);
        }
    }

    /// For each level of the ion `number` that a frequency ionises: ν₀/ν, and its n σ ν³ per atom in one state of the
    /// ground level.
    pub fn open_edges(&self, cell: usize, number: usize, frequency: f64) -> impl Iterator<Item = (f64, f64)> {
        let (ion, ln_frequency) = (&self.setup.species.ions[number], frequency.ln());
        let open = ion
            .edges
            .iter()
            .enumerate()
            .filter(move |(_, edge)| edge.exists() && edge.frequency <= frequency);
        open.filter_map(move |(level, edge)| {
            let gas = self.gas.as_ref()?;
            let excitation = excitation(ion, level, &gas.cells[cell], gas.solved(cell, number));
            let population = ion.data.levels[level].weight * excitation;
            Some((edge.frequency / frequency, population * edge.scale() * edge.shape(ln_frequency)))
        })
    }

    /// Whether any cell can have a continuum opacity.
    #[inline]
    pub fn has_continuum(&self) -> bool {
        let scatters =
            self.setup.electron_scattering && self.setup.prescribed.electrons_per_gram != Some(0.0);
        scatters || self.has_absorption()
    }

    /// Whether there is bound-free or free-free opacity.
    #[inline]
    pub fn has_absorption(&self) -> bool {
        self.setup.bound_free || self.setup.free_free
    }

    /// An upper bound on the whole continuum opacity of one cell, between two ascending frequencies.
    pub fn cell_majorant(&self, cell: usize, band: [ComovingFrequency; 2]) -> f64 {
        let [low, high] = band.map(|end| end.0);
        let (electron, mut sum) = (self.mean_electron_opacity(cell), 0.0);
        let Some(gas) = &self.gas else { return self.electron_opacity(cell) };
        let state = &gas.cells[cell];
        if self.setup.bound_free {
            let (ln_low, ln_high) = (low.ln(), high.ln());
            let shape = |edge: &Edge| edge.highest_shape(ln_low, ln_high);
            self.for_each_open(cell, high, shape, |_, part| sum += part);
        }
        if self.setup.free_free {
            sum += state.free_free() * state.gaunt.at(low * state.h_over_kt());
        }
        let mean = electron - sum * (-low * state.h_over_kt()).exp_m1() / low.powi(3);
        MARGIN * mean * self.setup.clumps.continuum_factor(cell, mean)
    }

    /// Rosseland's mean of the whole continuum at the temperature of the gas, to a few per cent, cm²/g.
    /// It evaluates the continuum `ROSSELAND_POINTS` times.
    pub fn rosseland_opacity(&self, cell: usize) -> f64 {
        let Some(gas) = self.gas.as_ref().filter(|_| self.has_absorption()) else {
            return self.electron_opacity(cell);
        };
        let (mut total, mut transparency) = (0.0, 0.0);
        for point in 0..ROSSELAND_POINTS {
            let u = 16.0 * (f64::from(point) + 0.5) / f64::from(ROSSELAND_POINTS);
            let weight = (u * u / (0.5 * u).sinh()).powi(2);
            total += weight;
            transparency +=
                weight / self.continuum(cell, ComovingFrequency(u / gas.cells[cell].h_over_kt())).total();
        }
        total / transparency
    }

    /// The Thomson opacity at frequencies where the gas does not absorb, cm²/g.
    #[inline]
    pub fn electron_opacity(&self, cell: usize) -> f64 {
        let mean = self.mean_electron_opacity(cell);
        mean * self.setup.clumps.continuum_factor(cell, mean)
    }

    /// Whether absorption in thick clumps hides their electrons, so that scattering is not grey.
    #[inline]
    pub fn has_porous_scattering(&self) -> bool {
        !self.setup.clumps.continuum.is_empty() && self.has_absorption()
    }

    /// The Thomson opacity at one frequency, cm²/g.
    #[inline]
    pub fn scattering_opacity(&self, cell: usize, frequency: ComovingFrequency) -> f64 {
        if self.has_porous_scattering() {
            self.continuum(cell, frequency).electron
        } else {
            self.electron_opacity(cell)
        }
    }

    /// The factor by which porous clumps lower the continuum's opacity and emissivity.
    #[inline]
    pub fn continuum_porosity(&self, cell: usize, frequency: f64) -> f64 {
        let porosity = self.setup.clumps.continuum.get(cell);
        porosity.map_or(1.0, |porosity| porosity.factor(self.mean_continuum(cell, frequency).total()))
    }

    /// The same at a typical frequency of the recombinations to an edge.
    #[inline]
    pub fn edge_porosity(&self, cell: usize, edge: f64, h_over_kt: f64) -> f64 {
        self.continuum_porosity(
            cell,
            edge + (MEDIAN_ELECTRON_ENERGY / h_over_kt).min(MOST_ABOVE_EDGE * edge.abs()),
        )
    }

    #[inline]
    fn mean_electron_opacity(&self, cell: usize) -> f64 {
        if self.setup.electron_scattering { THOMSON * self.electrons_per_gram(cell) } else { 0.0 }
    }

    #[inline]
    pub fn continuum(&self, cell: usize, frequency: ComovingFrequency) -> ContinuumOpacity {
        let mean = self.mean_continuum(cell, frequency.0);
        let factor = self.setup.clumps.continuum_factor(cell, mean.total());
        let [electron, bound_free, free_free] =
            [mean.electron, mean.bound_free, mean.free_free].map(|part| part * factor);
        ContinuumOpacity { electron, bound_free, free_free }
    }

    /// The continuum if the clumps were thin.
    #[inline]
    pub fn mean_continuum(&self, cell: usize, frequency: f64) -> ContinuumOpacity {
        let mut opacity =
            ContinuumOpacity { electron: self.mean_electron_opacity(cell), ..ContinuumOpacity::default() };
        let Some(gas) = self.gas.as_ref().filter(|_| self.has_absorption()) else { return opacity };
        let state = &gas.cells[cell];
        let net = -(-frequency * state.h_over_kt()).exp_m1() / frequency.powi(3);
        if self.setup.bound_free {
            self.for_each_absorber(cell, frequency, |_, part| opacity.bound_free += part * net);
        }
        if self.setup.free_free {
            opacity.free_free = state.free_free() * state.gaunt.at(frequency * state.h_over_kt()) * net;
        }
        opacity
    }
}
