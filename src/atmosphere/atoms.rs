//! The atoms of a model atmosphere, and the frequency grid of its rate equations.
//!
//! The grid changes the result, by the error of its quadrature.

use std::sync::Arc;

use super::blanketing::listed::{BulkOpacity, samples_in};
use super::transfer::continuum::FrequencySamples;
use crate::atomic::{ANGSTROM_HERTZ, AtomicData, BulkLines};
use crate::error::Result;
use crate::model::Wind;
use crate::plasma::atoms::species::Species;
use crate::plasma::equilibrium::equations::Equations;
use crate::plasma::equilibrium::frequencies::FrequencyGrid;
use crate::plasma::populations::matter::{PlasmaInputs, lists_warnings, load};
use crate::plasma::{AtomicSource, Composition, Physics};

/// The grid starts at the first wavelength in Å, and reaches each of the others in steps of so much in ln ν.
const LONGEST: f64 = 3e7;
const STEPS: [(f64, f64); 5] = [(1e5, 0.2), (3000.0, 0.05), (150.0, 0.0125), (60.0, 0.025), (25.0, 0.06)];
/// An edge takes the place of a regular bound within this fraction of a step, and is left out within a tenth of that
/// from another edge.
const NEAR: f64 = 0.4;
/// Of the metals, the edges of ions up to this charge are bounds of nodes.
const HIGHEST_CHARGE: usize = 5;
/// The rates of a deterministic field do not use the reference spectrum of the grid, so any temperature in K serves.
const REFERENCE_TEMPERATURE: f64 = 4e4;

/// All that models of one composition share.
pub(crate) struct AtmosphereAtoms {
    pub equations: Equations,
    /// `None` without blanketing.
    pub(super) bulk: Option<BulkOpacity>,
    pub(super) samples: FrequencySamples,
}

/// Nodes with these `bounds` in Hz.
pub(super) fn grid_of(bounds: Vec<f64>) -> FrequencyGrid {
    FrequencyGrid::new(bounds, REFERENCE_TEMPERATURE)
}

/// Regular bounds, among which are the edges of hydrogen and helium and those of the metals' ground states.
fn bounds(species: &Species) -> Vec<f64> {
    let mut bounds = vec![(ANGSTROM_HERTZ / LONGEST, 0.0)];
    for (wavelength, step) in STEPS {
        while let Some(&(last, _)) = bounds.last().filter(|last| last.0 < ANGSTROM_HERTZ / wavelength) {
            bounds.push((last * step.exp(), step));
        }
    }
    let mut edges: Vec<f64> = Vec::new();
    for ion in species.ions.iter().filter(|ion| ion.data.charge <= HIGHEST_CHARGE) {
        let count = if ion.element <= 2 { ion.edges.len() } else { 1 };
        for edge in ion.edges[..count].iter().filter(|edge| edge.exists()) {
            let step = bounds.iter().find(|bound| bound.0 > edge.frequency).map_or(0.0, |bound| bound.1);
            if step > 0.0 && edges.iter().all(|other| (edge.frequency / other).ln().abs() > 0.1 * NEAR * step)
            {
                edges.push(edge.frequency);
            }
        }
    }
    bounds.retain(|(bound, step)| edges.iter().all(|edge| (edge / bound).ln().abs() > NEAR * step));
    edges.extend(bounds.iter().map(|bound| bound.0));
    edges.sort_by(f64::total_cmp);
    edges
}

impl AtmosphereAtoms {
    /// The bulk lines are sampled with the `turbulence` of the photosphere. The cells of the `wind` are not used.
    pub fn new(
        wind: &Arc<Wind>,
        composition: &Composition,
        physics: &Physics,
        turbulence: f64,
    ) -> Result<Self> {
        // A photosphere is dense enough to mix the sublevels of hydrogen.
        let data = Self::given_data(physics, wind)?.unwrap_or_else(AtomicData::detailed);
        let lists = physics.blanketing.then(|| BulkLines::new(&physics.bulk_lines)).transpose()?;
        let data = lists.as_ref().map_or(data.clone(), |lists| data.with_ions_of(lists));
        let (mixture, atomic_data) = (physics.mixture(composition), AtomicSource::Data(data));
        let mut setup =
            PlasmaInputs::new(wind, &mixture, &Physics { atomic_data, ..Physics::default() }, &[])?;
        if let Some(lists) = &lists {
            setup.warnings.extend(lists_warnings(lists, &mixture));
        }
        let grid = grid_of(bounds(&setup.species));
        let samples = FrequencySamples::new(
            grid.middles.iter().map(|&at| lists.as_ref().map_or(1, |_| samples_in(at))),
        );
        let bulk = lists.map(|lists| BulkOpacity::new(&setup.species, &lists, &grid, &samples, turbulence));
        let equations = Equations::new(Arc::new(setup), grid, false, physics.adiabatic_cooling);
        Ok(Self { equations, bulk, samples })
    }

    /// The atomic data that the user gives in place of the built-in ones.
    pub fn given_data(physics: &Physics, wind: &Wind) -> Result<Option<AtomicData>> {
        if physics.atomic_data == AtomicSource::Builtin { Ok(None) } else { load(physics, wind) }
    }

    pub fn species(&self) -> &Species {
        &self.equations.setup.species
    }

    pub fn is_blanketed(&self) -> bool {
        self.bulk.is_some()
    }

    /// The nuclei and the electrons in a gram of fully ionised gas.
    pub fn particles(&self) -> [f64; 2] {
        let elements = self.species().elements.iter().map(|ions| &self.species().ions[ions.start]);
        elements.fold([0.0; 2], |sums, ion| {
            [sums[0] + ion.atoms_per_gram, sums[1] + ion.atoms_per_gram * ion.element as f64]
        })
    }
}
