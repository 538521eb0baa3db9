//! What core skipping has already accounted for, in the flight that leaves a thick line's core.
//!
//! Up to a short distance, part of the opacity of some lines is dealt with at the emission. The flight then
//! meets only the rest of it there.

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
    /// Its optical depth per stellar radius, summed over offsets.
    pub opacity: f64,
    pub profile: ProfileFunction,
}

/// What absorbs or scatters a photon before it leaves the core.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CoreAbsorber {
    Electron,
    BoundFree,
    FreeFree,
    Line(usize),
}

/// The sphere around an emission within which scatterings were skipped, and the photon that leaves it.
#[derive(Clone, Copy, Default)]
pub(crate) struct SkippedCore {
    pub members: [CoreLine; MOST_MEMBERS],
    pub count: usize,
    /// The radius of the sphere, which is 0 if nothing is skipped, and its fraction of the members'
    /// opacity.
    pub length: f64,
    pub fraction: f64,
    /// The coefficients of dq/ds in the squares of a direction's components, and in their products.
    pub strain: [DVec3; 2],
    /// The direction and the comoving wavenumber of the photon that leaves.
    pub direction: DVec3,
    pub wavenumber: f64,
    pub absorber: Option<CoreAbsorber>,
    /// An unbiased estimate of the number of skipped scatterings, over the members' opacity.
    pub scatterings: f64,
    /// A wavenumber in the core, and a path there that stands for those of the skipped flights.
    pub skipped_path: [f64; 2],
}

impl SkippedCore {
    #[inline]
    pub fn members(&self) -> &[CoreLine] {
        &self.members[..self.count]
    }

    #[inline]
    fn slope(&self, direction: DVec3) -> f64 {
        let turned = DVec3::new(direction.y, direction.z, direction.x);
        direction.dot(self.strain[0] * direction + self.strain[1] * turned)
    }

    /// The optical depth of the skipped opacity, at the wavenumber of the photon that leaves.
    #[inline]
    pub fn optical_depth(&self, direction: DVec3) -> f64 {
        let shift = self.slope(direction) * self.length;
        let tau = |member: &CoreLine| {
            let offset = self.wavenumber / member.wavenumber - 1.0;
            member.opacity * member.profile.mean(offset, offset - shift)
        };
        self.members().iter().map(tau).sum::<f64>() * self.fraction * self.length
    }

    /// An unbiased estimate of the intensity along `direction` over its mean.
    ///
    /// The packet's own direction was drawn by that very weight, so it may stand in the average.
    pub fn anisotropy(&self, direction: DVec3, rng: &mut Pcg64Mcg) -> f64 {
        if self.length == 0.0 {
            return 1.0;
        }
        let own = self.direction;
        let across = perpendicular(own, rng);
        let transmitted = |direction: DVec3| (-self.optical_depth(direction)).exp();
        3.0 * transmitted(direction)
            / (transmitted(own) + transmitted(across) + transmitted(own.cross(across)))
    }

    /// The opacity of a line that is already dealt with, at a distance along the flight.
    #[inline]
    pub fn opacity(&self, line: usize, direction: DVec3, distance: f64) -> f64 {
        let Self { length, fraction, wavenumber, .. } = *self;
        let member = self.members().iter().find(|member| distance < length && member.line == line);
        let offset =
            |member: &CoreLine| wavenumber / member.wavenumber - 1.0 - self.slope(direction) * distance;
        member.map_or(0.0, |member| fraction * member.opacity * member.profile.at(offset(member)))
    }
}
