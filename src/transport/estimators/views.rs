//! Where observers are, and the pixels of their sky.

use glam::DVec3;

use crate::transport::bins::Bins;

/// The direction to an observer, and the axes of their sky.
#[derive(Clone, Copy)]
pub(crate) struct View {
    pub direction: DVec3,
    /// The +z axis projected on the sky.
    pub north: DVec3,
    pub west: DVec3,
}

impl View {
    pub fn new(inclination: f64, azimuth: f64) -> Self {
        let ((sin_i, cos_i), (sin_a, cos_a)) = (inclination.sin_cos(), azimuth.sin_cos());
        let direction = DVec3::new(sin_i * cos_a, sin_i * sin_a, cos_i);
        let north = DVec3::new(-cos_i * cos_a, -cos_i * sin_a, sin_i);
        Self { direction, north, west: north.cross(direction) }
    }
}

/// A square of pixels centred on the star, in some wavelength channels.
#[derive(Clone, Copy)]
pub(crate) struct Camera {
    pub pixels: usize,
    pub half_width: f64,
    pub channels: Bins,
}

impl Camera {
    pub fn voxels(&self) -> usize {
        self.pixels * self.pixels * self.channels.count
    }

    pub fn pixel_centre(&self, pixel: usize) -> f64 {
        self.half_width * ((2 * pixel + 1) as f64 / self.pixels as f64 - 1.0)
    }

    /// The pixel at a place on the sky, to the west and to the north. West runs fastest.
    #[inline]
    pub fn pixel(&self, [west, north]: [f64; 2]) -> Option<usize> {
        let pixel = |offset: f64| {
            let share = 0.5 * (offset / self.half_width + 1.0);
            (0.0..=1.0).contains(&share).then(|| ((share * self.pixels as f64) as usize).min(self.pixels - 1))
        };
        Some(pixel(north)? * self.pixels + pixel(west)?)
    }
}
