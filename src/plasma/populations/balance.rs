//! Ionisation balance by Saha's equation or the nebular approximation, and the electron density from charge
//! conservation.
//!
//! Rates are per unit statistical weight of the ground state, so partition functions enter only
//! when they are turned into fractions. The constants change the result.

use super::cell::Cell;
use crate::numerics::parallel;
use crate::plasma::atoms::species::{ModelIon, Species};
use crate::plasma::rates::edge::{LEAST_H_OVER_KT, TEMPERATURES, interpolate, saha_volume};

/// Levels below this fraction of the ionisation energy see the radiation that the ground state sees.
pub const GROUND_TERM: f64 = 0.02;
/// The spacing in ln T of the fraction of recombinations that go to the ground state.
const FRACTION_STEP: f64 = 0.25;

/// The upper stage over the lower is `photo`/(n_e `radiative`).
#[derive(Clone, Copy, Default)]
pub struct Balance {
    photo: f64,
    radiative: f64,
}

impl Balance {
    /// Saha's equation, n₊ n_e/n = `factor` × 2 (2π m_e kT/h²)^(3/2) e^(−χ/kT) for the ionisation energy χ.
    pub fn saha(ion: &ModelIon, h_over_kt: f64, factor: f64) -> Self {
        let photo = factor * (-ion.data.ionisation * h_over_kt).exp();
        Self { photo, radiative: saha_volume(h_over_kt) }
    }

    /// With n_e times the upper stage over the lower.
    pub fn of_ratio(ratio: f64) -> Self {
        Self { photo: ratio, radiative: 1.0 }
    }

    /// The modified nebular approximation (Mazzali & Lucy 1993): Saha's ratio at the radiation
    /// temperature T_R, times W (ζ + W (1 − ζ)) √(T_e/T_R). W is the dilution factor, and ζ the
    /// `ground_fraction` of recombinations.
    pub fn nebular(ion: &ModelIon, cell: &Cell, ground_fraction: f64) -> Self {
        let (dilution, radiation) = (cell.dilution(), cell.excitation());
        let factor = dilution * (ground_fraction + dilution * (1.0 - ground_fraction));
        Self::saha(ion, radiation, factor * (radiation / cell.h_over_kt()).sqrt())
    }

    /// The same balance between whole ions, given the ratio of their partition functions.
    pub fn between_ions(self, upper_over_lower: f64) -> Self {
        Self { photo: self.photo * upper_over_lower, ..self }
    }

    pub fn ratio(&self, electrons: f64) -> f64 {
        self.photo / (electrons * self.radiative)
    }
}

/// For each ion, the fraction of radiative recombinations that go straight to the ground state.
pub struct GroundFractions(Vec<Vec<f32>>);

impl GroundFractions {
    pub fn new(species: &Species) -> Self {
        let nodes = ((TEMPERATURES.1 / TEMPERATURES.0).ln() / FRACTION_STEP) as usize + 2;
        let table = |ion: &ModelIon| {
            let fraction = |node: usize| {
                let h_over_kt = LEAST_H_OVER_KT * (FRACTION_STEP * node as f64).exp();
                let levels = ion.data.levels.iter().zip(&ion.edges);
                let term = levels.take_while(|(level, _)| level.energy < GROUND_TERM * ion.data.ionisation);
                let ground: f64 =
                    term.map(|(level, edge)| level.weight * edge.recombination_integral(h_over_kt)).sum();
                let all = ion.data.levels[0].weight * ion.edges[0].recombination_integral(h_over_kt)
                    + ion.excited_recombination(h_over_kt);
                if all > 0.0 { (ground / all) as f32 } else { 1.0 }
            };
            (0..nodes).map(fraction).collect()
        };
        Self(parallel::map(&species.ions, table))
    }

    /// The fraction as a function of the ion.
    pub fn at(&self, h_over_kt: f64) -> impl Fn(usize) -> f64 {
        let position = (h_over_kt / LEAST_H_OVER_KT).ln() / FRACTION_STEP;
        move |ion| interpolate(&self.0[ion], position)
    }
}

/// Sets the fractions of one element from the `ratio` of the next stage to each.
fn distribute(ratio: impl Fn(usize) -> f64, fractions: &mut [f64]) {
    fractions[0] = 1.0;
    for stage in 1..fractions.len() {
        fractions[stage] = fractions[stage - 1] * ratio(stage - 1).min(1e150);
        if fractions[stage] > 1e100 {
            let scale = fractions[stage].recip();
            fractions[..=stage].iter_mut().for_each(|fraction| *fraction *= scale);
        }
    }
    let scale = fractions.iter().sum::<f64>().recip();
    fractions.iter_mut().for_each(|fraction| *fraction *= scale);
}

/// Sets the `fractions` of the elements that are not `fixed`, in gas of this `density`. The `ratio` of
/// the next stage to an ion is a function of the electron density.
///
/// Unless `electrons` per cm³ are given, they follow from charge conservation, by Newton's method
/// in ln n_e within a bracket.
pub fn solve(
    species: &Species,
    ratio: impl Fn(usize, f64) -> f64,
    fixed: &[bool],
    density: f64,
    electrons: Option<f64>,
    fractions: &mut [f64],
) {
    // The electrons that the ions release, and minus their derivative with respect to ln n_e.
    let mut released = |electrons: f64| {
        let (mut total, mut response) = (0.0, 0.0);
        for (ions, &fixed) in species.elements.iter().zip(fixed) {
            let fractions = &mut fractions[ions.clone()];
            if !fixed {
                distribute(|stage| ratio(ions.start + stage, electrons), fractions);
            }
            let term = |charge: i32, power: i32| f64::from(charge).powi(power) * fractions[charge as usize];
            let moment = |power| (0..ions.len() as i32).map(|charge| term(charge, power)).sum::<f64>();
            let (atoms, mean) = (density * species.ions[ions.start].atoms_per_gram, moment(1));
            total += atoms * mean;
            response += if fixed { 0.0 } else { atoms * (moment(2) - mean * mean).max(0.0) };
        }
        (total, response)
    };
    let nuclear =
        species.elements.iter().map(|ions| species.ions[ions.start].atoms_per_gram * (ions.len() - 1) as f64);
    let most = density * nuclear.sum::<f64>();
    if let Some(electrons) = electrons {
        released(electrons.max(1e-30 * most));
        return;
    }
    let (mut low, mut high) = ((1e-30 * most).ln(), most.ln());
    let mut guess = high;
    for _ in 0..100 {
        let (total, response) = released(guess.exp());
        let excess = total.ln() - guess;
        if excess.abs() < 1e-7 || high - low < 1e-7 {
            return;
        }
        *(if excess > 0.0 { &mut low } else { &mut high }) = guess;
        let next = guess + excess / (1.0 + response / total);
        guess = if next > low && next < high { next } else { 0.5 * (low + high) };
    }
}
