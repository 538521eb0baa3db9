//! Excitation and ionisation by electron collisions.

use std::f64::consts::PI;

use super::edge::{Edge, interpolate, scaled_exponential_integral, temperature};
use crate::atomic::{Ion, Level, RYDBERG, Strengths, effective_shell};

/// The rate of de-excitation is this times n_e Ω/(g_u √T), in cgs.
pub const COLLISION: f64 = 8.629e-6;
/// A transition with a smaller oscillator strength is taken as forbidden. It changes the result.
const FORBIDDEN: f64 = 1e-4;
/// The rest stand in for collision strengths that the data lack, and change the result.
/// That of a forbidden transition, per product of the two weights, and at most if it leaves its shell.
const FORBIDDEN_STRENGTH: f64 = 0.01;
const MOST_BETWEEN_SHELLS: f64 = 0.1;
/// A transition stays within a shell if its gap is below this fraction of the lower term's binding energy.
const SAME_SHELL: f64 = 0.3;
/// The least Gaunt factor of an ion, within a shell and between shells (Mihalas 1978).
const GAUNT_WITHIN_SHELL: f64 = 0.7;
const GAUNT_BETWEEN_SHELLS: f64 = 0.2;
/// Only an atom with levels beyond this shell is taken to lack none but those in LTE.
const LEAST_TOP_SHELL: f64 = 4.5;

/// The effective collision strength Ω(T) of a transition.
#[derive(Clone, Copy)]
pub enum CollisionStrength {
    Tabulated(Strengths),
    /// Ω = (8π/√3) gf (Ry/ΔE) ḡ, with the Gaunt factor ḡ = 0.276 eˣ E₁(x) at x = ΔE/kT (van Regemorter
    /// 1962). `dipole` is Ω/ḡ, and both ḡ and Ω have a least value.
    Estimated {
        dipole: f64,
        least_gaunt: f64,
        least: f64,
    },
}

/// Whether lines with this summed `gf` from a term of this `weight` are forbidden.
pub fn is_forbidden(gf: f64, weight: f64) -> bool {
    gf < FORBIDDEN * weight
}

/// Ω/ḡ of a line with this `gf` and this `gap`.
fn dipole_strength(gf: f64, gap: f64) -> f64 {
    8.0 * PI / 3f64.sqrt() * gf * RYDBERG / gap
}

impl CollisionStrength {
    /// That of a line with gf = 1 between two shells of an ion.
    pub fn of_ion_line(gap: f64) -> Self {
        Self::Estimated { dipole: dipole_strength(1.0, gap), least_gaunt: GAUNT_BETWEEN_SHELLS, least: 0.0 }
    }

    /// Between the terms of two `levels`, which have these `weights` and lines with this `gf`.
    /// `None` if it is taken as 0, as it is between excited terms without a line.
    pub fn estimated(ion: &Ion, levels: [usize; 2], weights: [f64; 2], gf: f64) -> Option<Self> {
        let [low, high]: [&Level; 2] = levels.map(|level| &ion.levels[level]);
        let gap = (high.energy - low.energy).max(1.0);
        let is_within_shell = gap < SAME_SHELL * (ion.ionisation - low.energy);
        let (least_gaunt, most) = match is_within_shell {
            true => (GAUNT_WITHIN_SHELL, f64::INFINITY),
            false => (GAUNT_BETWEEN_SHELLS, MOST_BETWEEN_SHELLS),
        };
        let has_least = levels[0] < ion.metastable && is_forbidden(gf, weights[0]);
        (has_least || gf > 0.0).then(|| Self::Estimated {
            dipole: dipole_strength(gf, gap),
            least_gaunt: if ion.charge > 0 { least_gaunt } else { 0.0 },
            least: if has_least { (FORBIDDEN_STRENGTH * weights[0] * weights[1]).min(most) } else { 0.0 },
        })
    }

    pub fn times(self, factor: f64) -> Self {
        match self {
            Self::Tabulated(table) => {
                Self::Tabulated(Strengths(table.0.map(|strength| strength * factor as f32)))
            }
            Self::Estimated { dipole, least_gaunt, least } => {
                Self::Estimated { dipole: dipole * factor, least_gaunt, least: least * factor }
            }
        }
    }

    /// At x = ΔE/kT, and at the `place` of that temperature in [`Strengths`].
    pub fn at(&self, x: f64, place: f64) -> f64 {
        match *self {
            Self::Tabulated(Strengths(ref table)) => interpolate(table, place),
            Self::Estimated { dipole: 0.0, least, .. } => least,
            Self::Estimated { dipole, least_gaunt, least } => {
                (dipole * (0.276 * scaled_exponential_integral(x.max(1e-6))).max(least_gaunt)).max(least)
            }
        }
    }
}

/// The rate of collisional ionisation over n_e exp(−hν₀/kT), cm³/s.
///
/// It is the classical rate of Vriens & Smeets (1980), 11.95 T^(−3/2)/(x^2.33 + 4.38 x^1.72 + 1.32 x) at x = hν/kT.
/// There ν is the edge ν₀, less the `lowering`.
pub fn ionisation(edge: &Edge, lowering: f64, h_over_kt: f64) -> f64 {
    let (x, temperature) = ((edge.frequency - lowering) * h_over_kt, temperature(h_over_kt));
    let ln_x = x.ln();
    let powers = (2.33 * ln_x).exp() + 4.38 * (1.72 * ln_x).exp() + 1.32 * x;
    if edge.exists() { 11.95 / (temperature * temperature.sqrt() * powers) } else { 0.0 }
}

/// The binding energy of the states that count as ionised in a collision, because the atom has no levels for them.
///
/// They start half a shell above its highest level, and collisions hold them in LTE with the next ion (Hubeny 1988). In
/// an ion they decay too fast for that, so it has none.
pub fn lowering(charge: usize, edges: &[Edge]) -> f64 {
    let least = edges.iter().filter(|edge| edge.exists()).map(|edge| edge.frequency).reduce(f64::min);
    let shell = least.map(|binding| effective_shell(charge, binding));
    shell
        .filter(|&shell| charge == 0 && shell > LEAST_TOP_SHELL)
        .map_or(0.0, |shell| RYDBERG / (shell + 0.5).powi(2))
}

/// Seaton's (1962) rate of collisional ionisation over n_e exp(−hν₀/kT), in cm³/s. Only old checkpoints use it.
pub fn seaton_rate(edge: &Edge, charge: usize, h_over_kt: f64) -> f64 {
    let gaunt = 0.1 * (charge + 1).min(3) as f64;
    1.55e13 * gaunt * edge.cross_section / (temperature(h_over_kt).sqrt() * edge.frequency * h_over_kt)
}
