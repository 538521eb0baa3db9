//! Upper bounds on the cooling by each ion, which spare a k-packet the tables of ions that hardly cool.

use rayon::prelude::*;

use super::edge::{TEMPERATURES, coldness, saha_volume, temperature};
use super::rates::{COLLISION, LocalIon, collision_strength};
use super::species::{ModelIon, Species};

/// The spacing in ln T.
const STEP: f64 = 0.25;
/// An ion with more links has no bound.
const MOST_LINKS: usize = 10_000;
/// Far above any cooling, yet finite in a sum.
const UNBOUNDED: f64 = 1e200;
/// Covers the interpolation of the integrals over edges.
const MARGIN: f64 = 1.01;

/// For each ion and temperature, the cooling by collisions times √T and that by recombination
/// without its Saha volume. Both rise with T, so the next warmer node bounds them.
pub(super) struct CoolingBounds(Vec<Vec<[f64; 2]>>);

fn sums(ion: &ModelIon, cold: f64) -> [f64; 2] {
    let (levels, charge) = (&ion.data.levels, ion.data.charge);
    let excitation = ion.links.iter().map(|link| {
        let boltzmann = (-levels[link.upper as usize].energy * cold).exp();
        COLLISION * collision_strength(link, charge, cold) * link.gap * boltzmann
    });
    let edges = || levels.iter().zip(&ion.edges).filter(|(_, edge)| edge.exists());
    let ionisation: f64 =
        edges().map(|(level, edge)| level.weight * edge.collisions(cold, charge) * edge.frequency).sum();
    let ionisation = ionisation * temperature(cold).sqrt() * (-ion.data.ionisation * cold).exp();
    [
        excitation.sum::<f64>() + ionisation,
        edges().map(|(level, edge)| level.weight * edge.cooling(cold)).sum(),
    ]
}

impl CoolingBounds {
    pub fn new(species: &Species) -> Self {
        let nodes = ((TEMPERATURES.1 / TEMPERATURES.0).ln() / STEP) as usize + 2;
        let cold = |node: usize| coldness(TEMPERATURES.1) * (STEP * node as f64).exp();
        // The sums over a long list would cost more than they save, and such an ion is always tabulated.
        let bound = |ion: &ModelIon, node| {
            if ion.links.len() > MOST_LINKS { None } else { Some(sums(ion, cold(node))) }
        };
        let table = |ion: &ModelIon| (0..nodes).map_while(|node| bound(ion, node)).collect();
        Self(species.ions.par_iter().map(table).collect())
    }

    /// At least the cooling by the ion `number`, per gram and second, in Hz.
    pub fn at(&self, number: usize, local: &LocalIon) -> f64 {
        if self.0[number].is_empty() {
            return UNBOUNDED;
        }
        let node = |cold: f64| self.0[number][((cold / coldness(TEMPERATURES.1)).ln() / STEP) as usize];
        let (gas, radiation) = (local.cell.coldness(), local.cell.excitation());
        let collisions = local.ground * node(gas.min(radiation))[0] / temperature(gas).sqrt();
        let recombination = local.next_ground * saha_volume(gas) * node(gas)[1];
        MARGIN * local.cell.electron_density() * (collisions + recombination)
    }
}
