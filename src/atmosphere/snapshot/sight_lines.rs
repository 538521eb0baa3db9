//! Straight lines that sample the supersonic wind evenly, in randomised quasi-random sets.

use std::f64::consts::TAU;

use glam::DVec3;

use super::placement::{Chord, Placement};
use crate::transport::{Seed, on_cone, uniform};

/// Every ray with a multiple of this number starts on the sonic sphere. It changes the noise.
const CORE_PERIOD: usize = 2;
/// The strides of Roberts's sequence of low discrepancy in three dimensions.
const STRIDES: [f64; 3] = [0.819_172_513_396_164_4, 0.671_043_606_703_789_2, 0.549_700_477_901_970_2];

/// A chord that ends on the outer sphere. It starts there too, or else on the sonic sphere.
pub struct SightLine {
    pub chord: Chord,
    pub impact: f64,
    /// The area on the sky that it stands for, over that of the sonic sphere.
    pub area: f64,
    /// μ at the sonic sphere, if it starts there.
    pub core_cosine: Option<f64>,
}

/// Half of the lines cover the disc of the sonic sphere. The others have as many in the ring of each shell.
pub struct SightLines {
    pub count: usize,
    shifts: [f64; 4],
    /// Without one, they point in all directions.
    direction: Option<DVec3>,
}

impl SightLines {
    /// About `count` of them. Sets with different seeds are independent.
    pub fn new(count: usize, seed: Seed, direction: Option<DVec3>) -> Self {
        let mut stream = seed.stream();
        Self {
            count: count.next_multiple_of(CORE_PERIOD),
            shifts: [0; 4].map(|_| uniform(&mut stream)),
            direction,
        }
    }

    pub fn line(&self, placement: &Placement, index: usize) -> SightLine {
        let (radii, shells, core) =
            (&placement.structure().radius, placement.sonic, placement.sonic_radius());
        let (rank, each) = ((index / CORE_PERIOD) as f64, (self.count / CORE_PERIOD) as f64);
        let (fraction, meets_core) = ((rank + self.shifts[3]) / each, index.is_multiple_of(CORE_PERIOD));
        let (squared, area) = if meets_core {
            (fraction * core * core, each.recip())
        } else {
            let shell = ((fraction * shells as f64) as usize).min(shells - 1);
            let [outer, inner] = [radii[shell].powi(2), radii[shell + 1].powi(2)];
            (
                outer + (inner - outer) * (fraction * shells as f64 - shell as f64),
                (outer - inner) * shells as f64 / (core * core * each),
            )
        };
        let [turn, height, azimuth] =
            [0, 1, 2].map(|axis| (self.shifts[axis] + rank * STRIDES[axis]).fract());
        let direction = self.direction.unwrap_or_else(|| on_cone(DVec3::Z, 2.0 * height - 1.0, azimuth));
        let ((first, second), (sine, cosine)) = (direction.any_orthonormal_pair(), (TAU * turn).sin_cos());
        let along = |radius: f64| (radius * radius - squared).max(0.0).sqrt();
        let from = if meets_core { along(core) } else { -along(radii[0]) };
        let start = (first * cosine + second * sine) * squared.sqrt() + direction * from;
        SightLine {
            chord: Chord { start, direction, length: along(radii[0]) - from },
            impact: squared.sqrt(),
            area,
            core_cosine: meets_core.then_some(from / core),
        }
    }
}
