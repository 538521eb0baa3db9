//! The energy that the electrons of a cell gain and lose, from its populations.
//!
//! They are heated by the excess hν − hν₀ of each photoionisation and by free-free absorption, and cooled by
//! recombination and free-free emission. Collisions with atoms do either (Kubát, Puls & Pauldrach 1999).

use super::rates::{LocalIon, free_free_cooling};
use crate::atomic::Level;
use crate::plasma::populations::gas::excitation;
use crate::plasma::populations::matter::Matter;
use crate::plasma::rates::escape::Gradients;
use crate::units::constants::PLANCK;
use crate::units::frames::ComovingFrequency;

/// An ion is left out if it and the next stage hold less than this fraction of their element. It changes the result
/// only in that limit.
const NEGLIGIBLE_FRACTION: f32 = 1e-10;

impl Matter {
    /// The fraction of what the continuum absorbs that becomes heat, and not energy of ionisation.
    pub fn heated_fraction(&self, cell: usize, ComovingFrequency(frequency): ComovingFrequency) -> f64 {
        let Some(gas) = &self.gas else { return 0.0 };
        let (state, mut ionising) = (&gas.cells[cell], 0.0);
        let mut all = f64::from(self.setup.free_free)
            * state.free_free()
            * state.gaunt.at(frequency * state.h_over_kt());
        if self.setup.bound_free {
            self.for_each_absorber(cell, frequency, |number, opacity| {
                let edges = self.open_edges(cell, number, frequency);
                let (bound, whole) =
                    edges.fold((0.0, 0.0), |sums, (ratio, own)| (sums.0 + ratio * own, sums.1 + own));
                ionising += if whole > 0.0 { opacity * bound / whole } else { 0.0 };
                all += opacity;
            });
        }
        if all > 0.0 { 1.0 - ionising / all } else { 0.0 }
    }

    /// The heating and the cooling that need no radiation field, in erg/(s g). The net effect of all collisions
    /// is in one of the two.
    pub fn local_heating_and_cooling(&self, cell: usize) -> [f64; 2] {
        let Some(gas) = &self.gas else { return [0.0; 2] };
        let (grounds, mut radiated, mut collisional) =
            (gas.grounds(cell), free_free_cooling(self, gas, cell), 0.0);
        let is_present = |number: &&usize| grounds[**number].max(grounds[**number + 1]) > NEGLIGIBLE_FRACTION;
        for &number in self.setup.species.channels.iter().filter(is_present) {
            // None of these rates needs an escape probability, or the radiative rates of solved levels.
            let local =
                LocalIon { solved: None, ..LocalIon::new(self, gas, cell, number, Gradients([0.0; _])) };
            let (ion, solved) = (local.ion, gas.solved(cell, number));
            let atoms = |(level, data): (usize, &Level)| {
                local.ground * data.weight * excitation(ion, level, local.cell, solved)
            };
            let atoms = Vec::from_iter(ion.data.levels.iter().enumerate().map(atoms));
            for (level, edge) in ion.edges.iter().enumerate().filter(|(_, edge)| edge.exists()) {
                let (rates, parents) = (local.bound_continuum(level), local.next_ground * local.next_weight);
                radiated += local.free_bound_cooling(level);
                collisional +=
                    edge.frequency * (atoms[level] * rates.collisional_up - parents * rates.collisional_down);
            }
            for transition in &ion.transitions.between_levels {
                let (rates, [lower, upper]) = (
                    local.collisions(transition),
                    [transition.lower, transition.upper].map(|it| atoms[it as usize]),
                );
                collisional +=
                    transition.gap * (lower * rates.collisional_up - upper * rates.collisional_down);
            }
        }
        // Levels in LTE exchange nothing, but for their rounding.
        let state = &gas.cells[cell];
        let is_lte =
            gas.levels.is_none() && state.dilution() == 1.0 && state.excitation() == state.h_over_kt();
        let collisional = if is_lte { 0.0 } else { collisional };
        [(-collisional).max(0.0), radiated + collisional.max(0.0)].map(|rate| PLANCK * rate)
    }
}
