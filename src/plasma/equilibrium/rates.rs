//! The rates that depend on the temperature and the mean intensity, but not on the populations.
//!
//! Each has its inverse, so J_ν = B_ν(T) gives LTE. The constants change the result.

use super::frequencies::FrequencyGrid;
use super::inputs::{LocalRadiation, SelfShielding};
use super::terms::{PhotoionisationWeights, Term, TermAtom};
use crate::atomic::Strengths;
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::rates::collisions::COLLISION;
use crate::plasma::rates::edge::{PHOTON_FLUX, h_over_kt, saha_volume};

/// To meet the fit of the total, recombination to the excited terms is scaled down to no less than this.
const LEAST_SCALE: f64 = 0.1;
/// The mean energy in kT of an electron that recombines in a high shell.
const SLOW_ELECTRON: f64 = 0.4;
/// The Boltzmann factor of an edge at more than this many kT would underflow on the nodes.
pub(super) const GREATEST_BINDING: f64 = 500.0;
/// Beyond this many kT, the radiation at an edge is too faint to stimulate recombination.
const GREATEST_STIMULATED: f64 = 10.0;

/// The electron temperature and the radiation field of a cell.
pub struct LocalConditions<'a> {
    pub radiation: &'a dyn LocalRadiation,
    pub temperature: f64,
    pub h_over_kt: f64,
    /// e^(−hν/kT) on the nodes.
    pub boltzmann: Vec<f64>,
    /// The occupation numbers that ionise.
    pub ionising: NodeSpectrum,
    /// Those of the reverse, if it is summed on the nodes.
    recombining: Option<NodeSpectrum>,
    /// Otherwise those that stimulate it, n_ν e^(−hν/kT).
    stimulating: Option<NodeSpectrum>,
}

/// Occupation numbers n on the nodes.
pub struct NodeSpectrum {
    pub values: Vec<f64>,
    /// From each node on, ∫ n dν and ∫ n dν/ν.
    tails: Vec<[f64; 2]>,
}

impl NodeSpectrum {
    fn new(grid: &FrequencyGrid, values: Vec<f64>) -> Self {
        let mut tails = vec![[0.0; 2]; values.len() + 1];
        for node in (0..values.len()).rev() {
            let (part, [linear, logarithmic]) = (values[node] * grid.width(node), tails[node + 1]);
            // The second factor is ln(high/low) over Δν/ν, to second order.
            let relative = grid.width(node) / grid.middles[node];
            tails[node] =
                [linear + part, logarithmic + part / grid.middles[node] * (1.0 + relative * relative / 12.0)];
        }
        Self { values, tails }
    }

    /// (8π/c²) ∫ σ ν² n dν of a term.
    fn rate(&self, term: &Term, ion: &ModelIon) -> Exchange {
        let edge = &ion.edges[term.level];
        match &term.photoionisation {
            PhotoionisationWeights::Borrowed => [0.0; 2],
            PhotoionisationWeights::Shaped(first, weights) => dot(weights, &self.values[*first..]),
            PhotoionisationWeights::Cubic(node, part) => {
                let [linear, logarithmic] =
                    [0, 1].map(|at| self.tails[node + 1][at] + self.values[*node] * part[at]);
                [logarithmic, (linear - edge.frequency * logarithmic).max(0.0)]
                    .map(|sum| PHOTON_FLUX * edge.scale() * sum)
            }
        }
    }
}

impl<'a> LocalConditions<'a> {
    /// Stimulated recombination goes with the recombinations, as e^(−hν/kT) (1 + n_ν), if those are summed on the nodes.
    /// Otherwise it is taken off the ionisations as in LTE, n_ν (1 − e^(−hν/kT)), like the opacity that packets meet.
    /// What that leaves out is a rate of its own.
    pub fn new(grid: &FrequencyGrid, radiation: &'a dyn LocalRadiation, temperature: f64) -> Self {
        let h_over_kt = h_over_kt(temperature);
        let boltzmann: Vec<f64> = grid.middles.iter().map(|at| (-at * h_over_kt).exp()).collect();
        let spectrum = |of_node: fn((&f64, &f64)) -> f64| {
            NodeSpectrum::new(grid, radiation.occupations().iter().zip(&boltzmann).map(of_node).collect())
        };
        let (ionising, recombining, stimulating) = match radiation.is_emitted_on_nodes() {
            true => {
                let recombining = spectrum(|(occupation, factor)| factor * (1.0 + occupation));
                (spectrum(|node| *node.0), Some(recombining), None)
            }
            false => {
                let stimulating = spectrum(|(occupation, factor)| occupation * factor);
                (spectrum(|(occupation, factor)| occupation * (1.0 - factor)), None, Some(stimulating))
            }
        };
        Self { radiation, temperature, h_over_kt, boltzmann, ionising, recombining, stimulating }
    }
}

