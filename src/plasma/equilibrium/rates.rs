//! The rates that depend on the temperature and the light, but not on the populations.
//!
//! Each has its inverse, so light that is a black body at the temperature of the gas gives LTE.

use super::frequencies::FrequencyGrid;
use super::inputs::{LocalRadiation, SelfShielding};
use super::terms::{PhotoionisationWeights, Term, TermAtom};
use crate::atomic::Strengths;
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::rates::collisions::COLLISION;
use crate::plasma::rates::edge::{PHOTON_FLUX, h_over_kt, saha_volume};

/// To meet the fit of the total, recombination to the excited terms is scaled down to no less than this.
const LEAST_SCALE: f64 = 0.1;
/// The mean energy in kT of an electron that is caught in a high shell.
const SLOW_ELECTRON: f64 = 0.4;

/// Gas of one temperature in some light.
pub struct LocalConditions<'a> {
    pub radiation: &'a dyn LocalRadiation,
    pub temperature: f64,
    pub cold: f64,
    /// On the nodes: e^(−hν/kT), and the photons net of the recombinations that they stimulate.
    pub boltzmann: Vec<f64>,
    pub net: Vec<f64>,
    /// From each node on, ∫ net dν and ∫ net dν/ν.
    tails: Vec<[f64; 2]>,
}

impl<'a> LocalConditions<'a> {
    pub fn new(grid: &FrequencyGrid, radiation: &'a dyn LocalRadiation, temperature: f64) -> Self {
        let cold = h_over_kt(temperature);
        let boltzmann: Vec<f64> = grid.middles.iter().map(|at| (-at * cold).exp()).collect();
        let nodes = radiation.occupations().iter().zip(&boltzmann);
        let net: Vec<f64> = nodes.map(|(photons, factor)| photons * (1.0 - factor)).collect();
        let mut tails = vec![[0.0; 2]; net.len() + 1];
        for node in (0..net.len()).rev() {
            let (part, [linear, logarithmic]) = (net[node] * grid.width(node), tails[node + 1]);
            // The second factor is ln(high/low) over Δν/ν, to second order.
            let relative = grid.width(node) / grid.middles[node];
            tails[node] =
                [linear + part, logarithmic + part / grid.middles[node] * (1.0 + relative * relative / 12.0)];
        }
        Self { radiation, temperature, cold, boltzmann, net, tails }
    }
}

/// A process that frees an electron or binds one: its rate, and that times the electron's energy.
pub type Exchange = [f64; 2];

/// Between a term and the ground level of the next ion, per share of the element in one state of either.
#[derive(Clone, Copy, Default)]
pub struct BoundFreeRates {
    /// By light, and to light per n_e.
    pub up: Exchange,
    pub down: Exchange,
    /// The same through the levels that the data lack.
    pub missing_up: Exchange,
    pub missing_down: Exchange,
    /// Collisional ionisation per n_e, and three-body recombination per n_e².
    pub collisions: [f64; 2],
    pub binding: f64,
    /// Its statistical weight over that of the ground term, without and with its Boltzmann factor.
    pub borrowed: Option<[f64; 2]>,
}

/// What one shielded range of frequencies gives the ground term, and its shares of the recombinations to it and of their cooling.
pub struct ShieldedRates {
    pub absorbed: f64,
    pub foreign: f64,
    pub up: Exchange,
    pub down: Exchange,
}

#[derive(Default)]
pub struct IonRates {
    /// The temperature that they are for.
    pub temperature: f64,
    /// For each level, its population over that of the lowest level of its term.
    pub within: Vec<f64>,
    /// For each term, its states weighted by those factors.
    pub weights: Vec<f64>,
    pub continua: Vec<BoundFreeRates>,
    /// The factor that keeps recombination to the excited terms within the fit of the total.
    pub excited_scale: f64,
    pub shielded: Vec<ShieldedRates>,
    /// For each pair of terms, the collisions up and down per n_e.
    pub pairs: Vec<[f64; 2]>,
    /// The rates at which the ground term loses more than one electron, more than two, and so on.
    pub auger: Vec<f64>,
}

/// For each level, its population over that of the lowest level of its term.
pub fn within_terms<'a>(atom: &'a TermAtom, ion: &'a ModelIon, cold: f64) -> impl Iterator<Item = f64> + 'a {
    atom.of_level.iter().zip(&ion.data.levels).map(move |(term, level)| match term {
        Ok(term) if level.energy > atom.terms[*term].energy => {
            ((atom.terms[*term].energy - level.energy) * cold).exp()
        }
        _ => 1.0,
    })
}

