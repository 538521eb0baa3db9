//! The temperatures and the electrons of one model cell.

use crate::plasma::atoms::gaunt::Gaunt;
use crate::plasma::rates::edge::h_over_kt;

/// Kramers' free-free opacity is this times n_e Σ z² n_i / (√T ν³), in cgs.
pub const FREE_FREE: f64 = 3.692e8;

/// Gas at the electron temperature T_e, whose levels follow the dilute Boltzmann law n_i/n_1 = W (g_i/g_1)
/// exp(−E_i/kT_R) unless they are solved. T_R is the radiation temperature, and W the dilution factor,
/// which is taken as 1 for metastable levels. LTE has T_R = T_e and W = 1.
#[derive(Clone, Copy, Default)]
pub struct Cell {
    pub(super) h_over_kt: f32,
    pub(super) excitation: f32,
    pub(super) dilution: f32,
    /// The row of `excitation` in the level sums.
    pub node: f32,
    pub(super) electrons_per_gram: f32,
    pub(super) electron_density: f32,
    /// Σ z² n_i / (ρ √T).
    pub(super) charges: f32,
    /// The row of `h_over_kt` in the level sums at the temperature of the gas.
    pub(super) thermal_node: f32,
    pub gaunt: Gaunt,
}

impl Cell {
    /// Gas at one temperature, in a black body of another that is diluted by W.
    pub fn new(gas: f64, radiation: f64, dilution: f64) -> Self {
        let (h_over_kt, excitation) = (h_over_kt(gas) as f32, h_over_kt(radiation) as f32);
        Self { h_over_kt, excitation, dilution: dilution as f32, ..Self::default() }
    }

    /// h/kT of the gas.
    #[inline]
    pub fn h_over_kt(&self) -> f64 {
        self.h_over_kt.into()
    }

    /// h/kT of the radiation that populates the levels.
    #[inline]
    pub fn excitation(&self) -> f64 {
        self.excitation.into()
    }

    /// At most 1, so that no population is inverted.
    #[inline]
    pub fn dilution(&self) -> f64 {
        self.dilution.into()
    }

    #[inline]
    pub fn electrons_per_gram(&self) -> f64 {
        self.electrons_per_gram.into()
    }

    /// Inside the clumps, per cm³.
    #[inline]
    pub fn electron_density(&self) -> f64 {
        self.electron_density.into()
    }

    /// The free-free opacity times ν³, before the Gaunt factor and stimulated emission.
    #[inline]
    pub fn free_free(&self) -> f64 {
        self.free_free_with(self.electron_density())
    }

    /// The same with this many electrons per cm³.
    #[inline]
    pub fn free_free_with(&self, electrons: f64) -> f64 {
        FREE_FREE * electrons * f64::from(self.charges)
    }
}
