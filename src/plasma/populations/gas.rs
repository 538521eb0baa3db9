//! Solves and holds the ion fractions and the electron density of every model cell.

use std::sync::Arc;

use super::balance::{self, Balance, GroundFractions};
use super::cell::Cell;
use super::clumps::clumping_factor;
use super::levels::{CellClusters, IonLevels, Levels};
use super::table::PopulationTable;
use crate::error::Result;
use crate::machine::check_memory;
use crate::model::Wind;
use crate::numerics::parallel;
use crate::plasma::atoms::gaunt::Gaunt;
use crate::plasma::atoms::level_sums::{LevelSums, SumsAt};
use crate::plasma::atoms::species::{ModelIon, Species};
use crate::plasma::rates::edge::temperature;

/// The population of one state of `level` over that of one of the ground level: as it was `solved`, or
/// by the dilute Boltzmann law.
#[inline]
pub fn excitation(ion: &ModelIon, level: usize, cell: &Cell, solved: Option<IonLevels>) -> f64 {
    match solved {
        _ if level == 0 => 1.0,
        Some(solved) => solved.excitation(level),
        None => {
            ion.dilution_of(level, cell.dilution())
                * (-ion.data.levels[level].energy * cell.excitation()).exp()
        }
    }
}

/// What sets the ratio of neighbouring stages.
pub enum Ionisation<'a> {
    Saha,
    Nebular(GroundFractions),
    /// For each cluster and ion, n_e times the next stage over this one. Levels may be solved as well.
    Solved {
        clusters: &'a CellClusters,
        ratios: &'a [Vec<f64>],
        levels: Option<Arc<Levels>>,
    },
}

/// What a run prescribes in place of the ionisation balance.
pub struct Prescribed {
    pub electrons_per_gram: Option<f64>,
    pub table: Option<PopulationTable>,
}

impl Prescribed {
    /// Whether the table holds each element.
    pub fn fixed(&self, species: &Species) -> Vec<bool> {
        let holds = |ions| self.table.as_ref().is_some_and(|table| table.holds(ions));
        species.elements.iter().map(holds).collect()
    }

    /// Sets the table's `fractions` in a cell of this `density`, and returns its electrons per cm³ if given.
    pub fn fill(&self, wind: &Wind, cell: usize, density: f64, fractions: &mut [f64]) -> Option<f64> {
        let listed = self.table.as_ref().and_then(|table| table.fill(wind, cell, fractions));
        self.electrons_per_gram.map(|count| count * density).or(listed)
    }
}

/// The solved gas of all model cells.
pub struct CellStates {
    pub cells: Vec<Cell>,
    /// For each cell and ion: its fraction of the element over its partition function.
    grounds: Vec<f32>,
    ions: usize,
    pub sums: LevelSums,
    /// The sums at the temperature of the gas, unless that is the radiation's.
    thermal: Option<LevelSums>,
    /// They take the place of the dilute Boltzmann law.
    pub levels: Option<Arc<Levels>>,
}

/// The buffers of one thread.
struct IonBuffers {
    partitions: Vec<f64>,
    balances: Vec<Balance>,
    fractions: Vec<f64>,
}

struct IonSolver<'a> {
    species: &'a Species,
    wind: &'a Wind,
    prescribed: &'a Prescribed,
    ionisation: &'a Ionisation<'a>,
    sums: &'a LevelSums,
    /// Whether the table holds each element.
    fixed: Vec<bool>,
    least_density: f64,
}

/// The least positive density of the model, or 1 if it is empty.
pub fn least_density(wind: &Wind) -> f64 {
    let positive = (0..wind.cells()).map(|cell| wind.density(cell)).filter(|&density| density > 0.0);
    positive.reduce(f64::min).unwrap_or(1.0)
}

impl CellStates {
    /// Solves every cell. `conditions` gives a cell's temperatures and dilution.
    pub fn new(
        species: &Species,
        wind: &Wind,
        prescribed: &Prescribed,
        ionisation: &Ionisation,
        conditions: impl Fn(usize) -> Cell + Sync,
    ) -> Result<Self> {
        let ions = species.ions.len();
        let bytes = wind.cells() as f64 * (4 * ions + size_of::<Cell>()) as f64;
        check_memory(bytes, "the ion fractions", "use fewer model cells or elements")?;
        let mut cells: Vec<Cell> = parallel::map_indices(wind.cells(), &conditions);
        let sums_over = |h_over_kt: fn(&Cell) -> f64| {
            let range =
                |(least, most): (f64, f64), h_over_kt: f64| (least.min(h_over_kt), most.max(h_over_kt));
            let (least, most) = cells.iter().map(h_over_kt).fold((f64::INFINITY, 0.0), range);
            LevelSums::new(species, least, most)
        };
        let sums = sums_over(Cell::excitation)?;
        let differs = cells.iter().any(|cell| cell.h_over_kt != cell.excitation);
        let thermal = differs.then(|| sums_over(Cell::h_over_kt)).transpose()?;

        let (fixed, least_density) = (prescribed.fixed(species), least_density(wind));
        let solver = IonSolver { species, wind, prescribed, ionisation, sums: &sums, fixed, least_density };
        let scratch = || IonBuffers {
            partitions: vec![0.0; ions],
            balances: vec![Balance::default(); ions],
            fractions: vec![0.0; ions],
        };
        let mut grounds = vec![0.0; cells.len() * ions];
        let run = parallel::run_length(cells.len());
        parallel::for_each_part(
            cells.chunks_mut(run).zip(grounds.chunks_mut(run * ions)),
            |part, (cells, grounds)| {
                let scratch = &mut scratch();
                for ((cell, grounds), index) in
                    cells.iter_mut().zip(grounds.chunks_mut(ions)).zip(part * run..)
                {
                    cell.thermal_node = thermal.as_ref().unwrap_or(&sums).node(cell.h_over_kt());
                    solver.solve(index, cell, grounds, scratch);
                }
            },
        );
        let levels = if let Ionisation::Solved { levels, .. } = ionisation { levels.clone() } else { None };
        Ok(Self { cells, grounds, ions, sums, thermal, levels })
    }

