//! Lucy's (2002, 2003) macro-atom and k-packets: where absorbed energy comes out again.

use std::collections::HashMap;

use glam::DVec3;
use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::chain::{Move, draw};
use super::continuum::{excitation, for_each_absorber};
use super::edge::PHOTON_FLUX;
use super::escape::{self, Gradients};
use super::gas::Gas;
use super::rates::LocalIon;
use super::{Plasma, Setup};
use crate::units::frames::ComovingFrequency;

/// A packet that has not been emitted after this many jumps is given up.
const MAX_JUMPS: usize = 200_000;
/// A thread's cache is emptied when it holds this many numbers (64 MB) or tables.
const CACHED_NUMBERS: usize = 8 << 20;
const CACHED_TABLES: usize = 200_000;
/// In a model with more cells, a table is seldom used twice, so the first few jumps do without.
const MANY_CELLS: usize = 4096;
const JUMPS_WITHOUT_TABLE: usize = 6;
/// An ion does not cool if it and the next stage hold less than this share of their element.
const NEGLIGIBLE_SHARE: f32 = 1e-14;

/// How a packet was absorbed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Absorption {
    Line(usize),
    BoundFree(ComovingFrequency),
    FreeFree,
}

/// How its energy is emitted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Emission {
    Line(usize),
    /// `ion` is the one that the recombination makes.
    BoundFree {
        frequency: ComovingFrequency,
        ion: usize,
    },
    FreeFree(ComovingFrequency),
    /// It found no way out within the limit on jumps.
    Trapped,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Cached {
    Gradients,
    /// The cooling by each ion, and then by free-free emission.
    Cooling,
    Chain(usize),
}

/// One thread's tables of transitions, built on demand. They are a function of the cell alone, so
/// no result depends on which are at hand.
pub(crate) struct Workspace {
    /// The state of the plasma that the tables are for.
    state: u64,
    starts: HashMap<(usize, Cached), usize>,
    store: Vec<f64>,
    directions: Vec<DVec3>,
    moves: Vec<(f64, Move)>,
    weights: Vec<f64>,
}

/// One absorption, on its way to an emission.
struct Event<'a> {
    setup: &'a Setup,
    gas: &'a Gas,
    cell: usize,
    gradients: Gradients,
}

impl Workspace {
    /// Where a table starts in the store. If it is not there, `build` appends it.
    fn find(&mut self, cell: usize, what: Cached, build: impl FnOnce(&mut Self) -> usize) -> usize {
        if let Some(&start) = self.starts.get(&(cell, what)) {
            return start;
        }
        let start = build(self);
        self.starts.insert((cell, what), start);
        start
    }

    fn chain(&mut self, cell: usize, number: usize, local: &LocalIon) -> &[f64] {
        let start = self.find(cell, Cached::Chain(number), |space| {
            let start = space.store.len();
            local.tabulate(&mut space.store);
            start
        });
        &self.store[start..]
    }
}

impl<'a> Event<'a> {
    fn new(setup: &'a Setup, gas: &'a Gas, cell: usize, space: &mut Workspace) -> Self {
        let start = space.find(cell, Cached::Gradients, |space| {
            space.store.extend(Gradients::new(&setup.wind, cell, &space.directions).0);
            space.store.len() - escape::GROUPS
        });
        Self {
            setup,
            gas,
            cell,
            gradients: Gradients(std::array::from_fn(|group| space.store[start + group])),
        }
    }

