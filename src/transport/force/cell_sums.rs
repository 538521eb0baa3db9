//! The force of direct starlight on one cell, from the rays that have crossed it.
//!
//! Rays give only ratios, such as the mean opacity that starlight meets in the cell, times its transmission. The cell's
//! own integrals over the stellar disc turn those into forces, so it does not matter how many rays chanced to come.

use glam::DVec3;

use super::deposit::{Absorber, FORCE_TERMS, HEATING, SINKS};
use super::disc::{DiscIntegrals, Unattenuated};
use crate::transport::estimators::tally::Estimate;

/// One more ray is expected to differ from the others by at least this much in transmission. It changes the errors.
const LEAST_DIFFERENCE: f64 = 0.3;

/// The sums over rays of a score y and of the score x that it is divided by, and of their products.
#[derive(Clone, Copy, Default)]
struct Ratio {
    y: f64,
    x: f64,
    yy: f64,
    xy: f64,
    xx: f64,
}

impl Ratio {
    fn add(&mut self, y: f64, x: f64) {
        let Self { yy, xy, xx, .. } = *self;
        *self = Self { y: self.y + y, x: self.x + x, yy: yy + y * y, xy: xy + x * y, xx: xx + x * x };
    }

    /// The fraction of Σx that one ray has. It is 1/N for N rays that are alike.
    fn share_of_one(&self) -> f64 {
        (self.xx / (self.x * self.x)).min(1.0)
    }

    /// Σy/Σx, less its bias of the order of 1/N (Beale 1962). Σx must be positive.
    fn estimate(&self) -> Estimate {
        let value = (self.y + self.xy / self.x) / (self.x + self.xx / self.x);
        let freedom = (1.0 - self.share_of_one()).max(0.25);
        Estimate { value, error: self.residual(value).error / (self.x * freedom.sqrt()) }
    }

    /// Σ(y − `slope` x), and its error.
    fn residual(&self, slope: f64) -> Estimate {
        let variance = self.yy - 2.0 * slope * self.xy + slope * slope * self.xx;
        Estimate { value: self.y - slope * self.x, error: variance.max(0.0).sqrt() }
    }
}

/// The momentum along r, θ and φ that one ray brings to a cell.
#[derive(Clone, Copy, Default)]
pub(super) struct Crossing {
    /// For each of the [`SINKS`]: what it takes, and what it would if the wind let all starlight through.
    pub taken: [[DVec3; 2]; SINKS],
    /// The second for an opacity of 1 cm²/g.
    pub grey: DVec3,
    /// The luminosity of the ray's bands over that of the star. Electrons are divided by it, which cancels its noise.
    pub sampled: f64,
}

/// The sums over the crossings of a cell.
#[derive(Clone, Default)]
pub(super) struct CellSums {
    pub count: u32,
    /// For each of the [`SINKS`]: the radial momentum that it takes, over that of the grey opacity.
    opacities: [Ratio; SINKS],
    /// For lines and electrons: the same over what they would take if the wind let all starlight through.
    transmissions: [Ratio; 2],
    /// The same for the lateral momentum. That of the continuum is over the grey one.
    lateral: [[Ratio; 2]; Absorber::COUNT],
    /// The first without attenuation.
    unattenuated: [Ratio; SINKS],
}

impl CellSums {
    pub fn add(&mut self, Crossing { taken, grey, sampled }: &Crossing) {
        self.count += 1;
        for (sink, &[taken, unattenuated]) in taken.iter().enumerate() {
            let divisor = grey.x * if sink == Absorber::Electrons as usize { *sampled } else { 1.0 };
            self.opacities[sink].add(taken.x, divisor);
            self.unattenuated[sink].add(unattenuated.x, divisor);
            let mut control = *grey;
            if let Some(transmission) = self.transmissions.get_mut(sink) {
                transmission.add(taken.x, unattenuated.x);
                control = unattenuated;
            }
            for (axis, lateral) in (1..).zip(self.lateral.get_mut(sink).into_iter().flatten()) {
                lateral.add(taken[axis], control[axis]);
            }
        }
    }

