//! The velocity laws of steady spherical winds: the β law and homologous expansion.

use glam::DVec3;

/// The speed v(r) of a radial outflow, in cgs. Its density follows from continuity, ρ = Ṁ/(4π r² v).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RadialLaw {
    /// v = v₀ + (v∞ − v₀)(1 − R*/r)^β, where R* is `star_radius`, v₀ is `base` and v∞ is `terminal`.
    Beta { star_radius: f64, base: f64, terminal: f64, beta: f64 },
    /// v = r dv/dr, with the constant `gradient` dv/dr.
    Homologous { gradient: f64 },
}

impl RadialLaw {
    /// The speed at radius `r`. Inside the star, a β law keeps its base speed.
    #[inline]
    pub fn speed(self, r: f64) -> f64 {
        match self {
            Self::Beta { star_radius, base, terminal, beta } => {
                let height = (1.0 - star_radius / r).max(0.0);
                base + (terminal - base) * if beta == 1.0 { height } else { height.powf(beta) }
            }
            Self::Homologous { gradient } => gradient * r,
        }
    }

    /// The velocity at `x` of gas that left the star in rigid rotation, and has kept its angular momentum.
    ///
    /// That is v_φ = v_eq R* sin θ/r, for the `angular_momentum` v_eq R* of a gram at the equator.
    pub fn rotating(self, x: DVec3, angular_momentum: f64) -> DVec3 {
        let r = x.length();
        if r > 0.0 {
            (x * self.speed(r) + DVec3::Z.cross(x) * (angular_momentum / r)) / r
        } else {
            DVec3::ZERO
        }
    }

    /// dv/dr. On the star it is large but finite for β < 1.
    pub fn slope(self, r: f64) -> f64 {
        match self {
            Self::Beta { star_radius, base, terminal, beta } => {
                let height = (1.0 - star_radius / r).max(f64::EPSILON);
                (terminal - base) * beta * height.powf(beta - 1.0) * star_radius / (r * r)
            }
            Self::Homologous { gradient } => gradient,
        }
    }
}