fn dot(weights: &[[f64; 2]], light: &[f64]) -> Exchange {
    weights.iter().zip(light).fold([0.0; 2], |sums, ([weight, energy], light)| {
        [sums[0] + weight * light, sums[1] + weight * light * energy]
    })
}

/// The photoionisation of one atom in a term.
pub fn photoionisation(term: &Term, ion: &ModelIon, conditions: &LocalConditions) -> Exchange {
    let edge = &ion.edges[term.level];
    match &term.photoionisation {
        PhotoionisationWeights::Borrowed => [0.0; 2],
        PhotoionisationWeights::Shaped(first, weights) => dot(weights, &conditions.net[*first..]),
        PhotoionisationWeights::Cubic(node, part) => {
            let [linear, logarithmic] =
                [0, 1].map(|at| conditions.tails[node + 1][at] + conditions.net[*node] * part[at]);
            [logarithmic, (linear - edge.frequency * logarithmic).max(0.0)]
                .map(|sum| PHOTON_FLUX * edge.scale() * sum)
        }
    }
}

impl IonRates {
    /// For the ion `number`, whose next stage has a ground term of the weight `parents`.
    pub fn prepare(
        &mut self,
        atom: &TermAtom,
        ion: &ModelIon,
        number: usize,
        parents: f64,
        conditions: &LocalConditions,
    ) {
        let cold = conditions.cold;
        self.temperature = conditions.temperature;
        self.within.clear();
        self.within.extend(within_terms(atom, ion, cold));
        self.weights = vec![0.0; atom.terms.len()];
        for ((term, level), factor) in atom.of_level.iter().zip(&ion.data.levels).zip(&self.within) {
            term.iter().for_each(|&term| self.weights[term] += level.weight * factor);
        }
        self.prepare_pairs(atom, conditions);
        self.prepare_continua(atom, ion, conditions);
        self.top_up(atom, ion, parents, conditions);
        self.prepare_shielding(atom, number, conditions);
        self.auger.clear();
        for (first, weights, beyond) in &atom.inner_shells {
            let rate: f64 =
                weights.iter().zip(&conditions.net[*first..]).map(|(weight, light)| weight * light).sum();
            self.auger.resize(self.auger.len().max(beyond.len()), 0.0);
            let rate = self.weights[0] * rate;
            self.auger.iter_mut().zip(beyond).for_each(|(sum, chance)| *sum += rate * chance);
        }
    }

    fn prepare_pairs(&mut self, atom: &TermAtom, conditions: &LocalConditions) {
        let cold = conditions.cold;
        let boltzmann: Vec<f64> = atom.terms.iter().map(|term| (-term.energy * cold).exp()).collect();
        let (scale, place) =
            (COLLISION / conditions.temperature.sqrt(), Strengths::place(conditions.temperature));
        self.pairs.clear();
        self.pairs.extend(atom.pairs.iter().map(|&([lower, upper], strength)| {
            let gap = (atom.terms[upper].energy - atom.terms[lower].energy) * cold;
            let strength = strength.at(gap, place);
            let factor =
                if boltzmann[upper] > 1e-250 { boltzmann[upper] / boltzmann[lower] } else { (-gap).exp() };
            [scale * strength * factor, scale * strength]
        }));
    }

    fn prepare_continua(&mut self, atom: &TermAtom, ion: &ModelIon, conditions: &LocalConditions) {
        let (cold, volume) = (conditions.cold, saha_volume(conditions.cold));
        self.continua.clear();
        for (index, (term, &weight)) in atom.terms.iter().zip(&self.weights).enumerate() {
            let edge = &ion.edges[term.level];
            if !edge.exists() {
                let ratio = weight / self.weights[0];
                let borrowed = (index > 0).then_some([ratio, ratio * (-term.energy * cold).exp()]);
                self.continua.push(BoundFreeRates { borrowed, ..BoundFreeRates::default() });
                continue;
            }
            let (depth, seen) = (edge.frequency * cold, weight * conditions.radiation.porosity(term.node));
            let collisions = weight * ion.collisional_ionisation(term.level, cold);
            self.continua.push(BoundFreeRates {
                up: photoionisation(term, ion, conditions).map(|rate| rate * seen),
                down: [edge.capture(cold), edge.cooling(cold)].map(|rate| rate * seen * volume),
                collisions: [collisions * (-depth).exp(), collisions * volume],
                binding: edge.frequency,
                ..BoundFreeRates::default()
            });
        }
    }

