//! The momentum that radiation gives to the gas, as the terms of the table of forces.

use glam::DVec3;

use crate::model::{Symmetry, Wind};
use crate::plasma::opacity::continuum::ContinuumOpacity;
use crate::transport::medium::Medium;
use crate::transport::radial_structure::BASE_HEIGHT;

/// Gas is opaque if a layer of it, as thick as its height above the star, would exceed this optical depth in the
/// continuum. It changes only the noise.
const OPAQUE_TAU: f64 = 3.0;

/// The components along r, θ and φ, and then the radial one of each [`Absorber`].
pub(crate) const FORCE_TERMS: usize = 3 + Absorber::COUNT;

/// What takes the momentum.
#[derive(Clone, Copy)]
pub(crate) enum Absorber {
    Lines,
    Electrons,
    /// Bound-free and free-free.
    Continuum,
}

impl Absorber {
    pub const COUNT: usize = Self::Continuum as usize + 1;
}

/// Resolves a force along r, θ and φ, as it would be in the stored cell of which a position may be an image.
#[derive(Clone, Copy, Default)]
pub struct SphericalComponents {
    is_spherical: bool,
    /// The sign of z in the stored cells, if they are mirrored in the equator.
    hemisphere: Option<f64>,
}

impl SphericalComponents {
    pub fn new(wind: &Wind) -> Self {
        let hemisphere = wind.images().mirrored.then(|| wind.centre(0).z.signum());
        Self { is_spherical: wind.symmetry() == Symmetry::Spherical, hemisphere }
    }

    pub fn of(self, vector: DVec3, position: DVec3) -> [f64; 3] {
        let outward = position.normalize();
        if self.is_spherical {
            return [vector.dot(outward), 0.0, 0.0];
        }
        let eastward = DVec3::Z.cross(outward).normalize_or(DVec3::Y);
        let mirror = self.hemisphere.map_or(1.0, |stored| stored * position.z.signum());
        [vector.dot(outward), mirror * vector.dot(eastward.cross(outward)), vector.dot(eastward)]
    }

    pub fn terms(self, force: DVec3, position: DVec3, absorber: Absorber) -> [f64; FORCE_TERMS] {
        let mut terms = [0.0; FORCE_TERMS];
        terms[..3].copy_from_slice(&self.of(force, position));
        terms[3 + absorber as usize] = terms[0];
        terms
    }
}

impl Medium {
    /// Whether gas of this `opacity` absorbs in layers so thin that points drawn along a flight or in a cell would
    /// miss them. Packets then score where they interact, with starlight too.
    pub(in crate::transport) fn is_opaque(
        &self,
        position: DVec3,
        density: f64,
        opacity: ContinuumOpacity,
    ) -> bool {
        let height = (position.length() - 1.0 + BASE_HEIGHT) * self.grid.wind.star_radius();
        opacity.total() * density * height > OPAQUE_TAU
    }
}
