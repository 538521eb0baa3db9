//! What the flight out of a thick line's core has been through already.
//!
//! Up to a short distance, part of the opacity of some lines is dealt with where the light is emitted.
//! The flight then meets only the rest of it there.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use crate::transport::profiles::profile_function::ProfileFunction;
use crate::transport::random::perpendicular;

/// The most lines whose cores count as one.
pub const MOST_MEMBERS: usize = 4;

#[derive(Clone, Copy, Default)]
pub struct CoreLine {
    pub line: usize,
    /// 1/λ in Å.
    pub wavenumber: f64,
    /// Its depth per stellar radius, summed over offsets.
    pub opacity: f64,
    pub shape: ProfileFunction,
}

/// What takes light out of a core on the spot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CoreAbsorber {
    Electron,
    BoundFree,
    FreeFree,
    Line(usize),
}

#[derive(Clone, Copy)]
pub(crate) struct SkippedCore {
    pub members: [CoreLine; MOST_MEMBERS],
    pub count: usize,
    /// How far it reaches, which is 0 if nothing is skipped, and its share of the members' opacity.
    pub length: f64,
    pub share: f64,
    /// The coefficients of dq/ds in the squares of a direction's components, and in their products.
    pub strain: [DVec3; 2],
    /// The direction and the comoving wavenumber of the light that leaves.
    pub direction: DVec3,
    pub wavenumber: f64,
    pub catch: Option<CoreAbsorber>,
    /// An unbiased estimate of the emissions that it stands for, over the members' opacity.
    pub dwell: f64,
    /// A wavenumber in the core, and a path there that stands for those of the skipped flights.
    pub lingering: [f64; 2],
}

/// A clearing along one direction.
#[derive(Clone, Copy)]
pub struct SkippedCoreAlongRay<'a> {
    clearing: &'a SkippedCore,
    slope: f64,
}

impl SkippedCore {
    #[inline]
    pub fn members(&self) -> &[CoreLine] {
        &self.members[..self.count]
    }

    /// Each line that has emitted, with its opacity, and what an energy of 1 adds to its source
    /// function times the volume.
    #[inline]
    pub fn sources(&self) -> impl Iterator<Item = (usize, f64, f64)> {
        self.members().iter().map(|member| (member.line, member.opacity, self.dwell))
    }

    #[inline]
    fn slope(&self, direction: DVec3) -> f64 {
        let turned = DVec3::new(direction.y, direction.z, direction.x);
        direction.dot(self.strain[0] * direction + self.strain[1] * turned)
    }

    #[inline]
    pub fn along(&self, direction: DVec3) -> SkippedCoreAlongRay<'_> {
        SkippedCoreAlongRay { clearing: self, slope: self.slope(direction) }
    }

    /// The depth of what is cleared, for light of its wavenumber.
    #[inline]
    pub fn depth(&self, direction: DVec3) -> f64 {
        let shift = self.slope(direction) * self.length;
        let depth = |member: &CoreLine| {
            let offset = self.wavenumber / member.wavenumber - 1.0;
            member.opacity * member.shape.mean(offset, offset - shift)
        };
        self.members().iter().map(depth).sum::<f64>() * self.share * self.length
    }

    /// An unbiased estimate of how much more light leaves along `direction` than on average.
    ///
    /// The packet's own direction was drawn by that very weight, so it may stand in the average.
    pub fn favour(&self, direction: DVec3, rng: &mut Pcg64Mcg) -> f64 {
        if self.length == 0.0 {
            return 1.0;
        }
        let own = self.direction;
        let across = perpendicular(own, rng);
        let passing = |direction: DVec3| (-self.depth(direction)).exp();
        3.0 * passing(direction) / (passing(own) + passing(across) + passing(own.cross(across)))
    }
}

impl SkippedCoreAlongRay<'_> {
    /// The opacity of a line that is already dealt with, at a distance along the flight.
    #[inline]
    pub fn opacity(&self, line: usize, distance: f64) -> f64 {
        let SkippedCore { length, share, wavenumber, .. } = *self.clearing;
        let member = self.clearing.members().iter().find(|member| distance < length && member.line == line);
        member.map_or(0.0, |member| {
            share
                * member.opacity
                * member.shape.at(wavenumber / member.wavenumber - 1.0 - self.slope * distance)
        })
    }
}
