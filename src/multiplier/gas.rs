//! The ions of a composition in LTE, and the strengths of their lines.

use std::f64::consts::PI;

use super::distribution::StrengthDistribution;
use crate::atomic::completeness::is_beyond_lists;
use crate::atomic::{BulkIon, BulkLines, ground_states};
use crate::error::Result;
use crate::plasma::Composition;
use crate::plasma::atoms::species::{ModelIon, Species};
use crate::plasma::populations::balance::{self, Balance};
use crate::plasma::rates::edge::h_over_kt;
use crate::units::constants::{OSCILLATOR, THOMSON};

/// The elements of a composition, with their bulk lines.
pub(super) struct Mixture {
    species: Species,
    pub lines: BulkLines,
}

/// A mixture at one temperature.
pub(super) struct Excited<'a> {
    mixture: &'a Mixture,
    /// For each ion: its partition function, its lines per atom in one state of its ground level, and its balance
    /// with the next stage.
    partitions: Vec<f64>,
    lines: Vec<StrengthDistribution>,
    balances: Vec<Balance>,
}

/// A mixture at one temperature and density.
pub(super) struct GasState {
    /// κ_e, cm²/g.
    pub electron_opacity: f64,
    /// Of q, the Sobolev optical depth of a line over t.
    pub lines: StrengthDistribution,
    /// The fraction of the metals' mass in ions that are too highly charged for the lists.
    pub unlisted_fraction: f64,
}

/// The partition function of an ion, and its lines.
///
/// A line has the flux weight w = π ν B_ν/σT⁴ = (15/π⁴) x⁴/(eˣ − 1), with x = hν/kT. Its strength here is
/// (πe²/m_e c) gf (b_l − b_u)/ν for the Boltzmann factors b of its levels, which is q κ_e per atom and gram.
fn excite(ion: &BulkIon, h_over_kt: f64) -> (f64, StrengthDistribution) {
    let levels =
        Vec::from_iter(ion.levels.iter().map(|level| [level.energy, (-level.energy * h_over_kt).exp()]));
    let partition = ion.levels.iter().zip(&levels).map(|(level, state)| level.weight * state[1]).sum();
    let lines = ion.lines.iter().map(|line| {
        let (lower, upper) = (levels[line.lower as usize], levels[line.upper as usize]);
        let (frequency, net) = (upper[0] - lower[0], lower[1] - upper[1]);
        let weight = 15.0 / PI.powi(4) * (frequency * h_over_kt).powi(4) * upper[1] / net;
        [weight, if net > 0.0 { OSCILLATOR * f64::from(line.gf) * net / frequency } else { 0.0 }]
    });
    (partition, StrengthDistribution::of(lines))
}

impl Mixture {
    pub fn new(composition: &Composition, lines: BulkLines) -> Result<Self> {
        Ok(Self {
            species: Species::new(&composition.select(&ground_states(), "the table of elements")?),
            lines,
        })
    }

    fn lines_of(&self, ion: &ModelIon) -> Option<&BulkIon> {
        self.lines.of_ion(ion.element, ion.data.charge)
    }

    pub fn line_count(&self) -> usize {
        self.species.ions.iter().filter_map(|ion| self.lines_of(ion)).map(|ion| ion.lines.len()).sum()
    }

    /// An ion without lines has its ground level alone.
    pub fn at(&self, temperature: f64) -> Excited<'_> {
        let (ions, h_over_kt) = (&self.species.ions, h_over_kt(temperature));
        let of_ion = |ion: &ModelIon| match self.lines_of(ion) {
            Some(listed) => excite(listed, h_over_kt),
            None => (ion.data.levels[0].weight, StrengthDistribution::of(std::iter::empty())),
        };
        let (partitions, lines): (Vec<f64>, _) = ions.iter().map(of_ion).unzip();
        let balance =
            |(ion, pair): (_, &[f64])| Balance::saha(ion, h_over_kt, 1.0).between_ions(pair[1] / pair[0]);
        let balances = ions.iter().zip(partitions.windows(2)).map(balance).collect();
        Excited { mixture: self, partitions, lines, balances }
    }
}

impl Excited<'_> {
    pub fn at(&self, density: f64) -> GasState {
        let species = &self.mixture.species;
        let (mut fractions, fixed) = (vec![0.0; species.ions.len()], vec![false; species.elements.len()]);
        let ratio = |ion: usize, electrons: f64| self.balances[ion].ratio(electrons);
        balance::solve(species, ratio, &fixed, density, None, &mut fractions);

        let per_gram = |number: usize| species.ions[number].atoms_per_gram * fractions[number];
        let sum = |term: &dyn Fn(&ModelIon) -> f64| {
            species.ions.iter().enumerate().map(|(number, ion)| per_gram(number) * term(ion)).sum::<f64>()
        };
        let electron_opacity = THOMSON * sum(&|ion| ion.data.charge as f64);
        let lines = self.lines.iter().enumerate().flat_map(|(number, lines)| {
            lines.scaled(per_gram(number) / (self.partitions[number] * electron_opacity))
        });
        let is_unlisted = |ion: &ModelIon| {
            is_beyond_lists(ion.element, ion.data.charge) && self.mixture.lines_of(ion).is_none()
        };
        let metals = sum(&|ion| if ion.element > 2 { ion.mass } else { 0.0 }).max(f64::MIN_POSITIVE);
        let unlisted_fraction = sum(&|ion| if is_unlisted(ion) { ion.mass } else { 0.0 }) / metals;
        GasState { electron_opacity, lines: StrengthDistribution::of(lines), unlisted_fraction }
    }
}
