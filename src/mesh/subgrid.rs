//! Sub-grid structure, which the cells do not resolve: clumping and microturbulence.

use crate::units::constants::LIGHT_SPEED;

/// A property of the gas below the size of a cell. Each is a key and a column of the same name.
///
/// The gas has two components (Sundqvist & Puls 2018): clumps, which fill the fraction f_vol of the volume, and
/// the gas between them, at f_ic times the mean density ⟨ρ⟩. So ⟨ρ⟩ = f_vol ρ_cl + (1 − f_vol) f_ic ⟨ρ⟩. Clumps
/// of optical depth τ_cl lower the mean opacity by the factor (1 + τ_cl f_ic)/(1 + τ_cl).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Subgrid {
    /// The volume filling factor f_vol.
    Filling,
    /// The normalised velocity filling factor f_vel, which sets τ_cl in lines.
    VelocityFilling,
    /// The interclump density f_ic.
    Interclump,
    /// The mean free path h between clumps, which sets τ_cl in the continuum.
    PorosityLength,
    /// The microturbulent Doppler parameter, which adds to the thermal one in quadrature.
    Turbulence,
}

impl Subgrid {
    pub const ALL: [Self; 5] =
        [Self::Filling, Self::VelocityFilling, Self::Interclump, Self::PorosityLength, Self::Turbulence];

    pub fn name(self) -> &'static str {
        match self {
            Self::Filling => "filling_factor",
            Self::VelocityFilling => "velocity_filling_factor",
            Self::Interclump => "interclump_density",
            Self::PorosityLength => "porosity_length",
            Self::Turbulence => "turbulence",
        }
    }

    /// Its unit in a saved model.
    pub fn unit(self) -> &'static str {
        match self {
            Self::PorosityLength => "cm",
            Self::Turbulence => "cm / s",
            _ => "",
        }
    }

    /// Its value in gas without clumps or turbulence.
    #[inline]
    pub fn smooth(self) -> f64 {
        f64::from(matches!(self, Self::Filling | Self::VelocityFilling))
    }

    /// A mean of sound values, which rounding must not take above 1 if they are fractions.
    pub fn capped(self, mean: f64) -> f64 {
        if self.unit().is_empty() { mean.min(1.0) } else { mean }
    }

    /// What is wrong with a value in cgs, if anything.
    pub fn fault(self, value: f64) -> Option<String> {
        let (sound, shown, range) = match self {
            Self::Filling | Self::VelocityFilling => {
                (value > 0.0 && value <= 1.0, value.to_string(), "more than 0 and at most 1")
            }
            Self::Interclump => {
                ((0.0..=1.0).contains(&value), value.to_string(), "0 to 1, as a share of the mean density")
            }
            Self::PorosityLength => {
                ((0.0..f64::INFINITY).contains(&value), format!("{value:e} cm"), "a finite length, 0 or more")
            }
            Self::Turbulence => (
                (0.0..=0.1 * LIGHT_SPEED).contains(&value),
                format!("{} km/s", value / 1e5),
                "0 to a tenth of the speed of light",
            ),
        };
        (!sound).then(|| format!("{} is {shown}; give {range}", self.name()))
    }
}

/// The fraction of the mass that lies in clumps.
pub fn clumped_fraction(filling: f64, interclump: f64) -> f64 {
    1.0 - (1.0 - filling) * interclump
}

/// ⟨ρ²⟩/⟨ρ⟩², for a volume filling factor and a density between the clumps over the mean.
#[inline]
pub fn clumping_of(filling: f64, interclump: f64) -> f64 {
    clumped_fraction(filling, interclump).powi(2) / filling + (1.0 - filling) * interclump.powi(2)
}
