//! Bins in wavelength, and in direction.

use std::f64::consts::TAU;

use glam::DVec3;
use serde::{Deserialize, Serialize};

/// How the bins of a spectrum are spaced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Spacing {
    /// Equal steps in wavelength.
    #[default]
    Linear,
    /// Equal steps in the logarithm of wavelength, and so in velocity.
    Log,
}

/// The patch of a direction, among `bands` in cos θ from −1 upward and `sectors` in φ, which run fastest.
pub fn direction_patch(direction: DVec3, [bands, sectors]: [usize; 2]) -> usize {
    let band = (0.5 * (direction.z + 1.0) * bands as f64) as usize;
    let sector = ((direction.y.atan2(direction.x) / TAU).rem_euclid(1.0) * sectors as f64) as usize;
    band.min(bands - 1) * sectors + sector.min(sectors - 1)
}

/// Adjacent bins between two vacuum wavelengths in Å.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bins {
    pub min: f64,
    pub max: f64,
    pub count: usize,
    pub spacing: Spacing,
    per_unit: f64,
}

impl Bins {
    pub fn new(min: f64, max: f64, count: usize, spacing: Spacing) -> Self {
        let span = if spacing == Spacing::Log { (max / min).ln() } else { max - min };
        Self { min, max, count, spacing, per_unit: count as f64 / span }
    }

    /// The wavelength `steps` bins above the lowest edge.
    pub fn at(&self, steps: f64) -> f64 {
        let fraction = steps / self.count as f64;
        match self.spacing {
            _ if fraction == 1.0 => self.max,
            Spacing::Linear => self.min + (self.max - self.min) * fraction,
            Spacing::Log => self.min * (self.max / self.min).powf(fraction),
        }
    }

    pub fn edges(&self, bin: usize) -> [f64; 2] {
        [self.at(bin as f64), self.at(bin as f64 + 1.0)]
    }

    pub fn centre(&self, bin: usize) -> f64 {
        self.at(bin as f64 + 0.5)
    }

    pub fn width(&self, bin: usize) -> f64 {
        let [low, high] = self.edges(bin);
        high - low
    }

    /// The inverse of [`Self::at`], also outside the bins.
    #[inline]
    pub fn steps_to(&self, wavelength: f64) -> f64 {
        let past =
            if self.spacing == Spacing::Log { (wavelength / self.min).ln() } else { wavelength - self.min };
        past * self.per_unit
    }

    /// Whether the bins are linear, and the first spans more than a factor of 2 in wavelength.
    pub fn has_wide_linear_bins(&self) -> bool {
        self.spacing == Spacing::Linear && self.at(1.0) > 2.0 * self.min
    }

    /// The bins per unit of ln λ.
    #[inline]
    pub fn resolution(&self, wavelength: f64) -> f64 {
        if self.spacing == Spacing::Log { self.per_unit } else { self.per_unit * wavelength }
    }

    #[inline]
    pub fn index(&self, wavelength: f64) -> Option<usize> {
        (self.min..self.max)
            .contains(&wavelength)
            .then(|| (self.steps_to(wavelength) as usize).min(self.count - 1))
    }
}
