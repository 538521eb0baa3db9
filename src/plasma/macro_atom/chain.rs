//! The Markov chain of one ion's macro-atom: single jumps, and the sum over all of them.
//!
//! Energies count from the ion's own ground state. That is allowed because no net flow passes
//! between two stages, and it lets every ion be a macro-atom of its own.

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::rates::{LocalIon, Rates};
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::rates::transitions::BoundBound;

/// What an active macro-atom does next.
#[derive(Clone, Copy)]
pub(super) enum Move {
    Jump(usize),
    /// It emits in the line with this index among all lines.
    Line(usize),
    /// It emits by recombination to this level.
    Recombine(usize),
    /// It emits a photon that is in no spectrum.
    Unseen,
    /// A collision gives its energy to the electrons, as a k-packet.
    Heat,
    /// It takes the energy of a k-packet.
    Cool,
}

/// Draws an index in proportion to `weights`, or `None` if they are all 0.
pub(super) fn draw(weights: impl Iterator<Item = f64> + Clone, rng: &mut Pcg64Mcg) -> Option<usize> {
    let target = weights.clone().sum::<f64>() * rng.random::<f64>();
    select(weights.enumerate().filter(|entry| entry.1 > 0.0), target)
}

/// The item at which the running sum of the weights exceeds `target`, or else the last.
#[inline]
pub(super) fn select<T>(weighted: impl Iterator<Item = (T, f64)>, target: f64) -> Option<T> {
    let (mut left, mut chosen) = (target, None);
    for (item, weight) in weighted {
        (chosen, left) = (Some(item), left - weight);
        if left < 0.0 {
            break;
        }
    }
    chosen
}

/// The flows of energy between two states (Lucy 2002). With the rates R and C, and the energies ε_l and ε_u,
/// jumps carry (R + C) ε_l, emission R_ul (ε_u − ε_l), and heat C_ul (ε_u − ε_l).
struct Flows {
    up: f64,
    down: f64,
    emission: f64,
    unseen: f64,
    heat: f64,
}

fn emission_in(transition: &BoundBound) -> Move {
    transition.line.map_or(Move::Unseen, |line| Move::Line(line as usize))
}

