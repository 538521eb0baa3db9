//! Photoionisation cross-sections.
//!
//! The limits on the shell and on the power law change the result.

use std::sync::Arc;

use super::energy::{HERTZ_PER_EV, RYDBERG};

/// One megabarn, cm².
pub(super) const MEGABARN: f64 = 1e-18;
/// Kramers' cross-section at the Lyman edge of hydrogen, cm².
const KRAMERS: f64 = 7.907 * MEGABARN;
/// A level with a higher effective quantum number is taken as part of the continuum.
const HIGHEST_SHELL: f64 = 100.0;
/// A power law holds up to this multiple of the edge frequency, and ν⁻³ beyond it.
const POWER_LAW_RANGE: f64 = 4.0;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum CrossSection {
    /// Hydrogenic, at the level's effective quantum number, with a Gaunt factor of 1.
    Kramers,
    /// σ = `at_edge` (ν/ν_edge)^−`slope`, in cm².
    PowerLaw { at_edge: f64, slope: f64 },
    /// The fit of Verner et al. (1996, ApJ 465, 487): E₀ in eV, σ₀ in Mb, y_a, P, y_w, y₀, y₁.
    Verner([f64; 7]),
    /// Pairs of frequency in Hz and cross-section in cm², positive and in ascending order.
    Tabulated(Vec<(f64, f64)>),
    /// The sum over all shells. Below the first inner one, a [`Self::Verner`] fit is better if there is one.
    Shells { outer: Option<Box<Self>>, shells: Arc<[Shell]> },
    /// That of the ground term, whose edge is higher by this frequency, at the same energy of the electron.
    Shifted(Box<Self>, f64),
    /// Losing one electron does not leave the ground term of the next ion.
    None,
}

/// One shell of an ion, after Verner & Yakovlev (1995, A&AS 109, 125).
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Shell {
    /// In Hz. It is 0 for the outermost shell, which opens at the level's own edge.
    pub edge: f64,
    pub momentum: f64,
    /// E₀ in eV, σ₀ in Mb, y_a, P and y_w.
    pub fit: [f64; 5],
    /// For an inner shell, the probabilities that one, two or more electrons leave in all.
    pub ejected: Vec<f64>,
}

impl Shell {
    pub fn at(&self, frequency: f64) -> f64 {
        if frequency < self.edge {
            return 0.0;
        }
        let [e0, sigma0, ya, p, yw] = self.fit;
        let y = frequency / HERTZ_PER_EV / e0;
        let wings = y.powf(0.5 * p - self.momentum - 5.5) * (1.0 + (y / ya).sqrt()).powf(-p);
        sigma0 * MEGABARN * ((y - 1.0).powi(2) + yw * yw) * wings
    }
}

/// The principal quantum number that a hydrogenic level with this `edge` frequency would have.
pub(crate) fn effective_shell(charge: usize, edge: f64) -> f64 {
    (charge + 1) as f64 * (RYDBERG / edge).sqrt()
}

impl CrossSection {
    /// The cross-section in cm² at `frequency`, for a level with this `edge` in an ion of this `charge`.
    pub fn at(&self, frequency: f64, edge: f64, charge: usize) -> f64 {
        let shell = effective_shell(charge, edge);
        if !(shell > 0.0 && shell <= HIGHEST_SHELL) || frequency < edge {
            return 0.0;
        }
        let ratio = frequency / edge;
        match self {
            Self::Kramers => KRAMERS * shell / ((charge + 1) as f64).powi(2) / ratio.powi(3),
            Self::PowerLaw { at_edge, slope } => {
                at_edge * ratio.min(POWER_LAW_RANGE).powf(3.0 - slope) / ratio.powi(3)
            }
            &Self::Verner([e0, sigma0, ya, p, yw, y0, y1]) => {
                let x = frequency / HERTZ_PER_EV / e0 - y0;
                let y = x.hypot(y1);
                let wings = y.powf(0.5 * p - 5.5) * (1.0 + (y / ya).sqrt()).powf(-p);
                sigma0 * MEGABARN * ((x - 1.0).powi(2) + yw * yw) * wings
            }
            Self::None => 0.0,
            Self::Shifted(ground, by) => ground.at(frequency + by, edge + by, charge),
            Self::Shells { outer, shells } => {
                let is_deep = shells.iter().any(|shell| !shell.ejected.is_empty() && shell.edge <= frequency);
                match outer {
                    Some(outer) if !is_deep => outer.at(frequency, edge, charge),
                    _ => shells.iter().map(|shell| shell.at(frequency)).sum(),
                }
            }
            Self::Tabulated(points) => {
                let after = points.partition_point(|point| point.0 <= frequency);
                let (from, low) = points[after.saturating_sub(1)];
                match points.get(after) {
                    _ if after == 0 => low,
                    Some(&(to, high)) => low * (high / low).powf((frequency / from).ln() / (to / from).ln()),
                    None => low * (from / frequency).powi(3),
                }
            }
        }
    }

    pub fn shells(&self) -> &[Shell] {
        if let Self::Shells { shells, .. } = self { shells } else { &[] }
    }

    /// Whether the cross-section falls as ν⁻³ from the edge on.
    pub fn is_inverse_cube(&self) -> bool {
        matches!(self, Self::Kramers | Self::PowerLaw { slope: 3.0, .. })
    }

    pub(super) fn source(&self) -> &'static str {
        match self {
            Self::Kramers => "Kramers",
            Self::PowerLaw { .. } => "power law",
            Self::Verner(_) => "Verner et al. 1996",
            Self::Tabulated(_) => "table",
            Self::Shells { .. } => "Verner et al. 1995 and 1996",
            Self::Shifted(..) => "the ground term's, shifted",
            Self::None => "",
        }
    }
}
