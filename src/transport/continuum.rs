//! Finds continuum interactions by delta tracking (Woodcock et al. 1965).
//!
//! A packet flies through each block as if it had the block's greatest opacity. Every collision in
//! that medium is a candidate, and it is real with the ratio of the true opacity to the majorant.
//! So no depth is ever summed cell by cell, and the density may vary freely inside a cell.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::medium::{Medium, Walk, with_partition};
use super::random::exponential;
use super::resonances::Flight;
use crate::grid::{Block, Flow, GO_ON, Partition};
use crate::plasma::Continuum;
use crate::units::frames::Doppler;

/// A block is not cut further once its majorant depth is below this.
const THIN: f64 = 0.4;

/// A candidate collision.
#[derive(Clone, Copy)]
pub(super) struct Collision {
    pub distance: f64,
    pub cell: usize,
    pub velocity: DVec3,
    /// The probability that it is real, for each process.
    pub shares: Continuum,
}

impl Collision {
    #[inline]
    pub fn probability(&self) -> f64 {
        self.shares.electron + self.shares.bound_free + self.shares.free_free
    }
}

struct Tracking<'a> {
    medium: &'a Medium,
    flight: &'a Flight,
    left: f64,
    /// The last density tier, and its majorant per stellar radius and unit of density.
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
        let mut tracking =
            Tracking { medium: self, flight, left: -draw.ln(), known: (usize::MAX, 0.0), rng, meet };
        let _ = with_partition!(self.grid, cells => {
            cells.roots(&flight.ray, 0.0, flight.length, |leg, root| tracking.block(cells, leg, root))
        });
    }
}

impl Tracking<'_> {
    /// A bound on the extinction per stellar radius, in the observer's frame.
    #[inline]
    fn majorant(&mut self, max_density: f64) -> f64 {
        let Medium { grid, plasma, .. } = self.medium;
        let tier = plasma.tier(max_density);
        if tier != self.known.0 {
            let [low, high] = [-1.0, 1.0].map(|sign| Doppler(1.0 + sign * grid.max_speed));
            let frequency = self.flight.frequency;
            let opacity = plasma.continuum_majorant(tier, frequency.comoving(low), frequency.comoving(high));
            self.known = (tier, opacity * high.0 * grid.wind.star_radius());
        }
        self.known.1 * max_density
    }

    fn block<P: Partition>(&mut self, cells: &P, leg: &P::Leg, block: &Block) -> Flow {
        let majorant = self.majorant(cells.max_density(block));
        let thin = majorant * (block.end - block.start) <= THIN && self.medium.walk == Walk::Fast;
        if !thin && !cells.is_leaf(block) {
            return cells.children(leg, block, |child| self.block(cells, leg, child));
        }
        let mut distance = block.start;
        while majorant * (block.end - distance) > self.left {
            distance += self.left / majorant;
            self.test(distance, majorant)?;
            self.left = exponential(self.rng);
        }
        self.left -= majorant * (block.end - distance);
        GO_ON
    }

    fn test(&mut self, distance: f64, majorant: f64) -> Flow {
        let (Medium { grid, plasma, .. }, ray) = (self.medium, &self.flight.ray);
        let position = ray.at(distance);
        let Some((cell, density)) = grid.matter(position) else { return GO_ON };
        let velocity = grid.velocity(position);
        let doppler = Doppler::new(ray.direction, velocity);
        let Continuum { electron, bound_free, free_free } =
            plasma.continuum(cell, self.flight.frequency.comoving(doppler));
        let scale = density * doppler.0 * grid.wind.star_radius() / majorant;
        let shares = Continuum {
            electron: electron * scale,
            bound_free: bound_free * scale,
            free_free: free_free * scale,
        };
        (self.meet)(&Collision { distance, cell, velocity, shares }, self.rng)
    }
}