impl LocalIon<'_> {
    fn flows(&self, lower: usize, upper: usize, rates: Rates) -> Flows {
        let (carried, gap) = (self.energy(lower), self.energy(upper) - self.energy(lower));
        Flows {
            up: (rates.radiative_up + rates.collisional_up) * carried,
            down: (rates.radiative_down + rates.unseen_down + rates.collisional_down) * carried,
            emission: rates.radiative_down * gap,
            // A level may lie above the ionisation limit.
            unseen: rates.unseen_down * gap.max(0.0),
            heat: rates.collisional_down * gap,
        }
    }

    fn transitions(&self) -> &[BoundBound] {
        &self.ion.transitions.between_levels
    }

    /// One move from `state`, with no table. `moves` is a buffer.
    pub fn step(&self, state: usize, moves: &mut Vec<(f64, Move)>, rng: &mut Pcg64Mcg) -> Move {
        let top = self.continuum();
        moves.clear();
        let mut add = |[lower, upper]: [usize; 2], rates: Rates, exit: Move| {
            let Flows { up, down, emission, unseen, heat } = self.flows(lower, upper, rates);
            match state == lower {
                true => moves.push((up, Move::Jump(upper))),
                false => moves.extend([
                    (down, Move::Jump(lower)),
                    (emission, exit),
                    (unseen, Move::Unseen),
                    (heat, Move::Heat),
                ]),
            }
        };
        for &index in self.ion.touching.get(state).into_iter().flatten() {
            let transition = &self.transitions()[index as usize];
            let rates = self.bound_bound(transition, self.excitation(transition.lower as usize));
            add([transition.lower as usize, transition.upper as usize], rates, emission_in(transition));
        }
        for level in if state == top { 0..top } else { state..state + 1 } {
            add([level, top], self.bound_continuum(level), Move::Recombine(level));
        }
        draw(moves.iter().map(|entry| entry.0), rng).map_or(Move::Heat, |index| moves[index].1)
    }

    /// Each line and recombination, with the power that the cell's populations give it per gram, in Hz/s.
    pub fn emission(&self) -> impl Iterator<Item = (f64, Move)> {
        let (top, excited) = (self.continuum(), |level| self.excitation(level));
        let lines = self.transitions()[..self.ion.data.lines.len()].iter().map(move |transition| {
            let (lower, upper) = (transition.lower as usize, transition.upper as usize);
            let population = self.ground * self.ion.data.levels[upper].weight * excited(upper);
            let emission = self.flows(lower, upper, self.bound_bound(transition, excited(lower))).emission;
            (population * emission, emission_in(transition))
        });
        lines.chain((0..top).map(move |level| {
            let emission = self.flows(level, top, self.bound_continuum(level)).emission;
            let power = self.next_ground * self.next_weight * emission + self.free_bound_cooling(level);
            (power, Move::Recombine(level))
        }))
    }

    /// The numbers of this ion's [`Chain`].
    pub fn tabulate(&self) -> Vec<f64> {
        let (layout, top) = (layout(self.ion), self.continuum());
        let length: usize = layout.iter().sum();
        // Working space follows the table, and is given back at the end.
        let mut store = vec![0.0; length + 2 * (top + 1)];
        let mut rest = &mut store[..];
        let [cooling, free_bound, decays, recombinations, exits] =
            layout.map(|size| rest.split_off_mut(..size).unwrap_or_default());
        let (emission, excited) = rest.split_at_mut(top + 1);
        (0..top).for_each(|level| excited[level] = self.excitation(level));

        let (summed, width) = (self.ion.is_summed(), top + 2);
        let mut add = |lower: usize, upper: usize, rates: Rates| {
            let population = self.ground * self.ion.data.levels[lower].weight * excited[lower];
            cooling[upper] += population * rates.collisional_up * (self.energy(upper) - self.energy(lower));
            let flows = self.flows(lower, upper, rates);
            if summed {
                exits[lower * width + upper] += flows.up;
                exits[upper * width + lower] += flows.down;
                exits[upper * width + top + 1] += flows.heat;
                emission[upper] += flows.emission + flows.unseen;
            }
            flows
        };
        for (index, transition) in self.transitions().iter().enumerate() {
            let (lower, upper) = (transition.lower as usize, transition.upper as usize);
            let rates = if summed {
                self.bound_bound(transition, excited[lower])
            } else {
                self.collisions(transition)
            };
            let flows = add(lower, upper, rates);
            decays.get_mut(index).into_iter().for_each(|decay| *decay = flows.emission + flows.unseen);
        }
        for level in 0..top {
            let flows = add(level, top, self.bound_continuum(level));
            if summed {
                (recombinations[level], recombinations[top]) =
                    (flows.emission, recombinations[top] + flows.unseen);
            }
            free_bound[level] = self.free_bound_cooling(level);
        }
        free_bound[top] = self.cascade_cooling();
        if summed {
            eliminate(exits, emission);
            // Only the energy that leaves as radiation cools; the rest would come back as a k-packet.
            emission.copy_from_slice(cooling);
            for (state, cooling) in cooling.iter_mut().enumerate() {
                *cooling =
                    emission.iter().zip(exits.chunks(width)).map(|(heated, row)| heated * row[state]).sum();
            }
        }
        store.truncate(length);
        store
    }
}

/// The lengths of the parts of a [`Chain`].
#[inline]
fn layout(ion: &ModelIon) -> [usize; 5] {
    let (states, summed) = (ion.edges.len() + 1, usize::from(ion.is_summed()));
    [states, states, summed * ion.transitions.radiative, summed * states, summed * states * (states + 1)]
}

