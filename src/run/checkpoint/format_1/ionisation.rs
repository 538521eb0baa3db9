//! The ionisation balance of the first release, which brings back the ions of its checkpoints.
//!
//! Its fields are J, the mean frequency, and for each ground state ∫ (σ/σ₀)(ν₀/ν) J_ν dν, all by cell.

use std::f64::consts::PI;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::iteration::{Change, Iterated};
use crate::numerics::parallel;
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::populations::balance::{self, GROUND_TERM};
use crate::plasma::populations::cell::Cell;
use crate::plasma::populations::clumps::clumping_factor;
use crate::plasma::populations::field::diluted_black_body;
use crate::plasma::populations::gas::{excitation, least_density};
use crate::plasma::populations::levels::CellClusters;
use crate::plasma::populations::solved::SolvedPopulations;
use crate::plasma::rates::collisions::seaton_rate;
use crate::plasma::rates::edge::{saha_volume, temperature};
use crate::plasma::{Matter, Physics};
use crate::units::constants::PLANCK;

/// Changes of an ion count in full only where it holds more than this fraction of its element.
const TRACE: f64 = 1e-3;

/// Photoionisation, collisional ionisation, and radiative and three-body recombination, between ground states.
fn rates(ion: &ModelIon, cell: &Cell, estimator: f64) -> [f64; 4] {
    let (gas, radiation, dilution, ground) =
        (cell.h_over_kt(), cell.excitation(), cell.dilution(), &ion.edges[0]);
    if !ground.exists() {
        return [(-ion.data.ionisation * gas).exp(), 0.0, saha_volume(gas), 0.0];
    }
    let ground_rate = 4.0 * PI * ground.cross_section / (PLANCK * ground.frequency) * estimator;
    let measured = ground_rate * ground.unstimulated_fraction(gas) / ground.recombination_integral(radiation);
    let diluted = dilution * (-ion.data.ionisation * radiation).exp();
    let mut sums =
        [dilution * diluted * ion.missing_recombination(radiation), 0.0, ion.missing_recombination(gas), 0.0];
    for (index, (level, edge)) in
        ion.data.levels.iter().zip(&ion.edges).enumerate().filter(|pair| pair.1.1.exists())
    {
        let (populated, binding) = (level.weight * ion.dilution_of(index, dilution), edge.frequency * gas);
        let field = if level.energy < GROUND_TERM * ion.data.ionisation { measured } else { diluted };
        // An electron bound by less than kT is soon freed again, so such levels do not count.
        let bound = if index == 0 { 1.0 } else { 1.0 / (1.0 + binding.powi(-4)) };
        let collisions = bound * seaton_rate(edge, ion.data.charge, gas);
        sums[0] += populated * field * edge.recombination_integral(radiation);
        sums[1] += populated * collisions * (-level.energy * radiation - binding).exp();
        sums[2] += level.weight * edge.recombination_integral(gas);
        sums[3] += level.weight * collisions;
    }
    [sums[0], sums[1], sums[2] * saha_volume(gas), sums[3] * saha_volume(gas)]
}

