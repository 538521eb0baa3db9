//! The rates of the transitions of one ion in one cell. Each has its exact inverse in LTE.
//!
//! Packets meet neither the lines that are left out of the spectrum nor the photons of recombination
//! through levels that the data lack. No absorption can undo those, so they count by their net rate.

use crate::atomic::Strengths;
use crate::plasma::atoms::lines::Diluted;
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::populations::cell::Cell;
use crate::plasma::populations::gas::{CellStates, excitation};
use crate::plasma::populations::levels::{IonLevels, unstimulated};
use crate::plasma::populations::matter::Matter;
use crate::plasma::rates::collisions::COLLISION;
use crate::plasma::rates::edge::{PHOTON_FLUX, saha_volume, temperature};
use crate::plasma::rates::escape::Gradients;
use crate::plasma::rates::transitions::BoundBound;

/// Per cm³. Recombination and cooling all go as n_e, so their ratios have a limit in neutral gas,
/// which this many electrons keep from being 0/0. It changes the result only in that limit.
const FEWEST_ELECTRONS: f64 = 1e-10;

/// The energy per gram and second that free-free emission takes from a cell, in Hz.
pub(super) fn free_free_cooling(matter: &Matter, gas: &CellStates, index: usize) -> f64 {
    if !matter.setup.free_free {
        return 0.0;
    }
    let cell = &gas.cells[index];
    let opacity = cell.free_free_with(cell.electron_density().max(FEWEST_ELECTRONS));
    PHOTON_FLUX * opacity * cell.gaunt.total() / cell.h_over_kt()
        * matter.continuum_porosity(index, 0.5 / cell.h_over_kt())
}

/// The rates between a lower and an upper state, per atom in the state that is left, in 1/s.
#[derive(Clone, Copy, Default)]
pub(super) struct Rates {
    pub radiative_up: f64,
    pub radiative_down: f64,
    /// By photons that are in no spectrum.
    pub unseen_down: f64,
    pub collisional_up: f64,
    pub collisional_down: f64,
}

impl Rates {
    /// Adds a `net` downward rate, per atom in the upper state, if the `populations` are lower over upper.
    fn with_net(self, net: f64, populations: f64) -> Self {
        let radiative_up = self.radiative_up + if net < 0.0 { -net / populations.max(1e-100) } else { 0.0 };
        Self { radiative_up, unseen_down: net.max(0.0), ..self }
    }
}

/// One ion in one cell. Its states are its levels, and then the ground level of the next stage.
pub(super) struct LocalIon<'a> {
    pub ion: &'a ModelIon,
    pub matter: &'a Matter,
    /// The number of the cell, and its state.
    pub index: usize,
    pub cell: &'a Cell,
    pub solved: Option<IonLevels<'a>>,
    pub gradients: Gradients,
    /// Atoms per gram in one state of the ground level.
    pub ground: f64,
    /// The same for the next stage, and the weight of its ground level.
    pub next_ground: f64,
    pub next_weight: f64,
    /// The mean density, which is what a Sobolev optical depth sees of a clumped wind.
    pub density: f64,

    /// Per cm³.
    pub electrons: f64,
    /// `COLLISION` n_e/√T.
    pub collisions: f64,
    /// That of the temperature in the tables of collision strengths.
    pub place: f64,
}

impl<'a> LocalIon<'a> {
    /// The ion `number`, which must not be a bare nucleus, in the cell `index`.
    pub fn new(
        matter: &'a Matter,
        gas: &'a CellStates,
        index: usize,
        number: usize,
        gradients: Gradients,
    ) -> Self {
        let (ions, grounds, cell) = (&matter.setup.species.ions, gas.grounds(index), &gas.cells[index]);
        let (atoms, electrons) = (ions[number].atoms_per_gram, cell.electron_density().max(FEWEST_ELECTRONS));
        Self {
            ion: &ions[number],
            matter,
            index,
            cell,
            solved: gas.solved(index, number),
            gradients,
            ground: atoms * f64::from(grounds[number]),
            next_ground: atoms * f64::from(grounds[number + 1]),
            next_weight: ions[number + 1].data.levels[0].weight,
            density: matter.setup.wind.density(index),
            electrons,
            collisions: COLLISION * electrons / temperature(cell.h_over_kt()).sqrt(),
            place: Strengths::place(temperature(cell.h_over_kt())),
        }
    }

    /// The index of the state in which the ion has lost its electron.
    pub fn continuum(&self) -> usize {
        self.ion.data.levels.len()
    }

    pub fn energy(&self, state: usize) -> f64 {
        self.ion.data.levels.get(state).map_or(self.ion.data.ionisation, |level| level.energy)
    }

    /// See [`excitation`].
    pub fn excitation(&self, level: usize) -> f64 {
        excitation(self.ion, level, self.cell, self.solved)
    }