    /// Makes radiative recombination add up to the fit of its total, and adds the dielectronic.
    fn top_up(&mut self, atom: &TermAtom, ion: &ModelIon, parents: f64, conditions: &LocalConditions) {
        let (temperature, volume) = (conditions.temperature, saha_volume(conditions.cold));
        let thin =
            |term: usize| self.continua[term].down[0] / conditions.radiation.porosity(atom.terms[term].node);
        let (ground, excited) = (thin(0), (1..atom.terms.len()).map(thin).sum::<f64>());
        let hydrogenic = || ground + volume * ion.excited_capture(conditions.cold);
        let total = ion.fits.radiative(temperature).map_or_else(hydrogenic, |rate| rate * parents);
        let scale =
            if ground + excited > total { ((total - ground) / excited).max(LEAST_SCALE) } else { 1.0 };
        for BoundFreeRates { up, down, .. } in &mut self.continua[1..] {
            up.iter_mut().chain(down).for_each(|rate| *rate *= scale);
        }
        self.excited_scale = scale;
        let (radiative, dielectronic) =
            ((total - ground - excited).max(0.0), ion.fits.dielectronic(temperature));
        let energy = (SLOW_ELECTRON * radiative + parents * dielectronic[1] / temperature) / conditions.cold;
        let missing = [radiative + parents * dielectronic[0], energy];
        for (term, continuum) in atom.terms.iter().zip(&mut self.continua) {
            let Some((share, photons)) = term.top_up else { continue };
            let light: f64 = photons.iter().map(|&photon| conditions.radiation.boltzmann(photon)).product();
            continuum.missing_down = missing.map(|rate| rate * share);
            continuum.missing_up = continuum.missing_down.map(|rate| rate * light / volume);
        }
    }

    /// Moves the frequencies at which the ground term shields itself out of its rate of photoionisation.
    fn prepare_shielding(&mut self, atom: &TermAtom, number: usize, conditions: &LocalConditions) {
        self.shielded.clear();
        let (PhotoionisationWeights::Shaped(first, weights), Some(SelfShielding { ranges, .. })) =
            (&atom.terms[0].photoionisation, conditions.radiation.self_shielding(number))
        else {
            return;
        };
        if ranges.is_empty() {
            return;
        }
        let emitted: Vec<f64> =
            weights.iter().map(|weight| ((weights[0][1] - weight[1]) * conditions.cold).exp()).collect();
        let (all, seen) =
            (dot(weights, &emitted), self.weights[0] * conditions.radiation.porosity(atom.terms[0].node));
        let mut light = conditions.net[*first..].to_vec();
        for range in ranges {
            let nodes = range.nodes.start - first..range.nodes.end - first;
            let (weights, here) =
                (&weights[nodes.clone()], dot(&weights[nodes.clone()], &emitted[nodes.clone()]));
            self.shielded.push(ShieldedRates {
                absorbed: range.absorbed,
                foreign: range.foreign,
                up: dot(weights, &light[nodes.clone()]).map(|rate| rate * seen),
                down: [here[0] / all[0], here[1] / all[1]],
            });
            light[nodes].fill(0.0);
        }
        self.continua[0].up = dot(weights, &light).map(|rate| rate * seen);
    }

    /// The ground term's radiative rates up and down, once it is `denser` than when the light was measured.
    ///
    /// The light that it emits and absorbs again is in neither. Thicker gas keeps more of that, and lets
    /// in less from outside.
    pub fn ground(&self, denser: f64) -> [Exchange; 2] {
        let (BoundFreeRates { mut up, down, .. }, mut kept) = (self.continua[0], [0.0; 2]);
        for range in &self.shielded {
            let dimming = (1.0 + range.absorbed * (denser - 1.0)).recip();
            for at in 0..2 {
                up[at] += range.up[at] * range.foreign * dimming;
                kept[at] += range.down[at] * range.absorbed * denser * dimming;
            }
        }
        [up, [0, 1].map(|at| down[at] * (1.0 - kept[at]).max(0.0))]
    }
}
