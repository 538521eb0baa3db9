//! Importance sampling of the impact parameters of a spectrum's rays.
//!
//! Most cover the star and rings around it evenly. In a wind without spherical symmetry, the others go
//! towards the gas that emits, however small it is. Each ray stands for the inverse of the density of both
//! kinds together (the balance heuristic of Veach & Guibas 1995), so the choice changes the noise and
//! nothing else. So does every constant here.

use std::f64::consts::{PI, TAU};

use glam::DVec3;

use crate::model::Symmetry;
use crate::transport::{Strata, Transport, View};

/// The fraction of the evenly placed rays that end on the star.
const FRACTION_ON_STAR: f64 = 0.35;
/// The others are even in the logarithm of their distance from the limb plus this, in radii of the star.
const LIMB_SCALE: f64 = 0.05;
/// The gas that emits is covered by this many balls, each of which reaches to so many others.
const BALLS: usize = 256;
const NEIGHBOURS: usize = 5;
/// The rays towards those balls over the evenly placed ones, if the wind is far brighter than the star.
const MOST_BIASED_RATIO: f64 = 1.0;

pub(super) struct Sky {
    inner_radius: f64,
    outer_radius: f64,
    /// The centre and the radius of each ball.
    balls: Vec<(DVec3, f64)>,
    biased_ratio: f64,
}

/// The rays of one batch in one direction, or in all.
pub(super) struct RayPattern<'a> {
    sky: &'a Sky,
    even: f64,
    on_star: f64,
    biased: f64,
    shift: f64,
}

/// Where a ray crosses the sky.
pub(super) struct SkyPoint {
    /// Towards the west and the north.
    pub sky: [f64; 2],
    /// The area that it stands for.
    pub area: f64,
    /// The factor on that for direct starlight, which the even rays alone bring with less noise.
    pub starlight: f64,
}

impl Sky {
    pub fn new(transport: &Transport) -> Self {
        let grid = &transport.medium.grid;
        let count = if grid.wind.symmetry() == Symmetry::Spherical { 0 } else { BALLS };
        let (centres, fraction) = transport.emitting_positions(count);
        let ball = |centre: &DVec3| {
            let mut distances: Vec<f64> = centres.iter().map(|other| other.distance(*centre)).collect();
            let nearest = NEIGHBOURS.min(distances.len() - 1);
            (*centre, distances.select_nth_unstable_by(nearest, f64::total_cmp).1.max(1e-6))
        };
        Self {
            inner_radius: transport.medium.inner_radius,
            outer_radius: grid.outer_radius,
            balls: centres.iter().map(ball).collect(),
            biased_ratio: if centres.is_empty() { 0.0 } else { MOST_BIASED_RATIO * fraction },
        }
    }

    /// A pattern of `even` rays and those that are biased towards the gas. `shift` is uniform in (0, 1).
    pub fn pattern(&self, even: u64, shift: f64) -> RayPattern<'_> {
        let even = even as f64;
        let (on_star, biased) = ((FRACTION_ON_STAR * even).ceil(), (self.biased_ratio * even).round());
        RayPattern { sky: self, even, on_star, biased, shift }
    }
}

impl RayPattern<'_> {
    pub fn rays(&self) -> u64 {
        (self.even + self.biased) as u64
    }

    /// The step from one even ray beside the star to the next.
    fn step(&self) -> f64 {
        let Sky { inner_radius, outer_radius, .. } = *self.sky;
        ((outer_radius - inner_radius) / (LIMB_SCALE * inner_radius)).ln_1p() / (self.even - self.on_star)
    }

    /// The place of ray `index`, unless it misses the wind.
    pub fn place(&self, index: u64, strata: &Strata, view: &View) -> Option<SkyPoint> {
        let Sky { inner_radius, outer_radius, ref balls, .. } = *self.sky;
        let place = index as f64 + if index.is_multiple_of(2) { self.shift } else { 1.0 - self.shift };
        let (scale, (sin, cos)) = (LIMB_SCALE * inner_radius, (TAU * strata.mu).sin_cos());
        let projected = |centre: DVec3| [centre.dot(view.west), centre.dot(view.north)];
        let (centre, radius) = if place < self.on_star {
            ([0.0; 2], inner_radius * (1.0 - place / self.on_star).sqrt())
        } else if place < self.even {
            ([0.0; 2], inner_radius + scale * (self.step() * (place - self.on_star)).exp_m1())
        } else {
            let ball = ((place - self.even) / self.biased * balls.len() as f64) as usize;
            let (centre, radius) = balls[ball.min(balls.len() - 1)];
            (projected(centre), radius * strata.taus[1].sqrt())
        };
        let sky = [centre[0] + radius * cos, centre[1] + radius * sin];
        let impact = (sky[0] * sky[0] + sky[1] * sky[1]).sqrt();
        let mut density = match impact < inner_radius {
            true => self.on_star / (PI * inner_radius * inner_radius),
            false => (TAU * impact * (impact - inner_radius + scale) * self.step()).recip(),
        };
        let even_density = density;
        for &(centre, radius) in balls.iter().filter(|_| self.biased > 0.0) {
            let [west, north] = projected(centre);
            if (sky[0] - west).powi(2) + (sky[1] - north).powi(2) <= radius * radius {
                density += self.biased / (balls.len() as f64 * PI * radius * radius);
            }
        }
        let starlight = if place < self.even { density / even_density } else { 0.0 };
        (impact < outer_radius).then(|| SkyPoint { sky, area: density.recip(), starlight })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transport::{Seed, Sequence, uniform};

    #[test]
    fn the_areas_of_the_rays_add_up_to_that_of_a_small_disc_which_biasing_finds_far_more_often() {
        let (view, centre) = (View::new(1.0, 0.4), DVec3::new(3.0, -9.0, 2.0));
        let balls = vec![(centre, 0.15), (centre + 0.05, 0.1), (DVec3::X * 2.0, 1.5)];
        let (sky, mut rng) =
            (Sky { inner_radius: 1.0, outer_radius: 20.0, balls, biased_ratio: 0.5 }, Seed::new(1).stream());
        let (mut small, mut whole, batches) = (0.0, 0.0, 400);
        for _ in 0..batches {
            let (pattern, sequence) = (sky.pattern(128, uniform(&mut rng)), Sequence::new(&mut rng));
            for SkyPoint { sky: [west, north], area, .. } in
                (0..pattern.rays()).filter_map(|ray| pattern.place(ray, &sequence.at(ray), &view))
            {
                let inside = (west - centre.dot(view.west)).hypot(north - centre.dot(view.north)) < 0.1;
                (small, whole) = (small + if inside { area } else { 0.0 }, whole + area);
            }
        }
        // Even rays alone would hit the small disc about once, and biased ones do so 14,000 times.
        assert!((small / f64::from(batches) / (PI * 0.01) - 1.0).abs() < 0.03, "{small}");
        assert!((whole / f64::from(batches) / (PI * 400.0) - 1.0).abs() < 0.003, "{whole}");
    }
}
