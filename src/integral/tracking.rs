//! Takes a ray through the continuum of any wind without a bias, by ratio tracking (Novák, Selle &
//! Jarosz 2014).
//!
//! Samples lie along the ray at random, with a rate μ per length that is above the extinction χ of every
//! wavelength that is still transmitted. At each, gas of emissivity η adds η/μ times the transmission to
//! the intensity, and then takes the fraction χ/μ off the transmission. On average that is the formal
//! solution, whatever the gas does between the samples. An opaque isothermal body gives exactly η/χ.
//!
//! The rate comes from the grid's bounds on the density, so no clump or edge can be stepped over.
//! Every constant here changes only the noise and the cost.

use rand_pcg::Pcg64Mcg;

use crate::grid::{Block, GO_ON, Partition, Ray, Traversal, with_partition};
use crate::transport::{BASE_HEIGHT, Medium, exponential, uniform};
use crate::units::frames::ComovingFrequency;

/// The samples for each unit of optical depth.
const SAMPLES_PER_TAU: f64 = 6.0;
/// However thin the gas is, it gets this many samples along a length equal to its height above the star.
const SAMPLES_PER_HEIGHT: f64 = 5.0;
/// A block or a cell is cut further if its bounds ask for more samples than this.
const MOST_SAMPLES: f64 = 6.0;
/// A wavelength whose transmission is below this plays Russian roulette, after every so many samples.
const ROULETTE_TRANSMISSION: f32 = 1e-4;
const SAMPLES_PER_ROULETTE: u32 = 8;
/// Covers the change of the opacity with the Doppler shift, between two places where it is evaluated.
const OPACITY_MARGIN: f64 = 1.05;
/// No part of a cell is shorter than this many stellar radii.
const SHORTEST: f64 = 1e-12;

/// A ray that is on its way from the observer into the wind. Distances count from its inner end.
pub(super) trait TrackedRay {
    fn wavelengths(&self) -> &[f64];

    fn transmission(&mut self) -> &mut [f32];

    /// The greatest opacity per gram of a cell at a distance, over the wavelengths that still get through.
    fn greatest_opacity(&mut self, cell: usize, distance: f64) -> f64;

    /// Takes the ray to a point, and through the gas there as if it filled the length `path`.
    fn meet(&mut self, distance: f64, path: f64);
}

struct RatioTracking<'a, T> {
    medium: &'a Medium,
    tracked: &'a mut T,
    /// From the outer end of the ray.
    inward: Ray,
    length: f64,
    fineness: f64,
    /// The stellar radius times the greatest Doppler factor.
    scale: f64,
    /// The comoving frequencies between which the ray still transmits.
    band: [ComovingFrequency; 2],
    /// The last density class, and the bound on its opacity per gram.
    cached: (usize, f64),
    /// The expected number of samples that is left before the next.
    left: f64,
    samples: u32,
    rng: &'a mut Pcg64Mcg,
}

/// Takes `tracked` along a ray from its outer end, until it ends or nothing gets through. It gets
/// `fineness` times the usual samples.
pub(super) fn track(
    medium: &Medium,
    (ray, length): (&Ray, f64),
    fineness: f64,
    tracked: &mut impl TrackedRay,
    rng: &mut Pcg64Mcg,
) {
    let inward = Ray { origin: ray.at(length), direction: -ray.direction };
    let mut tracking = RatioTracking {
        medium,
        tracked,
        inward,
        length,
        fineness,
        scale: medium.grid.wind.star_radius() * (1.0 + medium.grid.max_speed),
        band: [ComovingFrequency(0.0); 2],
        cached: (usize::MAX, 0.0),
        left: exponential(rng),
        samples: 0,
        rng,
    };
    if tracking.narrow_band().is_continue() {
        let _ = with_partition!(medium.grid, cells => {
            cells.roots(&inward, 0.0, length, |leg, root| tracking.block(cells, leg, root))
        });
    }
}

