//! Clumping, and the porosity of optically thick clumps (Sundqvist & Puls 2018, A&A 619, A59).
//!
//! A clump of optical depth τ shields its own gas, so an opacity or emissivity is (1 + f_ic τ)/(1 + τ)
//! times its mean. That factor is at most 1, and bounds on the mean opacity still hold.

use crate::mesh::{clumped_fraction, clumping_of};
use crate::model::Wind;
use crate::numerics::parallel;
use crate::plasma::rates::escape::{mean_gradient, radial_gradient};
use crate::warning::{Advice, Warning};

/// A flow whose radial gradient is below this fraction of its mean one is not an accelerating wind.
/// It changes only a warning.
const LEAST_RADIAL_FRACTION: f64 = 0.01;

/// ⟨ρ²⟩/⟨ρ⟩² of a cell. Populations are those of gas that is denser than the mean by this factor.
#[inline]
pub fn clumping_factor(wind: &Wind, cell: usize) -> f64 {
    clumping_of(wind.filling_factor(cell), wind.interclump_density(cell))
}

/// κ_eff/κ = (1 + f_ic τ)/(1 + τ) in one cell, for lines or for the continuum. τ is the optical depth of a
/// clump, and f_ic the density between the clumps over the mean (Sundqvist & Puls 2018).
#[derive(Clone, Copy, Default)]
pub struct Porosity {
    /// A clump's optical depth over the mean opacity per gram, or over the strength of a line.
    column: f32,
    interclump: f32,
}

impl Porosity {
    /// The effective opacity over the mean one.
    #[inline]
    pub fn factor(self, opacity: f64) -> f64 {
        let tau = opacity * f64::from(self.column);
        (1.0 + f64::from(self.interclump) * tau) / (1.0 + tau)
    }
}

/// One [`Porosity`] for each cell, or none where all clumps are thin.
pub struct Clumps {
    pub lines: Vec<Porosity>,
    pub continuum: Vec<Porosity>,
}

impl Clumps {
    pub fn new(wind: &Wind, warnings: &mut Vec<Warning>) -> Self {
        let of_cells = |is_porous: &dyn Fn(usize) -> bool, length: &(dyn Fn(usize) -> f64 + Sync)| {
            let count = if (0..wind.cells()).any(is_porous) { wind.cells() } else { 0 };
            let clumped = |cell| clumped_fraction(wind.filling_factor(cell), wind.interclump_density(cell));
            let porosity = |cell| Porosity {
                column: (wind.density(cell) * clumped(cell) * length(cell)).min(1e30) as f32,
                interclump: wind.interclump_density(cell) as f32,
            };
            parallel::map_indices(count, porosity)
        };
        let has_gaps = |cell| wind.velocity_filling_factor(cell) < 1.0 && wind.density(cell) > 0.0;
        let lines = of_cells(&has_gaps, &|cell| {
            (wind.velocity_filling_factor(cell).recip() - 1.0) / radial_gradient(wind, cell).max(1e-30)
        });
        let sample = || (0..wind.cells()).step_by(wind.cells() / 1000 + 1).filter(|&cell| has_gaps(cell));
        let is_flat =
            |&cell: &usize| radial_gradient(wind, cell) < LEAST_RADIAL_FRACTION * mean_gradient(wind, cell);
        if 2 * sample().filter(is_flat).count() > sample().count() {
            let finding = "is below 1, but the radial speed hardly changes with radius in most cells; the clumps \
                           then cover almost no range of speeds, and their lines all but vanish";
            warnings.push(warning!("{} {finding}", Advice::Key("velocity_filling_factor")));
        }
        let length = |cell| wind.porosity_length(cell);
        Self { lines, continuum: of_cells(&|cell| length(cell) > 0.0, &length) }
    }

    /// The factor on a line of this mean strength.
    #[inline]
    pub fn line_factor(&self, cell: usize, strength: f64) -> f64 {
        self.lines.get(cell).map_or(1.0, |porosity| porosity.factor(strength))
    }

    /// The factor on a continuum of this whole mean opacity.
    #[inline]
    pub fn continuum_factor(&self, cell: usize, opacity: f64) -> f64 {
        self.continuum.get(cell).map_or(1.0, |porosity| porosity.factor(opacity))
    }
}