/// Takes a cell through all iterations. Returns its temperatures and its ratios as in
/// [`SolvedPopulations`], and its change in each iteration that reached it.
fn solve(
    index: usize,
    fields: &[[Vec<f64>; 3]],
    first: &Matter,
    [damping, least_density]: [f64; 2],
) -> ([f64; 3], Vec<f64>, Vec<Option<f64>>) {
    let (inputs, start) =
        (&first.setup, first.gas.as_ref().map_or_else(Cell::default, |gas| gas.cells[index]));
    let (wind, species, ions) = (&inputs.wind, &inputs.species, &inputs.species.ions);
    let density = wind.density(index).max(least_density) * clumping_factor(wind, index);
    let mut fractions: Vec<f64> = (0..ions.len()).map(|ion| first.ion_fraction(index, ion)).collect();
    let (mut colour, mut changes) = ([temperature(start.excitation()), start.dilution()], Vec::new());
    let damped = |old: &mut f64, new: f64| *old = new + damping * (*old - new);
    for [intensities, frequencies, estimators] in fields {
        if !(intensities[index] > 0.0 && frequencies[index] > 0.0) {
            changes.push(None);
            continue;
        }
        let measured: [f64; 2] = diluted_black_body(intensities[index], frequencies[index]).into();
        colour.iter_mut().zip(measured).for_each(|(old, new)| damped(old, new));
        let cell = Cell::new(wind.temperature(index), colour[0], colour[1]);
        let partition = |ion: &ModelIon| -> f64 {
            (0..ion.edges.len())
                .map(|level| ion.data.levels[level].weight * excitation(ion, level, &cell, None))
                .sum()
        };
        let of_ion = |(number, pair): (usize, &[ModelIon])| {
            let channel = species.channels.binary_search(&number);
            let estimator =
                channel.map_or(0.0, |channel| estimators[index * species.channels.len() + channel]);
            (rates(&pair[0], &cell, estimator), partition(&pair[1]) / partition(&pair[0]))
        };
        let rates: Vec<([f64; 4], f64)> = ions.windows(2).enumerate().map(of_ion).collect();
        let ratio = |ion: usize, electrons: f64| {
            let ([photo, collisional, radiative, three_body], partitions) = rates[ion];
            partitions * (photo + electrons * collisional)
                / (electrons * (radiative + electrons * three_body))
        };
        let mut new = fractions.clone();
        let given = inputs.prescribed.fill(wind, index, density, &mut new);
        balance::solve(species, ratio, &inputs.prescribed.fixed(species), density, given, &mut new);
        let change = fractions.iter().zip(&new).map(|(old, new)| (new - old).abs() / (old.max(*new) + TRACE));
        changes.push(change.reduce(f64::max));
        fractions.iter_mut().zip(new).for_each(|(old, new)| damped(old, new));
    }
    let released =
        ions.iter().zip(&fractions).map(|(ion, share)| ion.atoms_per_gram * ion.data.charge as f64 * share);
    let released = density * released.sum::<f64>();
    let electrons = inputs.prescribed.fill(wind, index, density, &mut fractions).unwrap_or(released);
    let ratios = fractions.windows(2).map(|pair| electrons * pair[1].max(1e-100) / pair[0].max(1e-100));
    ([wind.temperature(index), colour[0], colour[1]], ratios.chain([0.0]).collect(), changes)
}

/// The populations that follow from the `first` ones through the `fields`.
pub(super) fn iterate(fields: &[[Vec<f64>; 3]], first: &Matter, physics: &Physics) -> Result<Iterated> {
    let (wind, cells) = (&first.setup.wind, first.setup.wind.cells());
    if fields.iter().any(|field| {
        field.each_ref().map(Vec::len) != [cells, cells, cells * first.setup.species.channels.len()]
    }) {
        return Err(Error::internal("the estimators of the radiation field do not fit the model"));
    }
    let settings = [physics.damping, least_density(wind)];
    let solved: Vec<_> = parallel::map_indices(cells, |cell| solve(cell, fields, first, settings));
    let change = |iteration: usize| {
        let with_gas = (0..cells).filter(|&cell| wind.density(cell) > 0.0);
        let changes: Vec<f64> = with_gas.filter_map(|cell| solved[cell].2[iteration]).collect();
        // If no gas was reached at all, nothing is known to have settled, and `min` takes 1 for 0/0.
        let mean = (changes.iter().map(|change| change * change).sum::<f64>() / changes.len() as f64)
            .sqrt()
            .min(1.0);
        let max = changes.into_iter().fold(mean, f64::max);
        Change { mean, max, noise: None, packets: None, converged: mean < physics.tolerance }
    };
    let changes = (0..fields.len()).map(change).collect();
    let (temperatures, ratios) = solved.into_iter().map(|cell| (cell.0, cell.1)).unzip();
    let each = || (0..cells as u32).collect();
    let clusters = Arc::new(CellClusters { of_cell: each(), representatives: each() });
    let populations = SolvedPopulations { clusters, temperatures, ratios, levels: None };
    Ok(Iterated { populations, hash: 1, changes, escaping_xrays: 0.0, warnings: Vec::new() })
}
