//! Populations that an iteration has found, in a form that needs no solver to use them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cell::Cell;
use super::gas::{CellStates, Ionisation};
use super::levels::{CellClusters, Levels, RowLayout, rate_count};
use super::matter::{Matter, PlasmaInputs};
use crate::error::Result;
use crate::plasma::atoms::species::{ModelIon, Species};

/// Two versions of the atomic data give one level to within this energy, Hz. It changes only the levels
/// of a checkpoint from an earlier release.
const SAME_LEVEL: f64 = 1e11;

/// Checkpoints store this, so its fields and their order are part of their format.
#[derive(Serialize, Deserialize)]
pub struct SolvedPopulations {
    pub clusters: Arc<CellClusters>,
    /// For each cluster: the gas temperature, and the temperature and dilution of its radiation.
    pub temperatures: Vec<[f64; 3]>,
    /// For each cluster and ion, n_e times the next stage over this one.
    pub ratios: Vec<Vec<f64>>,
    /// With the energies of each ion's levels. Without them, levels follow the dilute Boltzmann law.
    pub levels: Option<(Arc<Levels>, Vec<Vec<f64>>)>,
}

pub fn level_energies(species: &Species) -> Vec<Vec<f64>> {
    species.ions.iter().map(|ion| ion.data.levels.iter().map(|level| level.energy).collect()).collect()
}

/// The nearest of the ascending `energies`, if it is within [`SAME_LEVEL`].
fn same_level(energies: &[f64], energy: f64) -> Option<usize> {
    let distance = |at: &usize| (energies[*at] - energy).abs();
    let first = energies.partition_point(|&other| energy - other >= SAME_LEVEL);
    let near = (first..energies.len()).take_while(|at| distance(at) < SAME_LEVEL);
    near.min_by(|a, b| distance(a).total_cmp(&distance(b)))
}

/// Levels that were solved with other atomic data, whose levels had these `energies`. New levels are empty.
fn carried_over(old: &Levels, energies: &[Vec<f64>], species: &Species) -> Levels {
    let layout = RowLayout::new(species, old.layout.with_rates);
    let old_levels = |(ion, energies): (&ModelIon, &Vec<f64>)| {
        ion.data.levels.iter().map(|level| same_level(energies, level.energy)).collect()
    };
    let old_levels: Vec<Vec<Option<usize>>> = species.ions.iter().zip(energies).map(old_levels).collect();
    let row = |cluster: usize| {
        let mut row = Vec::new();
        for (number, (ion, old_levels)) in species.ions.iter().zip(&old_levels).enumerate() {
            let solved = old.of_cluster(cluster, number);
            let excitation = old_levels.iter().map(|at| at.map_or(0.0, |at| solved.excitation(at)));
            let rates = vec![0.0; rate_count(ion)];
            layout.append(&mut row, ion, &excitation.collect::<Vec<f64>>(), rates);
        }
        row
    };
    Levels { rows: (0..old.rows.len()).map(row).collect(), clusters: old.clusters.clone(), layout }
}

impl SolvedPopulations {
    /// The gas of every model cell.
    pub fn matter(&self, inputs: &Arc<PlasmaInputs>) -> Result<Matter> {
        let (wind, species) = (&inputs.wind, &inputs.species);
        let levels = self.levels.as_ref().map(|(levels, energies)| {
            let layout = RowLayout::new(species, levels.layout.with_rates);
            match *energies == level_energies(species) && layout.width() == levels.layout.width() {
                true => levels.clone(),
                false => Arc::new(carried_over(levels, energies, species)),
            }
        });
        let state = |cell: usize| {
            let [gas, radiation, dilution] = self.temperatures[self.clusters.of_cell[cell] as usize];
            let own = if inputs.thermal_balance { gas } else { wind.temperature(cell) };
            if self.levels.is_some() { Cell::new(gas, gas, 1.0) } else { Cell::new(own, radiation, dilution) }
        };
        let ionisation = Ionisation::Solved { clusters: &self.clusters, ratios: &self.ratios, levels };
        let gas = CellStates::new(species, wind, &inputs.prescribed, &ionisation, state)?;
        Ok(Matter { setup: inputs.clone(), gas: Some(gas.into()) })
    }
}