    /// The radial acceleration from one of the [`SINKS`], and that without attenuation.
    ///
    /// All rays may be alike by chance, so the error also has the force of one more that is not attenuated.
    fn radial(&self, sink: usize, disc: &DiscIntegrals) -> (Estimate, f64) {
        let (is_line, lines) = (sink == Absorber::Lines as usize, disc.lines.radial);
        if self.unattenuated[sink].x <= 0.0 || self.unattenuated[sink].y <= 0.0 {
            // If no wavelength of any ray has met a line, their transmission is not known.
            let most = if is_line { lines.value } else { 0.0 };
            return (Estimate { value: 0.5, error: 0.5 }.times(most), most);
        }
        let of_rays = self.unattenuated[sink].estimate();
        // The disc gives the force of a few lines in a smooth flow far better than rays do.
        let (ratio, unit, unattenuated) =
            if is_line && lines.error * of_rays.value < of_rays.error * lines.value {
                (&self.transmissions[sink], lines, lines.value)
            } else {
                (&self.opacities[sink], disc.grey.radial, of_rays.value * disc.grey.radial.value)
            };
        let Estimate { value, error } = ratio.estimate();
        let one_ray =
            ratio.share_of_one() * (unattenuated - value * unit.value).max(LEAST_DIFFERENCE * unattenuated);
        let error = (error * unit.value).hypot(value * unit.error).hypot(one_ray);
        (Estimate { value: value * unit.value, error }, unattenuated)
    }

    /// The acceleration along θ and φ from an absorber with this `radial` one.
    ///
    /// It has the direction that it would have without attenuation. Rays add how one side of the star is attenuated
    /// more than the other.
    fn lateral(
        &self,
        absorber: usize,
        radial: Estimate,
        unattenuated: f64,
        disc: &Unattenuated,
    ) -> [Estimate; 2] {
        let ratio = self.transmissions.get(absorber).unwrap_or(&self.opacities[absorber]);
        let whole = self.unattenuated[absorber].y;
        [0, 1].map(|axis| {
            let (direction, sums) = (disc.lateral[axis], &self.lateral[absorber][axis]);
            let (value, error) = (
                radial.value * direction.value,
                (radial.error * direction.value).hypot(radial.value * direction.error),
            );
            if ratio.x <= 0.0 || whole <= 0.0 {
                return Estimate { value, error };
            }
            let uneven = sums.residual(ratio.y / ratio.x).times(unattenuated / whole);
            // Where the wind attenuates, one more ray might have been unlike the others.
            let attenuated = (1.0 - ratio.y / whole).max(0.0);
            let one_ray = unattenuated * ratio.share_of_one() * (attenuated * sums.xx / ratio.xx).sqrt();
            Estimate { value: value + uneven.value, error: error.hypot(uneven.error).hypot(one_ray) }
        })
    }
}

/// What unscattered starlight does to the gas of a cell that lies above the inner boundary.
#[derive(Clone, Copy, Default)]
pub(super) struct DirectForce {
    /// In cm/s².
    pub terms: [Estimate; FORCE_TERMS],
    /// For each of the [`SINKS`], about what it would take without attenuation, along the steepest velocity gradient.
    pub absorbing: [f64; SINKS],
    /// The fraction of the starlight for its lines that the wind has taken before.
    pub shadowed: f64,
}

pub(super) fn force(sums: &CellSums, disc: &DiscIntegrals) -> DirectForce {
    let lines = &sums.transmissions[Absorber::Lines as usize];
    let shadowed = if lines.x > 0.0 { (1.0 - lines.y / lines.x).max(0.0) } else { 1.0 };
    let mut force = DirectForce { shadowed, ..DirectForce::default() };
    for sink in 0..SINKS {
        let (radial, unattenuated) = sums.radial(sink, disc);
        let is_line = sink == Absorber::Lines as usize;
        (force.terms[3 + sink], force.absorbing[sink]) =
            (radial, if is_line { disc.steepest } else { unattenuated });
        if 3 + sink != HEATING {
            let [polar, azimuthal] =
                sums.lateral(sink, radial, unattenuated, if is_line { &disc.lines } else { &disc.grey });
            for (sum, part) in force.terms.iter_mut().zip([radial, polar, azimuthal]) {
                *sum = Estimate { value: sum.value + part.value, error: sum.error.hypot(part.error) };
            }
        }
    }
    force
}