    /// `number` must not be that of a bare nucleus.
    fn local(&self, number: usize) -> LocalIon<'a> {
        let (ions, grounds) = (&self.setup.species.ions, self.gas.grounds(self.cell));
        let atoms = ions[number].atoms_per_gram;
        LocalIon {
            ion: &ions[number],
            cell: &self.gas.cells[self.cell],
            gradients: self.gradients,
            ground: atoms * f64::from(grounds[number]),
            next_ground: atoms * f64::from(grounds[number + 1]),
            next_weight: ions[number + 1].data.levels[0].weight,
            density: self.setup.wind.density(self.cell),
            bound_free: self.setup.bound_free,
        }
    }

    /// Chooses the level that absorbs. The share ν₀/ν of the energy ionises it, and the rest is heat.
    fn photoionise(
        &self,
        frequency: f64,
        space: &mut Workspace,
        rng: &mut Pcg64Mcg,
    ) -> Option<(usize, Move)> {
        let (species, weights) = (&self.setup.species, &mut space.weights);
        weights.clear();
        weights.resize(species.ions.len(), 0.0);
        for_each_absorber(species, self.gas, self.cell, frequency, |ion, opacity| weights[ion] = opacity);
        let number = draw(weights.iter().copied(), rng)?;

        let (ion, cell, ln_frequency) = (&species.ions[number], &self.gas.cells[self.cell], frequency.ln());
        weights.clear();
        weights.extend(ion.edges.iter().zip(&ion.data.levels).enumerate().map(|(index, (edge, level))| {
            if !edge.exists() || edge.frequency > frequency {
                return 0.0;
            }
            level.weight * excitation(ion, index, cell) * edge.scale() * edge.shape(ln_frequency)
        }));
        let edge = &ion.edges[draw(weights.iter().copied(), rng)?];
        (rng.random::<f64>() * frequency < edge.frequency).then_some((number, Move::Jump(ion.edges.len())))
    }

    /// The cooling by each ion and then by free-free emission, per gram and second, in Hz.
    fn cooling<'s>(&self, space: &'s mut Workspace) -> &'s [f64] {
        let (ions, grounds) = (&self.setup.species.ions, self.gas.grounds(self.cell));
        let start = space.find(self.cell, Cached::Cooling, |space| {
            let start = space.store.len();
            space.store.resize(start + ions.len() + 1, 0.0);
            for number in (0..ions.len()).filter(|&number| ions[number].data.ionisation.is_finite()) {
                if grounds[number].max(grounds[number + 1]) > NEGLIGIBLE_SHARE {
                    let local = self.local(number);
                    space.store[start + number] =
                        local.chain(space.chain(self.cell, number, &local)).total_cooling();
                }
            }
            if self.setup.free_free {
                let cell = &self.gas.cells[self.cell];
                space.store[start + ions.len()] = PHOTON_FLUX * cell.free_free() / cell.coldness();
            }
            start
        });
        &space.store[start..=start + ions.len()]
    }

    /// Follows the energy from the move `next` of the ion `number` until it is light.
    fn follow(
        &self,
        (mut number, mut next): (usize, Move),
        space: &mut Workspace,
        rng: &mut Pcg64Mcg,
    ) -> Emission {
        let (ions, cold) = (&self.setup.species.ions, self.gas.cells[self.cell].coldness());
        let without_table = if self.gas.cells.len() > MANY_CELLS { JUMPS_WITHOUT_TABLE } else { 0 };
        for jump in 0..MAX_JUMPS {
            next = match next {
                Move::Line(line) => return Emission::Line(line),
                Move::Recombine(level) => {
                    let frequency = ComovingFrequency(ions[number].edges[level].emit(cold, rng));
                    return Emission::BoundFree { frequency, ion: number };
                }
                Move::Jump(state) => {
                    let local = self.local(number);
                    if local.is_summed() && jump >= without_table {
                        local.chain(space.chain(self.cell, number, &local)).finish(state, rng)
                    } else {
                        local.step(state, &mut space.moves, rng)
                    }
                }
                Move::Heat => match draw(self.cooling(space).iter().copied(), rng) {
                    None => break,
                    Some(coolant) if coolant == ions.len() => {
                        let excess = -(1.0 - rng.random::<f64>()).ln();
                        return Emission::FreeFree(ComovingFrequency(excess.max(f64::EPSILON) / cold));
                    }
                    Some(coolant) => {
                        number = coolant;
                        let local = self.local(number);
                        local.chain(space.chain(self.cell, number, &local)).cool(rng)
                    }
                },
            };
        }
        Emission::Trapped
    }
}

impl Plasma {
    /// The buffers and tables that one thread needs for [`Self::reemit`].
    pub fn workspace(&self) -> Workspace {
        Workspace {
            state: self.state,
            starts: HashMap::new(),
            store: Vec::new(),
            directions: escape::directions(),
            moves: Vec::new(),
            weights: Vec::new(),
        }
    }

    /// How the gas of `cell` emits the energy of a packet that it has absorbed.
    pub fn reemit(
        &self,
        space: &mut Workspace,
        cell: usize,
        absorbed: Absorption,
        rng: &mut Pcg64Mcg,
    ) -> Emission {
        if let Absorption::Line(line) = absorbed
            && self.line_ion(line).is_none()
        {
            return Emission::Line(line);
        }
        let Some(gas) = &self.gas else { return Emission::Trapped };
        if space.state != self.state
            || space.store.len() > CACHED_NUMBERS
            || space.starts.len() > CACHED_TABLES
        {
            space.state = self.state;
            space.starts.clear();
            space.store.clear();
        }
        let event = Event::new(&self.setup, gas, cell, space);
        let activated = match absorbed {
            Absorption::Line(line) => self.line_ion(line).map(|ion| {
                let link = &self.setup.species.ions[ion].links[self.setup.lines[line].link as usize];
                (ion, Move::Jump(link.upper as usize))
            }),
            Absorption::BoundFree(frequency) => event.photoionise(frequency.0, space, rng),
            Absorption::FreeFree => None,
        };
        event.follow(activated.unwrap_or((0, Move::Heat)), space, rng)
    }
}