/// A process that frees an electron or binds one: its rate, and that times the electron's energy.
pub type Exchange = [f64; 2];

/// Between a term and the ground level of the next ion, per fraction of the element in one state of either.
///
/// Photoionisation is (8π/c²) ∫ σ ν² n_ν dν, for the cross-section σ and the occupation
/// number n_ν. Recombination follows from Milne's relation.
#[derive(Clone, Copy, Default)]
pub struct BoundFreeRates {
    /// Photoionisation, and radiative recombination per n_e.
    pub up: Exchange,
    pub down: Exchange,
    /// The same by ways that packets do not follow: through the levels that the data lack, and by stimulated
    /// recombination out of LTE.
    pub missing_up: Exchange,
    pub missing_down: Exchange,
    /// Collisional ionisation per n_e, and three-body recombination per n_e².
    pub collisions: [f64; 2],
    pub binding: f64,
    /// For a term without an edge of its own, which takes the ground term's rates: its statistical weight
    /// over that term's, without and with its Boltzmann factor.
    pub borrowed: Option<[f64; 2]>,
}

/// What one shielded range of frequencies gives the ground term, and its fractions of the recombinations
/// to it and of their cooling.
pub struct ShieldedRates {
    pub absorbed: f64,
    pub foreign: f64,
    pub up: Exchange,
    pub down: Exchange,
}

/// The collisional and bound-free rates of one ion, at one temperature and in one radiation field.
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
pub fn within_terms(atom: &TermAtom, ion: &ModelIon, h_over_kt: f64) -> impl Iterator<Item = f64> {
    atom.of_level.iter().zip(&ion.data.levels).map(move |(term, level)| match term {
        Ok(term) if level.energy > atom.terms[*term].energy => {
            ((atom.terms[*term].energy - level.energy) * h_over_kt).exp()
        }
        _ => 1.0,
    })
}

fn dot(weights: &[[f64; 2]], occupation: &[f64]) -> Exchange {
    weights.iter().zip(occupation).fold([0.0; 2], |sums, ([weight, energy], occupation)| {
        [sums[0] + weight * occupation, sums[1] + weight * occupation * energy]
    })
}

/// The photoionisation of one atom in a term.
pub fn photoionisation(term: &Term, ion: &ModelIon, conditions: &LocalConditions) -> Exchange {
    conditions.ionising.rate(term, ion)
}

