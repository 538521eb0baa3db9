//! The momentum that radiation gives to the gas, as the terms of the table of forces.

use glam::{DVec3, DVec4};

use crate::model::{Symmetry, Wind};
use crate::transport::medium::Medium;
use crate::transport::radial_structure::BASE_HEIGHT;
use crate::units::frames::{ComovingFrequency, Doppler};

/// Gas is opaque if a layer of it, as thick as its height above the star, would exceed this optical depth in the
/// continuum. It changes only the noise.
const OPAQUE_TAU: f64 = 3.0;

/// The components along r, θ and φ, the radial one of each [`Absorber`], and last the heating.
pub const FORCE_TERMS: usize = HEATING + 1;
pub const HEATING: usize = 3 + Absorber::COUNT;
/// What radiation is lost to: the momentum of each [`Absorber`], and last the heat.
pub const SINKS: usize = Absorber::COUNT + 1;

/// A force, and as its fourth component the power that becomes heat, over c.
pub type Deposit = DVec4;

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

    /// The momentum that gas gains from starlight in a direction, for each unit that it absorbs.
    ///
    /// Emission carries off the momentum of its own motion. Only the radial part of that drag is kept.
    pub fn of_starlight(self, direction: DVec3, velocity: DVec3, position: DVec3) -> DVec3 {
        let drag = Doppler::new(direction, velocity).0 * velocity.dot(position.normalize());
        DVec3::from(self.of(direction, position)) - DVec3::X * drag
    }

    pub fn terms(self, deposit: Deposit, position: DVec3, absorber: Absorber) -> [f64; FORCE_TERMS] {
        let mut terms = [0.0; FORCE_TERMS];
        terms[..3].copy_from_slice(&self.of(deposit.truncate(), position));
        (terms[3 + absorber as usize], terms[HEATING]) = (terms[0], deposit.w);
        terms
    }
}

/// The opacity of the continuum in cm²/g above which gas of this density is opaque.
pub fn opaque_limit(medium: &Medium, position: DVec3, density: f64) -> f64 {
    OPAQUE_TAU / (density * (position.length() - 1.0 + BASE_HEIGHT) * medium.grid.wind.star_radius())
}

/// The gas at a point, as radiation of one comoving frequency meets it.
#[derive(Clone, Copy)]
pub struct Irradiated<'a> {
    pub medium: &'a Medium,
    pub position: DVec3,
    pub cell: usize,
    pub density: f64,
    pub frequency: ComovingFrequency,
}

impl Irradiated<'_> {
    /// The opacity of the electrons, cm²/g.
    pub fn scattering(&self) -> f64 {
        self.medium.plasma.scattering_opacity(self.cell, self.frequency)
    }

    /// That of bound-free and free-free absorption. It is costly.
    pub fn absorption(&self) -> f64 {
        let opacity = self.medium.plasma.continuum(self.cell, self.frequency);
        opacity.bound_free + opacity.free_free
    }

    /// The fraction of what is absorbed that becomes heat. It is costly.
    pub fn heated_fraction(&self) -> f64 {
        self.medium.plasma.heated_fraction(self.cell, self.frequency)
    }

    /// A cheap upper bound on the whole opacity.
    pub fn majorant(&self) -> f64 {
        let Medium { plasma, grid, .. } = self.medium;
        plasma.continuum_majorant(plasma.density_class(grid.wind.density(self.cell)), [self.frequency; 2])
    }

    /// Whether the gas absorbs in layers so thin that points drawn along a flight or in a cell would miss them.
    /// Packets then score where they interact, with starlight too.
    pub fn is_opaque(&self) -> bool {
        let least = opaque_limit(self.medium, self.position, self.density);
        self.majorant() > least && self.scattering() + self.absorption() > least
    }
}