impl<T: TrackedRay> RatioTracking<'_, T> {
    /// Ends the wavelengths that lose the roulette, and the ray if none is left.
    fn narrow_band(&mut self) -> Traversal {
        let (draw, transmission) =
            (uniform(self.rng) as f32 * ROULETTE_TRANSMISSION, self.tracked.transmission());
        for transmitted in
            transmission.iter_mut().filter(|transmitted| transmitted.abs() < ROULETTE_TRANSMISSION)
        {
            *transmitted =
                if transmitted.abs() > draw { ROULETTE_TRANSMISSION.copysign(*transmitted) } else { 0.0 };
        }
        let passes = |transmitted: &f32| *transmitted != 0.0;
        let (Some(blue), Some(red)) =
            (transmission.iter().position(passes), transmission.iter().rposition(passes))
        else {
            return Traversal::Break(());
        };
        let (wavelengths, speed) = (self.tracked.wavelengths(), self.medium.grid.max_speed);
        self.band = [(1.0 - speed) / wavelengths[red], (1.0 + speed) / wavelengths[blue]]
            .map(ComovingFrequency::from_wavenumber);
        self.cached.0 = usize::MAX;
        GO_ON
    }

    fn block<P: Partition>(&mut self, cells: &P, leg: &P::Leg, block: &Block) -> Traversal {
        let Medium { grid, plasma, .. } = self.medium;
        let max_density = grid.majorant.lowered(cells.max_density(block), &self.inward, block);
        if max_density == 0.0 {
            return GO_ON;
        }
        let density_class = plasma.density_class(max_density);
        if density_class != self.cached.0 {
            self.cached = (density_class, plasma.continuum_majorant(density_class, self.band));
        }
        let height = (self.inward.squared_radii(block)[0].sqrt() - 1.0).max(0.0) + BASE_HEIGHT;
        let (least_rate, length) = (SAMPLES_PER_HEIGHT / height, block.end - block.start);
        let rate = least_rate.max(SAMPLES_PER_TAU * self.cached.1 * max_density * self.scale);
        if rate * length <= MOST_SAMPLES {
            self.advance([block.start, block.end], rate)
        } else if !cells.is_leaf(block) {
            cells.children(leg, block, |child| self.block(cells, leg, child))
        } else if least_rate * length > MOST_SAMPLES {
            let middle = block.start.midpoint(block.end);
            self.block(cells, leg, &Block { end: middle, ..*block })?;
            self.block(cells, leg, &Block { start: middle, ..*block })
        } else {
            self.cells(block, max_density, least_rate)
        }
    }

    /// Goes through a block from one model cell to the next, with the bounds of each.
    fn cells(&mut self, block: &Block, max_density: f64, least_rate: f64) -> Traversal {
        let (Medium { grid, plasma, .. }, mut start) = (self.medium, block.start);
        while start < block.end {
            let passage = self.medium.passage(&self.inward, start, block.end - start);
            let end = block.end.min(start + passage.length);
            if let Some(cell) = passage.cell.filter(|cell| grid.wind.density(*cell) > 0.0) {
                let max_density = passage.max_density.min(max_density);
                let bound = plasma.cell_majorant(cell, self.band) * max_density * self.scale;
                let rate = least_rate.max(SAMPLES_PER_TAU * bound);
                if rate * (end - start) <= MOST_SAMPLES {
                    self.advance([start, end], rate)?;
                } else {
                    self.thick_cell(cell, [start, end], max_density, least_rate)?;
                }
            }
            start = end;
        }
        GO_ON
    }

    /// In a thick cell the rate follows the wavelengths that are left, since the most opaque end first.
    fn thick_cell(
        &mut self,
        cell: usize,
        [mut start, end]: [f64; 2],
        max_density: f64,
        least_rate: f64,
    ) -> Traversal {
        let rate_at = |tracking: &mut Self, distance: f64| {
            let density = tracking.medium.grid.matter(tracking.inward.at(distance)).map_or(0.0, |gas| gas.1);
            let opacity = tracking.tracked.greatest_opacity(cell, tracking.length - distance);
            let bound = max_density.max(SAMPLES_PER_TAU * density.min(max_density));
            least_rate.max(OPACITY_MARGIN * opacity * bound * tracking.scale)
        };
        while start < end {
            let first = rate_at(self, start);
            let mut length = (2.0 * MOST_SAMPLES / first).max(SHORTEST * (1.0 + start)).min(end - start);
            let mut last = rate_at(self, start + length);
            // The Doppler shift may take a wavelength across an edge.
            while last * length > 8.0 * MOST_SAMPLES && length > 2.0 * SHORTEST * (1.0 + start) {
                length *= 0.5;
                last = rate_at(self, start + length);
            }
            self.advance([start, start + length], first.max(last))?;
            start = if length == end - start { end } else { start + length };
        }
        GO_ON
    }

    /// Meets the samples between two distances from the outer end.
    #[inline]
    fn advance(&mut self, [start, end]: [f64; 2], rate: f64) -> Traversal {
        let (expected, path) = (self.fineness * rate * (end - start), (self.fineness * rate).recip());
        while self.left < expected {
            self.tracked.meet(self.length - (start + self.left * path), path);
            (self.left, self.samples) = (self.left + exponential(self.rng), self.samples + 1);
            if self.samples.is_multiple_of(SAMPLES_PER_ROULETTE) {
                self.narrow_band()?;
            }
        }
        self.left -= expected;
        GO_ON
    }
}
