//! Finds continuum interactions by delta tracking (Woodcock et al. 1965).
//!
//! A packet flies through each block as if it had the block's greatest opacity. Every collision in
//! that medium is a candidate, and it is real with the ratio of the true opacity to the majorant.
//! So no depth is ever summed cell by cell, and the density may vary freely inside a cell.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::medium::{Medium, Walk};
use super::random::exponential;
use super::resonances::Flight;
use crate::grid::{Block, Flow, GO_ON, Partition, with_partition};
use crate::plasma::Plasma;
use crate::units::frames::{ComovingFrequency, Doppler};

/// A block is not cut further once its majorant depth is below this.
const THIN: f64 = 0.4;
/// Above this opacity in cm²/g, electrons cannot be the cause, and a more local bound may be far lower.
const ABSORBING: f64 = 1.0;

/// A candidate collision.
pub(super) struct Collision {
    pub distance: f64,
    pub cell: usize,
    pub velocity: DVec3,
    /// The probability that it is an electron scattering.
    pub scattering: f64,
    /// A bound on the probability that it is real. Absorption is costly, and few draws need it.
    pub ceiling: f64,
    frequency: ComovingFrequency,
    /// Turns an opacity per gram into a probability.
    scale: f64,
}

impl Collision {
    /// The probabilities of bound-free and of free-free absorption.
    pub fn absorption(&self, plasma: &Plasma) -> [f64; 2] {
        let opacity = plasma.continuum(self.cell, self.frequency);
        [opacity.bound_free * self.scale, opacity.free_free * self.scale]
    }
}

struct Tracking<'a> {
    medium: &'a Medium,
    flight: &'a Flight,
    left: f64,
    /// The stellar radius times the greatest Doppler factor.
    scale: f64,
    /// The last density tier, and the bound on its opacity per gram.
    known: (usize, f64),
    rng: &'a mut Pcg64Mcg,
    meet: &'a mut dyn FnMut(&Collision, &mut Pcg64Mcg) -> Flow,
}

impl Medium {
    /// Offers candidate collisions to `meet` in order. `draw` in (0, 1) sets the first depth.
    #[inline]
    pub(super) fn collisions(
        &self,
        flight: &Flight,
        draw: f64,
        rng: &mut Pcg64Mcg,
        meet: &mut dyn FnMut(&Collision, &mut Pcg64Mcg) -> Flow,
    ) {
        if !self.plasma.has_continuum() {
            return;
        }
        let scale = self.grid.wind.star_radius() * (1.0 + self.grid.max_speed);
        let mut tracking =
            Tracking { medium: self, flight, left: -draw.ln(), scale, known: (usize::MAX, 0.0), rng, meet };
        let _ = with_partition!(self.grid, cells => {
            cells.roots(&flight.ray, 0.0, flight.length, |leg, root| tracking.block(cells, leg, root))
        });
    }
}

impl Tracking<'_> {
    /// The range of the packet's comoving frequency.
    #[inline]
    fn band(&self) -> [ComovingFrequency; 2] {
        [-1.0, 1.0]
            .map(|sign| self.flight.frequency.comoving(Doppler(1.0 + sign * self.medium.grid.max_speed)))
    }

    /// A bound on the opacity per gram in a block where `column` times it bounds the optical depth.
    #[inline]
    fn opacity(&mut self, block: &Block, max_density: f64, column: f64, is_leaf: bool) -> f64 {
        let plasma = &self.medium.plasma;
        let tier = plasma.tier(max_density);
        if tier != self.known.0 {
            let [low, high] = self.band();
            self.known = (tier, plasma.continuum_majorant(tier, low, high));
        }
        if self.known.1 * column <= THIN || self.known.1 <= ABSORBING || !plasma.has_absorption() {
            return self.known.1;
        }
        let (radii, [low, high]) = (self.flight.ray.squared_radii(block), self.band());
        let local = plasma.zone_majorant(radii, if is_leaf { usize::MAX } else { 2 }, low, high);
        self.known.1.min(local.unwrap_or(f64::INFINITY))
    }

    fn block<P: Partition>(&mut self, cells: &P, leg: &P::Leg, block: &Block) -> Flow {
        let (ceiling, ray) = (&self.medium.grid.ceiling, &self.flight.ray);
        let max_density = ceiling.lowered(cells.max_density(block), ray, block);
        let (is_leaf, length) = (cells.is_leaf(block), block.end - block.start);
        let opacity = self.opacity(block, max_density, max_density * self.scale * length, is_leaf);
        // A bound on the extinction per stellar radius, in the observer's frame.
        let majorant = opacity * max_density * self.scale;
        if !is_leaf && (majorant * length > THIN || self.medium.walk == Walk::Plain) {
            return cells.children(leg, block, |child| self.block(cells, leg, child));
        }
        if majorant * length > THIN && ceiling.at(ray.squared_radii(block)[1]) < 0.5 * max_density {
            let middle = block.start.midpoint(block.end);
            if middle > block.start && middle < block.end {
                self.block(cells, leg, &Block { end: middle, ..*block })?;
                return self.block(cells, leg, &Block { start: middle, ..*block });
            }
        }
        let mut distance = block.start;
        while majorant * (block.end - distance) > self.left {
            distance += self.left / majorant;
            self.test(distance, opacity, majorant)?;
            self.left = exponential(self.rng);
        }
        self.left -= majorant * (block.end - distance);
        GO_ON
    }

    fn test(&mut self, distance: f64, opacity: f64, majorant: f64) -> Flow {
        let (Medium { grid, plasma, .. }, ray) = (self.medium, &self.flight.ray);
        let position = ray.at(distance);
        let Some((cell, density)) = grid.matter(position) else { return GO_ON };
        let velocity = grid.velocity(position);
        let doppler = Doppler::new(ray.direction, velocity);
        let (scale, frequency) = (
            density * doppler.0 * grid.wind.star_radius() / majorant,
            self.flight.frequency.comoving(doppler),
        );
        let scattering = plasma.electron_opacity(cell) * scale;
        let ceiling = if plasma.has_absorption() { opacity * scale } else { scattering };
        (self.meet)(&Collision { distance, cell, velocity, scattering, ceiling, frequency, scale }, self.rng)
    }
}