/// [`Edge::recombination_integral`](crate::plasma::rates::edge::Edge::recombination_integral) of a term, and
/// its cooling.
fn recombination(term: &Term, ion: &ModelIon, conditions: &LocalConditions) -> Exchange {
    let (edge, h_over_kt) = (&ion.edges[term.level], conditions.h_over_kt);
    let binding = edge.frequency * h_over_kt;
    let spectrum = conditions.recombining.as_ref().filter(|_| binding < GREATEST_BINDING);
    let on_nodes = spectrum.map(|spectrum| spectrum.rate(term, ion).map(|sum| sum * binding.exp()));
    // An edge beyond the last node has no sum.
    on_nodes
        .filter(|rates| rates[0] > 0.0)
        .unwrap_or_else(|| [edge.recombination_integral(h_over_kt), edge.cooling(h_over_kt)])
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
        let h_over_kt = conditions.h_over_kt;
        self.temperature = conditions.temperature;
        self.within.clear();
        self.within.extend(within_terms(atom, ion, h_over_kt));
        self.weights = vec![0.0; atom.terms.len()];
        for ((term, level), factor) in atom.of_level.iter().zip(&ion.data.levels).zip(&self.within) {
            term.iter().for_each(|&term| self.weights[term] += level.weight * factor);
        }
        self.prepare_pairs(atom, conditions);
        self.prepare_continua(atom, ion, conditions);
        self.top_up(atom, ion, parents, conditions);
        self.add_stimulated(atom, ion, conditions);
        self.prepare_shielding(atom, number, conditions);
        self.auger.clear();
        for (first, weights, beyond) in &atom.inner_shells {
            let nodes = weights.iter().zip(&conditions.ionising.values[*first..]);
            let rate: f64 = nodes.map(|(weight, occupation)| weight * occupation).sum();
            self.auger.resize(self.auger.len().max(beyond.len()), 0.0);
            let rate = self.weights[0] * rate;
            self.auger.iter_mut().zip(beyond).for_each(|(sum, probability)| *sum += rate * probability);
        }
    }

    fn prepare_pairs(&mut self, atom: &TermAtom, conditions: &LocalConditions) {
        let h_over_kt = conditions.h_over_kt;
        let boltzmann: Vec<f64> = atom.terms.iter().map(|term| (-term.energy * h_over_kt).exp()).collect();
        let scale = COLLISION / conditions.temperature.sqrt();
        let place = Strengths::place(conditions.temperature);
        self.pairs.clear();
        self.pairs.extend(atom.pairs.iter().map(|&([lower, upper], strength)| {
            let gap = (atom.terms[upper].energy - atom.terms[lower].energy) * h_over_kt;
            let strength = strength.at(gap, place);
            let factor =
                if boltzmann[upper] > 1e-250 { boltzmann[upper] / boltzmann[lower] } else { (-gap).exp() };
            [scale * strength * factor, scale * strength]
        }));
    }

    fn prepare_continua(&mut self, atom: &TermAtom, ion: &ModelIon, conditions: &LocalConditions) {
        let (h_over_kt, volume) = (conditions.h_over_kt, saha_volume(conditions.h_over_kt));
        self.continua.clear();
        for (index, (term, &weight)) in atom.terms.iter().zip(&self.weights).enumerate() {
            let edge = &ion.edges[term.level];
            if !edge.exists() {
                let ratio = weight / self.weights[0];
                let borrowed = (index > 0).then_some([ratio, ratio * (-term.energy * h_over_kt).exp()]);
                self.continua.push(BoundFreeRates { borrowed, ..BoundFreeRates::default() });
                continue;
            }
            let binding = edge.frequency * h_over_kt;
            let effective_weight = weight * conditions.radiation.porosity(term.node);
            let collisions = weight * ion.collisional_ionisation(term.level, h_over_kt);
            self.continua.push(BoundFreeRates {
                up: photoionisation(term, ion, conditions).map(|rate| rate * effective_weight),
                down: recombination(term, ion, conditions).map(|rate| rate * effective_weight * volume),
                collisions: [collisions * (-binding).exp(), collisions * volume],
                binding: edge.frequency,
                ..BoundFreeRates::default()
            });
        }
    }

    /// Makes radiative recombination add up to the fit of its total, and adds the dielectronic.
    fn top_up(&mut self, atom: &TermAtom, ion: &ModelIon, parents: f64, conditions: &LocalConditions) {
        let (temperature, volume) = (conditions.temperature, saha_volume(conditions.h_over_kt));
        // The fit is of spontaneous recombination in thin gas.
        let thin = |term: usize| match conditions.recombining {
            Some(_) => {
                let edge = &ion.edges[atom.terms[term].level];
                self.weights[term] * volume * edge.recombination_integral(conditions.h_over_kt)
            }
            None => self.continua[term].down[0] / conditions.radiation.porosity(atom.terms[term].node),
        };
        let (ground, excited) = (thin(0), (1..atom.terms.len()).map(thin).sum::<f64>());
        let hydrogenic = || ground + volume * ion.excited_recombination(conditions.h_over_kt);
        let total = ion.fits.radiative(temperature).map_or_else(hydrogenic, |rate| rate * parents);
        let scale =
            if ground + excited > total { ((total - ground) / excited).max(LEAST_SCALE) } else { 1.0 };
        for BoundFreeRates { up, down, .. } in &mut self.continua[1..] {
            up.iter_mut().chain(down).for_each(|rate| *rate *= scale);
        }
        self.excited_scale = scale;
        let radiative = (total - ground - excited).max(0.0);
        let dielectronic = ion.fits.dielectronic(temperature);
        let energy =
            (SLOW_ELECTRON * radiative + parents * dielectronic[1] / temperature) / conditions.h_over_kt;
        let missing = [radiative + parents * dielectronic[0], energy];
        for (term, continuum) in atom.terms.iter().zip(&mut self.continua) {
            let Some((fraction, photons)) = term.top_up else { continue };
            let inverse: f64 = photons.iter().map(|&photon| conditions.radiation.boltzmann(photon)).product();
            continuum.missing_down = missing.map(|rate| rate * fraction);
            continuum.missing_up = continuum.missing_down.map(|rate| rate * inverse / volume);
        }
    }

    /// Adds stimulated recombination, and the ionisations that were taken to cancel it. They do so only in LTE, and the
    /// high shells of He II in a wind are ten times fuller than that.
    fn add_stimulated(&mut self, atom: &TermAtom, ion: &ModelIon, conditions: &LocalConditions) {
        let Some(spectrum) = conditions.stimulating.as_ref().filter(|_| !ion.has_earlier_rates) else {
            return;
        };
        let volume = saha_volume(conditions.h_over_kt);
        let excited = atom.terms.iter().zip(&self.weights).zip(&mut self.continua).skip(1);
        for ((term, weight), continuum) in excited {
            let binding = continuum.binding * conditions.h_over_kt;
            if binding > 0.0 && binding < GREATEST_STIMULATED {
                let weight = weight * self.excited_scale * conditions.radiation.porosity(term.node);
                for (at, rate) in spectrum.rate(term, ion).into_iter().enumerate() {
                    continuum.missing_up[at] += weight * rate;
                    continuum.missing_down[at] += weight * rate * binding.exp() * volume;
                }
            }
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
        let spontaneous =
            weights.iter().map(|weight| ((weights[0][1] - weight[1]) * conditions.h_over_kt).exp());
        let emitted: Vec<f64> = match conditions.recombining {
            Some(_) => spontaneous
                .zip(&conditions.ionising.values[*first..])
                .map(|(own, field)| own * (1.0 + field))
                .collect(),
            None => spontaneous.collect(),
        };
        let all = dot(weights, &emitted);
        let effective_weight = self.weights[0] * conditions.radiation.porosity(atom.terms[0].node);
        let mut occupation = conditions.ionising.values[*first..].to_vec();
        for range in ranges {
            let nodes = range.nodes.start - first..range.nodes.end - first;
            let (weights, here) =
                (&weights[nodes.clone()], dot(&weights[nodes.clone()], &emitted[nodes.clone()]));
            self.shielded.push(ShieldedRates {
                absorbed: range.absorbed,
                foreign: range.foreign,
                up: dot(weights, &occupation[nodes.clone()]).map(|rate| rate * effective_weight),
                down: [here[0] / all[0], here[1] / all[1]],
            });
            occupation[nodes].fill(0.0);
        }
        self.continua[0].up = dot(weights, &occupation).map(|rate| rate * effective_weight);
    }

    /// The ground term's radiative rates up and down, at `ground_ratio` times the population for which the
    /// field holds.
    ///
    /// Photons that it absorbs on the spot are in neither. A greater optical depth retains more of those, and
    /// admits less of the external field.
    pub fn ground(&self, ground_ratio: f64) -> [Exchange; 2] {
        let (BoundFreeRates { mut up, down, .. }, mut kept) = (self.continua[0], [0.0; 2]);
        for range in &self.shielded {
            let dimming = (1.0 + range.absorbed * (ground_ratio - 1.0)).recip();
            for at in 0..2 {
                up[at] += range.up[at] * range.foreign * dimming;
                kept[at] += range.down[at] * range.absorbed * ground_ratio * dimming;
            }
        }
        [up, [0, 1].map(|at| down[at] * (1.0 - kept[at]).max(0.0))]
    }
}