    /// For each ion, the fraction of the element's atoms in one state of its ground level.
    #[inline]
    pub fn grounds(&self, cell: usize) -> &[f32] {
        &self.grounds[cell * self.ions..][..self.ions]
    }

    /// The level sums at the temperature of a cell's gas.
    #[inline]
    pub fn thermal_sums(&self, state: &Cell) -> SumsAt<'_> {
        self.thermal.as_ref().unwrap_or(&self.sums).at(state.thermal_node)
    }

    pub fn fraction(&self, cell: usize, ion: usize) -> f64 {
        let state = &self.cells[cell];
        let diluted = || self.sums.at(state.node).partition(ion, state.dilution());
        f64::from(self.grounds(cell)[ion]) * self.solved(cell, ion).map_or_else(diluted, IonLevels::partition)
    }

    #[inline]
    pub fn solved(&self, cell: usize, ion: usize) -> Option<IonLevels<'_>> {
        Some(self.levels.as_ref()?.of(cell, ion))
    }
}

impl IonSolver<'_> {
    fn balance(&self, index: usize, cell: &Cell, balances: &mut [Balance]) {
        let ions = balances.iter_mut().zip(&self.species.ions).enumerate();
        let ions = ions.filter(|(_, (_, ion))| ion.data.ionisation.is_finite());
        match self.ionisation {
            Ionisation::Saha => {
                ions.for_each(|(_, (balance, ion))| *balance = Balance::saha(ion, cell.h_over_kt(), 1.0))
            }
            Ionisation::Nebular(ground_fractions) => {
                let fraction = ground_fractions.at(cell.h_over_kt());
                ions.for_each(|(at, (balance, ion))| *balance = Balance::nebular(ion, cell, fraction(at)));
            }
            Ionisation::Solved { clusters, ratios, .. } => {
                let ratios = &ratios[clusters.of_cell[index] as usize];
                ions.for_each(|(number, (balance, _))| *balance = Balance::of_ratio(ratios[number]));
            }
        }
    }

    fn solve(&self, index: usize, cell: &mut Cell, grounds: &mut [f32], scratch: &mut IonBuffers) {
        let IonBuffers { partitions, balances, fractions } = scratch;
        cell.node = self.sums.node(cell.excitation());
        let sums = self.sums.at(cell.node);
        partitions.iter_mut().enumerate().for_each(|(ion, sum)| *sum = sums.partition(ion, cell.dilution()));
        self.balance(index, cell, balances);
        match self.ionisation {
            Ionisation::Solved { levels: Some(levels), .. } => {
                (0..partitions.len()).for_each(|ion| partitions[ion] = levels.of(index, ion).partition());
            }
            Ionisation::Solved { .. } => {}
            _ => {
                for (balance, pair) in balances.iter_mut().zip(partitions.windows(2)) {
                    *balance = balance.between_ions(pair[1] / pair[0]);
                }
            }
        }

        // Interpolation can bring gas into an empty cell, so that gets the state of the thinnest gas.
        let mean_density = self.wind.density(index).max(self.least_density);
        let density = mean_density * clumping_factor(self.wind, index);
        let given = self.prescribed.fill(self.wind, index, density, fractions);
        let ratio = |ion: usize, electrons: f64| balances[ion].ratio(electrons);
        balance::solve(self.species, ratio, &self.fixed, density, given, fractions);

        let (mut released, mut charges) = (0.0, [0.0; 3]);
        for (number, ion) in self.species.ions.iter().enumerate() {
            let charge = ion.data.charge as f64;
            released += ion.atoms_per_gram * fractions[number] * charge;
            let weight = ion.atoms_per_gram * fractions[number] * charge * charge;
            charges = [0, 1, 2].map(|power| charges[power] + weight * ion.ln_charge.powi(power as i32));
            grounds[number] = (fractions[number] / partitions[number]) as f32;
        }
        let electrons = given.unwrap_or(released * density);
        cell.electrons_per_gram = (electrons / density) as f32;
        cell.electron_density = electrons as f32;
        cell.charges = (charges[0] / temperature(cell.h_over_kt()).sqrt()) as f32;
        cell.gaunt = Gaunt::new(charges, cell.h_over_kt());
    }
}