    pub fn collisions(&self, transition: &BoundBound) -> Rates {
        let (levels, h_over_kt) = (&self.ion.data.levels, self.cell.h_over_kt());
        let rate = self.collisions * transition.collision_strength(h_over_kt, self.place);
        Rates {
            collisional_up: rate / levels[transition.lower as usize].weight
                * (-transition.gap * h_over_kt).exp(),
            collisional_down: rate / levels[transition.upper as usize].weight,
            ..Rates::default()
        }
    }

    /// Stimulated emission counts as negative absorption, and both directions carry the escape
    /// probability (Lucy 2002). `lower_excitation` is [`excitation`] of the lower level.
    pub fn bound_bound(&self, transition: &BoundBound, lower_excitation: f64) -> Rates {
        if transition.decay == 0.0 {
            return self.collisions(transition);
        }
        let (levels, (unstimulated, occupation)) =
            (&self.ion.data.levels, self.pumping(transition, lower_excitation));
        let strength = transition.strength * self.ground * lower_excitation * unstimulated;
        let porosity = self.matter.setup.clumps.line_factor(self.index, strength);
        let radiative_down =
            transition.decay * porosity * self.gradients.escape(strength * porosity * self.density);
        let weights = levels[transition.upper as usize].weight / levels[transition.lower as usize].weight;
        let (radiative_up, collisions) = (radiative_down * weights * occupation, self.collisions(transition));
        if transition.line.is_some() {
            return Rates { radiative_up, radiative_down, ..collisions };
        }
        let populations =
            lower_excitation / (weights * self.excitation(transition.upper as usize)).max(1e-100);
        collisions.with_net(radiative_down - radiative_up * populations, populations)
    }

    /// The fraction of a line's absorptions that stimulated emission does not undo, and that times the
    /// occupation number of the photons that excite it.
    fn pumping(&self, transition: &BoundBound, lower_excitation: f64) -> (f64, f64) {
        if let Some(solved) = self.solved {
            let net = unstimulated(lower_excitation, solved.excitation(transition.upper as usize));
            return (net, net * solved.pumping(self.ion, transition));
        }
        let (dilution, boltzmann) = (self.cell.dilution(), (-transition.gap * self.cell.excitation()).exp());
        let relative =
            Diluted::new(transition.lower, transition.upper, self.ion.data.metastable).factors(dilution).1;
        let net = 1.0 - relative * boltzmann;
        (net, dilution * boltzmann * if relative == 1.0 { 1.0 } else { net / (1.0 - boltzmann) })
    }

    /// Between a level and the continuum.
    pub fn bound_continuum(&self, level: usize) -> Rates {
        let net = self.solved.map_or(0.0, |solved| solved.cascade(self.ion, level)) / self.next_weight;
        let population = self.ground * self.ion.data.levels[level].weight * self.excitation(level);
        self.through_edge(level).with_net(net, population / (self.next_ground * self.next_weight).max(1e-100))
    }

    /// The thermal energy per gram and second that recombination takes other than through the edges.
    pub fn cascade_cooling(&self) -> f64 {
        self.solved.map_or(0.0, |solved| self.next_ground * solved.cascade_cooling(self.ion))
    }

    fn through_edge(&self, level: usize) -> Rates {
        let (edge, cell) = (&self.ion.edges[level], self.cell);
        if !edge.exists() {
            return Rates::default();
        }
        let inverse = self.saha_factor(level) / self.next_weight;
        let collisions = self.electrons * self.ion.collisional_ionisation(level, cell.h_over_kt());
        let mut rates = Rates {
            collisional_up: collisions * (-edge.frequency * cell.h_over_kt()).exp(),
            collisional_down: collisions * inverse,
            ..Rates::default()
        };
        if self.matter.setup.bound_free {
            let diluted = || {
                cell.dilution()
                    * (-edge.frequency * cell.excitation()).exp()
                    * edge.recombination_integral(cell.excitation())
            };
            let porosity = self.porosity(level);
            rates.radiative_up =
                porosity * self.solved.map_or_else(diluted, |solved| solved.photoionisation(self.ion, level));
            rates.radiative_down = porosity * inverse * edge.recombination_integral(cell.h_over_kt());
        }
        rates
    }

    /// The thermal energy per gram and second that recombination to a level radiates.
    pub fn free_bound_cooling(&self, level: usize) -> f64 {
        if !self.matter.setup.bound_free {
            return 0.0;
        }
        self.next_ground
            * self.saha_factor(level)
            * self.ion.edges[level].cooling(self.cell.h_over_kt())
            * self.porosity(level)
    }

    /// The fraction of the recombinations to a level whose photons leave their clump, and that the
    /// known total allows.
    fn porosity(&self, level: usize) -> f64 {
        let scaled = self.solved.filter(|_| self.ion.transitions.term_of[level] > 0);
        self.matter.edge_porosity(self.index, self.ion.edges[level].frequency, self.cell.h_over_kt())
            * scaled.map_or(1.0, |solved| solved.excited_scale(self.ion))
    }

    fn saha_factor(&self, level: usize) -> f64 {
        self.electrons * saha_volume(self.cell.h_over_kt()) * self.ion.data.levels[level].weight
    }
}