/// Sums a chain over any number of jumps, by Gauss-Jordan elimination without subtraction.
///
/// A row of `matrix` enters with the weights of a state's jumps and, last, of heat. `emission` is the
/// weight of emission from each state. The row leaves with the probabilities that the atom at last
/// emits from each state, or gives heat.
fn eliminate(matrix: &mut [f64], emission: &[f64]) {
    let width = emission.len() + 1;
    for (state, &emission) in emission.iter().enumerate() {
        let (before, rest) = matrix.split_at_mut(state * width);
        let (row, after) = rest.split_at_mut(width);
        // A jump back to the same state changes nothing, so its place now holds the emission.
        row[state] = emission;
        let total: f64 = row.iter().sum();
        if total > 0.0 {
            row.iter_mut().for_each(|weight| *weight /= total);
        } else {
            row[width - 1] = 1.0;
        }
        for other in before.chunks_exact_mut(width).chain(after.chunks_exact_mut(width)) {
            let through = std::mem::take(&mut other[state]);
            if through > 0.0 {
                other.iter_mut().zip(&*row).for_each(|(weight, fraction)| *weight += through * fraction);
            }
        }
    }
}

/// The table of one ion in one cell. Only the first two parts exist if the chain is not summed.
pub(super) struct Chain<'a> {
    ion: &'a ModelIon,
    /// The collisional cooling that each state emits in the end or, if not summed, receives.
    pub cooling: &'a [f64],
    /// The cooling by recombination to each level and, last, by that whose photons are unseen.
    pub free_bound: &'a [f64],
    /// The emission through each radiative transition, and by recombination as above.
    pub decays: &'a [f64],
    pub recombinations: &'a [f64],
    /// See [`eliminate`].
    exits: &'a [f64],
}

impl<'a> Chain<'a> {
    /// From the table of [`LocalIon::tabulate`].
    #[inline]
    pub fn new(ion: &'a ModelIon, mut table: &'a [f64]) -> Self {
        let [cooling, free_bound, decays, recombinations, exits] =
            layout(ion).map(|size| table.split_off(..size).unwrap_or_default());
        Self { ion, cooling, free_bound, decays, recombinations, exits }
    }

    /// From `state`, the probabilities that each state emits in the end and, last, of heat.
    #[inline]
    pub fn ends(&self, state: usize) -> &'a [f64] {
        let width = self.cooling.len() + 1;
        &self.exits[state * width..][..width]
    }

    /// The sum of `decays` or `recombinations` from each state.
    pub fn emission(&self) -> Vec<f64> {
        let mut emission = vec![0.0; self.ion.edges.len()];
        let transitions = self.ion.transitions.between_levels.iter().zip(self.decays);
        transitions.for_each(|(transition, flow)| emission[transition.upper as usize] += flow);
        emission.push(self.recombinations.iter().sum());
        emission
    }

    /// The end of all the jumps from `state`.
    pub fn finish(&self, state: usize, rng: &mut Pcg64Mcg) -> Move {
        let exit = draw(self.ends(state).iter().copied(), rng);
        exit.filter(|&exit| exit < self.cooling.len()).map_or(Move::Heat, |exit| self.emit(exit, rng))
    }

    fn emit(&self, state: usize, rng: &mut Pcg64Mcg) -> Move {
        let transitions = &self.ion.transitions.between_levels;
        let Some(touching) = self.ion.touching.get(state) else {
            let level = draw(self.recombinations.iter().copied(), rng);
            return level.map_or(Move::Heat, |level| self.recombination(level));
        };
        let radiative = touching.iter().map(|&at| at as usize).take_while(|&at| at < self.decays.len());
        let is_downwards = |at: usize| transitions[at].upper as usize == state;
        let downwards = radiative.map(|at| if is_downwards(at) { self.decays[at] } else { 0.0 });
        draw(downwards, rng).map_or(Move::Heat, |index| emission_in(&transitions[touching[index] as usize]))
    }

    fn recombination(&self, level: usize) -> Move {
        if level < self.ion.edges.len() { Move::Recombine(level) } else { Move::Unseen }
    }

    fn channels(&self) -> impl Iterator<Item = f64> + Clone {
        self.cooling.iter().chain(self.free_bound).copied()
    }

    pub fn total_cooling(&self) -> f64 {
        self.channels().sum()
    }

    /// What becomes of a k-packet that this ion cools.
    pub fn cool(&self, rng: &mut Pcg64Mcg) -> Move {
        match draw(self.channels(), rng) {
            None => Move::Heat,
            Some(index) if index >= self.cooling.len() => self.recombination(index - self.cooling.len()),
            Some(state) if self.ion.is_summed() => self.emit(state, rng),
            Some(state) => Move::Jump(state),
        }
    }
}
