//! Analog sampling of the macro-atom: follows absorbed energy to its emission, without biasing.

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::chain::{Move, draw, select};
use super::local::LocalMacroAtoms;
use super::workspace::{AbsorbingCell, Workspace};
use crate::units::frames::ComovingFrequency;

/// Energy that has not been emitted after this many jumps counts as thermalised. It bounds the cost,
/// and changes the result only for such energy.
const MAX_JUMPS: usize = 20_000;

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
    /// There are no atoms, which could have absorbed it.
    Trapped,
}

impl LocalMacroAtoms<'_> {
    /// Sets `weights` to the bound-free opacity of each ion in `cell`, but for a common factor.
    pub fn absorbers(&self, cell: usize, frequency: f64, weights: &mut Vec<f64>) {
        weights.clear();
        weights.resize(self.setup.species.ions.len(), 0.0);
        self.matter.for_each_absorber(cell, frequency, |ion, opacity| weights[ion] = opacity);
    }

    /// Draws the level that absorbs, in an ion of this `opacity` among the [`Self::absorbers`].
    /// Returns the fraction ν₀/ν of the energy that ionises it; the rest is heat.
    pub fn ionising_fraction(
        &self,
        cell: usize,
        number: usize,
        frequency: f64,
        opacity: f64,
        rng: &mut Pcg64Mcg,
    ) -> f64 {
        let atoms =
            self.setup.species.ions[number].atoms_per_gram * f64::from(self.gas.grounds(cell)[number]);
        let opacities = self.matter.open_edges(cell, number, frequency);
        select(opacities, opacity / atoms * rng.random::<f64>()).unwrap_or(0.0)
    }

    /// Follows the energy from the move `next` of the ion `number` until a photon takes it. One that is in
    /// no spectrum is an error, and has the energy kT.
    pub fn follow(
        &self,
        (mut number, mut next): (usize, Move),
        Workspace { cache, moves, .. }: &mut Workspace,
        rng: &mut Pcg64Mcg,
    ) -> Result<Emission, Emission> {
        let (ions, mut jumps) = (&self.setup.species.ions, 0);
        loop {
            jumps += 1;
            next = match next {
                Move::Line(line) => return Ok(Emission::Line(line)),
                Move::Unseen => {
                    let frequency = ComovingFrequency(self.state().h_over_kt().recip());
                    return Err(Emission::BoundFree { frequency, ion: number });
                }
                Move::Recombine(level) => {
                    let frequency = ions[number].edges[level].emit(self.state().h_over_kt(), rng);
                    return Ok(Emission::BoundFree { frequency: ComovingFrequency(frequency), ion: number });
                }
                Move::Cool if number == self.free_free() => {
                    let state = self.state();
                    let frequency = state.gaunt.emit(rng).max(f64::EPSILON) / state.h_over_kt();
                    return Ok(Emission::FreeFree(ComovingFrequency(frequency)));
                }
                Move::Cool => self.with_chain(number, cache, |chain| chain.cool(rng)),
                _ if jumps > MAX_JUMPS => {
                    let ways = self.emitters(cache);
                    let way = draw(ways.iter().map(|way| way.0), rng).map(|index| ways[index]);
                    (_, number, next) = way.unwrap_or((0.0, self.free_free(), Move::Cool));
                    next
                }
                Move::Jump(state) if ions[number].is_summed() => {
                    self.with_chain(number, cache, |chain| chain.finish(state, rng))
                }
                Move::Jump(state) => self.ion(number, cache).step(state, moves, rng),
                Move::Heat => {
                    number = draw(self.cooling(cache).iter().copied(), rng).unwrap_or(self.free_free());
                    Move::Cool
                }
            };
        }
    }
}

impl AbsorbingCell<'_> {
    /// How the gas emits the energy of a packet that it has absorbed.
    pub fn reemit(self, absorbed: Absorption, rng: &mut Pcg64Mcg) -> Emission {
        let Self { local, space, cell } = self;
        if let Absorption::Line(line) = absorbed
            && local.and_then(|local| local.excited_by(line)).is_none()
        {
            return Emission::Line(line);
        }
        let Some(local) = local else { return Emission::Trapped };
        let activated = match absorbed {
            Absorption::Line(line) => local.excited_by(line).map(|(ion, level)| (ion, Move::Jump(level))),
            Absorption::BoundFree(ComovingFrequency(frequency)) => {
                local.absorbers(cell, frequency, &mut space.weights);
                let ionised = draw(space.weights.iter().copied(), rng).filter(|&ion| {
                    let fraction = local.ionising_fraction(cell, ion, frequency, space.weights[ion], rng);
                    rng.random::<f64>() < fraction
                });
                ionised.map(|ion| (ion, Move::Jump(local.setup.species.ions[ion].edges.len())))
            }
            Absorption::FreeFree => None,
        };
        local.follow(activated.unwrap_or((0, Move::Heat)), space, rng).unwrap_or_else(|unseen| unseen)
    }
}
