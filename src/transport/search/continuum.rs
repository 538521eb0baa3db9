//! Finds continuum interactions by delta tracking (Woodcock et al. 1965).
//!
//! A packet flies through each block as if it had the block's greatest opacity, the majorant. Every
//! collision in that medium is a candidate. It is real with the ratio of the true opacity to the majorant,
//! and otherwise null. So no optical depth is summed cell by cell, and the density may vary freely inside a
//! cell. Where the majorant of a block proves far too high, as beside an ionisation front, the flight goes
//! on with those of single model cells. The constants change only the cost.

use std::ops::ControlFlow;

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::sobolev::Flight;
use crate::grid::{Block, Bounds, GO_ON, Partition, Traversal, with_partition};
use crate::plasma::Plasma;
use crate::transport::medium::{Medium, Walk};
use crate::transport::random::exponential;
use crate::units::frames::{ComovingFrequency, Doppler};

/// A block is not cut further once its majorant optical depth is below this.
const THIN_TAU: f64 = 0.4;
/// Above this opacity in cm²/g, electrons cannot be the cause, and a more local bound may be far lower.
const ABSORBING: f64 = 1.0;
/// So it may in a leaf that could have this optical depth, whatever the opacity.
const OPAQUE_TAU: f64 = 100.0;
/// A bound is given up for a more local one after this many null collisions.
const MOST_NULL_COLLISIONS: usize = 3;
/// Covers the difference in v/c between a velocity law and its shells.
const SPEED_MARGIN: f64 = 1e-6;

/// A candidate collision, before the velocity is looked up. In a clumpy wind most need none.
pub struct Candidate {
    /// A bound on the probability that it is real.
    pub max_probability: f64,
    distance: f64,
    cell: usize,
    density: f64,
    /// The bounds on the opacity per gram and on the extinction.
    opacity: f64,
    majorant: f64,
}

/// A candidate collision in the comoving frame.
pub struct Collision {
    pub distance: f64,
    pub cell: usize,
    pub velocity: DVec3,
    /// The probability that it is an electron scattering.
    pub scattering: f64,
    /// A bound on the probability that it is real. Absorption is costly, and few draws need it.
    pub max_probability: f64,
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

    /// The probability of any interaction, less that for electrons where the gas does not absorb.
    pub fn beyond_grey(&self, plasma: &Plasma) -> f64 {
        (plasma.continuum(self.cell, self.frequency).total() - plasma.electron_opacity(self.cell))
            * self.scale
    }
}

struct DeltaTracking<'a> {
    medium: &'a Medium,
    flight: &'a Flight,
    left: f64,
    /// The stellar radius times the greatest Doppler factor.
    scale: f64,
    /// The last density class, and the bound on its opacity per gram.
    cached: (usize, f64),
    /// How many more null collisions the majorants of blocks may have in absorbing gas.
    null_budget: usize,
    rng: &'a mut Pcg64Mcg,
    meet: &'a mut dyn FnMut(&Candidate, &mut Pcg64Mcg) -> Traversal,
}

impl Medium {
    #[inline]
    pub fn collision(&self, flight: &Flight, candidate: &Candidate) -> Collision {
        let (Self { grid, plasma, .. }, ray) = (self, &flight.ray);
        let Candidate { distance, cell, density, opacity, majorant, .. } = *candidate;
        let velocity = grid.velocity(ray.at(distance));
        let doppler = Doppler::new(ray.direction, velocity);
        let (scale, frequency) =
            (density * doppler.0 * grid.wind.star_radius() / majorant, flight.frequency.comoving(doppler));
        let scattering = plasma.scattering_opacity(cell, frequency) * scale;
        let max_probability = if plasma.has_absorption() { opacity * scale } else { scattering };
        Collision { distance, cell, velocity, scattering, max_probability, frequency, scale }
    }

    /// Offers candidate collisions to `meet` in order. `draw` in (0, 1) sets the first optical depth.
    #[inline]
    pub fn candidates(
        &self,
        flight: &Flight,
        draw: f64,
        rng: &mut Pcg64Mcg,
        meet: &mut dyn FnMut(&Candidate, &mut Pcg64Mcg) -> Traversal,
    ) {
        if !self.plasma.has_continuum() {
            return;
        }
        let scale = self.grid.wind.star_radius() * (1.0 + self.grid.max_speed);
        let (left, cached, null_budget) = (-draw.ln(), (usize::MAX, 0.0), MOST_NULL_COLLISIONS);
        let mut tracking =
            DeltaTracking { medium: self, flight, left, scale, cached, null_budget, rng, meet };
        let _ = with_partition!(self.grid, cells => {
            cells.roots(&flight.ray, 0.0, flight.length, |leg, root| tracking.block(cells, leg, root))
        });
    }
}

