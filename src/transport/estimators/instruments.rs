//! What a run is asked to measure: the wavelength bins, the observers and the pixels of their images.

use std::sync::Arc;

use glam::DVec3;

use crate::model::Wind;
use crate::transport::bins::Bins;
use crate::transport::boundary::surface::Surface;

/// A bin with a smaller fraction of the unit luminosity gets a gain, since the tallies resolve only 5e-20.
/// It changes only the rounding.
const FAINTEST_BIN: f64 = 1e-10;

/// The direction to an observer, and the axes of their sky.
#[derive(Clone, Copy)]
pub(crate) struct View {
    pub direction: DVec3,
    /// The axis of rotation projected on the sky. That is +z, unless the model is oblique.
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
            let fraction = 0.5 * (offset / self.half_width + 1.0);
            (0.0..=1.0)
                .contains(&fraction)
                .then(|| ((fraction * self.pixels as f64) as usize).min(self.pixels - 1))
        };
        Some(pixel(north)? * self.pixels + pixel(west)?)
    }
}

/// The settings from which the estimators are built.
#[derive(Clone)]
pub(crate) struct Instruments {
    pub window: Bins,
    pub views: Vec<View>,
    /// Whether any of them is a rotational phase, for a light curve.
    pub has_phases: bool,
    pub camera: Option<Camera>,
    /// The numbers of bins in cos i and in azimuth for escaping packets; 0 for none.
    pub directions: [usize; 2],
    /// The wind, if the mean intensity is estimated in each of its cells.
    pub cell_table: Option<Arc<Wind>>,
    /// The same for the radiative force.
    pub force_table: Option<Arc<Wind>>,
    /// Whether rays of the formal integral score in the tallies too.
    pub has_rays: bool,
    /// The factors on the scores of each bin, and of each channel of the images. Empty if all are 1.
    pub gains: [Vec<f64>; 2],
}

impl Instruments {
    pub fn of_window(window: Bins) -> Self {
        let (views, camera, directions, gains) = Default::default();
        Self {
            window,
            views,
            camera,
            directions,
            cell_table: None,
            force_table: None,
            has_phases: false,
            has_rays: false,
            gains,
        }
    }

    /// Whether anything is estimated in each model cell, from radiation of all wavelengths.
    pub fn measures_cells(&self) -> bool {
        self.cell_table.is_some() || self.force_table.is_some()
    }

    /// Amplifies bins that hold too little of `unit` erg/s for the fixed point of the tallies.
    pub fn set_gains(&mut self, surface: &Surface, unit: f64) {
        let gains = |bins: &Bins| {
            let gain = |bin: usize| (FAINTEST_BIN * unit / surface.scale_between(bins.edges(bin))).max(1.0);
            if (0..bins.count).any(|bin| gain(bin) > 1.0) {
                (0..bins.count).map(gain).collect()
            } else {
                Vec::new()
            }
        };
        self.gains = [gains(&self.window), self.camera.map_or(Vec::new(), |camera| gains(&camera.channels))];
    }

    /// Whether the reddest bin may need a gain, if packets start in the window or are `bolometric`.
    pub fn needs_gains(window: &Bins, surface: &Surface, bolometric: bool) -> bool {
        let star = &surface.spectrum;
        let launched = if bolometric { star.total() } else { star.between([window.min, window.max]) };
        surface.scale_between(window.edges(window.count - 1)) < 10.0 * FAINTEST_BIN * launched
    }

    #[inline]
    pub fn gain(&self, bin: usize) -> f64 {
        self.gains[0].get(bin).copied().unwrap_or(1.0)
    }

    #[inline]
    pub fn channel_gain(&self, channel: usize) -> f64 {
        self.gains[1].get(channel).copied().unwrap_or(1.0)
    }
}