impl DeltaTracking<'_> {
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
        let density_class = plasma.density_class(max_density);
        if density_class != self.cached.0 {
            self.cached = (density_class, plasma.continuum_majorant(density_class, self.band()));
        }
        if self.cached.1 * column <= THIN_TAU || self.cached.1 <= ABSORBING || !plasma.has_absorption() {
            return self.cached.1;
        }
        // Most flights in absorbing gas end in their first leaf.
        if block.start == 0.0 && !is_leaf {
            return self.cached.1;
        }
        let radii = self.flight.ray.squared_radii(block);
        let local = plasma.zones.majorant(plasma, radii, if is_leaf { usize::MAX } else { 2 }, self.band());
        self.cached.1.min(local.unwrap_or(f64::INFINITY))
    }

    fn block<P: Partition>(&mut self, cells: &P, leg: &P::Leg, block: &Block) -> Traversal {
        let (density_bound, ray) = (&self.medium.grid.majorant, &self.flight.ray);
        let max_density = density_bound.lowered(cells.max_density(block), ray, block);
        let (is_leaf, length) = (cells.is_leaf(block), block.end - block.start);
        let opacity = self.opacity(block, max_density, max_density * self.scale * length, is_leaf);
        // A bound on the extinction per stellar radius, in the observer's frame.
        let majorant = opacity * max_density * self.scale;
        if !is_leaf && (majorant * length > THIN_TAU || self.medium.walk == Walk::Plain) {
            return cells.children(leg, block, |child| self.block(cells, leg, child));
        }
        if majorant * length > THIN_TAU && density_bound.at(ray.squared_radii(block)[1]) < 0.5 * max_density {
            let middle = block.start.midpoint(block.end);
            if middle > block.start && middle < block.end {
                self.block(cells, leg, &Block { end: middle, ..*block })?;
                return self.block(cells, leg, &Block { start: middle, ..*block });
            }
        }
        let is_absorbing = opacity > ABSORBING && self.medium.plasma.has_absorption();
        if majorant * length > if is_absorbing { THIN_TAU } else { OPAQUE_TAU } {
            return self.absorbing(cells, leg, *block, opacity, max_density);
        }
        self.offer(&mut { block.start }, block.end, opacity, majorant, usize::MAX).map_continue(drop)
    }

    /// Offers the candidates from `distance` on, up to `end` or until `budget` of them were null. Returns what
    /// is left of that.
    #[inline]
    fn offer(
        &mut self,
        distance: &mut f64,
        end: f64,
        opacity: f64,
        majorant: f64,
        mut budget: usize,
    ) -> ControlFlow<(), usize> {
        while majorant * (end - *distance) > self.left {
            if budget == 0 {
                return ControlFlow::Continue(0);
            }
            *distance += self.left / majorant;
            self.test(*distance, opacity, majorant)?;
            (self.left, budget) = (exponential(self.rng), budget - 1);
        }
        self.left -= majorant * (end - *distance);
        *distance = end;
        ControlFlow::Continue(budget)
    }

    /// A leaf whose bounds may be loose. The optical depth that is left has no memory, so a change of bound
    /// on the way changes nothing but the cost.
    fn absorbing<P: Partition>(
        &mut self,
        cells: &P,
        leg: &P::Leg,
        mut rest: Block,
        opacity: f64,
        max_density: f64,
    ) -> Traversal {
        let (Medium { grid, plasma, walk, .. }, majorant) = (self.medium, opacity * max_density * self.scale);
        self.null_budget = self.offer(&mut rest.start, rest.end, opacity, majorant, self.null_budget)?;
        let mut limit = rest.end - rest.start;
        while *walk == Walk::Fast
            && majorant * (rest.end - rest.start) > MOST_NULL_COLLISIONS as f64
            && let Some(passage) = grid.passage(&self.flight.ray, rest.start, limit)
        {
            // Cells that are thinner than the way between candidates cost more than those.
            if passage.length < limit && majorant * passage.length < 1.0 {
                self.offer(&mut rest.start, rest.end, opacity, majorant, MOST_NULL_COLLISIONS)?;
                continue;
            }
            let part = Block { end: rest.end.min(rest.start + passage.length), ..rest };
            let Bounds { low, high, .. } = cells.bounds(leg, &part);
            let band = [high + SPEED_MARGIN, low - SPEED_MARGIN].map(|speed| {
                self.flight.frequency.comoving(Doppler(1.0 - speed.max(-grid.max_speed).min(grid.max_speed)))
            });
            let filled = passage.cell.filter(|cell| grid.wind.density(*cell) > 0.0);
            let local = filled.map_or(0.0, |cell| plasma.cell_majorant(cell, band).min(opacity));
            let majorant = local * passage.max_density.min(max_density) * self.scale;
            self.offer(&mut rest.start, part.end, local, majorant, MOST_NULL_COLLISIONS)?;
            // A shorter step spans fewer frequencies, and may leave an edge out.
            limit = if rest.start < part.end { 0.25 * (part.end - rest.start) } else { 2.0 * limit };
        }
        self.offer(&mut rest.start, rest.end, opacity, majorant, usize::MAX).map_continue(drop)
    }

    fn test(&mut self, distance: f64, opacity: f64, majorant: f64) -> Traversal {
        let Some((cell, density)) = self.medium.grid.matter(self.flight.ray.at(distance)) else {
            return GO_ON;
        };
        let max_probability = opacity * density * self.scale / majorant;
        (self.meet)(&Candidate { max_probability, distance, cell, density, opacity, majorant }, self.rng)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::grid::Grid;
    use crate::grid::tests::{OUTER, built, rays};
    use crate::model::{Gas, Model, Star};
    use crate::plasma::{Composition, Physics};
    use crate::transport::Surface;
    use crate::transport::random::{Seed, uniform};
    use crate::units::Units;
    use crate::units::frames::ObserverFrequency;

    #[test]
    fn beside_opaque_cells_and_edges_few_candidates_sum_to_the_optical_depth() {
        // Ionised hydrogen, with a neutral cloud at every radius whose Lyman continuum is 10⁶ times as opaque.
        let gas = |x: [f64; 3]| {
            let temperature = if x[2] > 0.6 * DVec3::from(x).length() { 3000.0 } else { 25_000.0 };
            let velocity = x.map(|x| (500.0 * x).km_per_s());
            Gas::new((1e-13 * (2.0 + (2.0 * x[0]).sin())).g_per_cm3(), temperature.kelvin(), velocity)
        };
        let model =
            Model::from_fn(Star::new(1e12.cm(), 3e4.kelvin()), OUTER.rstar(), gas).resolution([12, 10, 12]);
        let (grid, physics) = (built(&model, &Grid::regular(16)), Physics::default());
        let plasma =
            Plasma::new(&grid.wind, model.star(), &Composition::new([("H", 1.0)]), &physics, &[]).unwrap();
        let surface = Arc::new(Surface::new(model.star(), &grid.wind).unwrap());
        let medium = Medium::new(grid.clone(), Arc::new(plasma), surface, &physics, Walk::Fast);
        let (mut rng, mut pulls, mut offered) = (Seed::new(3).stream(), Vec::new(), 0);
        // One wavelength is blueward of the edge, and the other within reach of the Doppler shifts.
        for (ray, wavelength) in rays(40).into_iter().rev().take(40).zip([900.0, 915.0].into_iter().cycle()) {
            let (length, frequency) =
                (ray.distance_to_edge([1.0, OUTER]).0, ObserverFrequency::from_angstroms(wavelength));
            let extinction = |step: i32| {
                let position = ray.at(length * (f64::from(step) + 0.5) / 4000.0);
                let (cell, density) = grid.matter(position).unwrap();
                let doppler = Doppler::new(ray.direction, grid.velocity(position));
                medium.plasma.continuum(cell, frequency.comoving(doppler)).total() * density * doppler.0
            };
            let tau = (0..4000).map(extinction).sum::<f64>() * length * 1e12 / 4000.0;
            if tau > 10.0 {
                continue;
            }
            let (flight, mut sum) = (Flight { ray, frequency, length, departed: None }, 0.0);
            for _ in 0..500 {
                medium.candidates(&flight, uniform(&mut rng), &mut rng, &mut |candidate, _| {
                    let collision = medium.collision(&flight, candidate);
                    assert!(collision.max_probability <= candidate.max_probability);
                    let probability =
                        collision.scattering + collision.absorption(&medium.plasma).iter().sum::<f64>();
                    assert!(probability <= collision.max_probability && collision.max_probability <= 1.0);
                    (sum, offered) = (sum + probability, offered + 1);
                    GO_ON
                });
            }
            // No probability exceeds 1, so the variance is at most that of a count, even if no candidate
            // came.
            pulls.push((sum - 500.0 * tau) / (500.0 * tau).sqrt());
        }
        let count = pulls.len() as f64;
        assert!(count > 25.0 && f64::from(offered) < 30.0 * 500.0 * count, "{offered} in {count}");
        assert!(pulls.iter().all(|pull| pull.abs() < 4.0), "{pulls:?}");
        assert!(pulls.iter().sum::<f64>().abs() < 3.5 * count.sqrt(), "{pulls:?}");
    }
}
