//! A model given at scattered points. Each point owns the space that is nearest to it.

use std::num::NonZero;

use glam::{DMat3, DVec3};
use kiddo::{ImmutableKdTree, SquaredEuclidean};

use super::cells::Cells;
use super::coordinates::{Coordinates, Patch};
use super::vacuum::speed_limit;
use crate::error::Result;

// These change the interpolated velocity, and so the result.

/// The fewest points that a scattered model may have.
const MIN_POINTS: usize = 16;
/// How many neighbours a velocity gradient is fitted to. More are tried if these lie in a plane.
const FITTED: usize = 16;
/// How many points are looked up for a velocity. The weight of the farthest is zero.
pub(super) const BLENDED: usize = 10;

/// Points in cm, with Cartesian velocities.
pub(crate) struct Points {
    pub positions: Vec<DVec3>,
    pub cells: Cells,
    gradients: Vec<DMat3>,
    /// The points in an order in which most lie close to the one before, which keeps them in the cache.
    pub(super) order: Vec<u32>,
    tree: ImmutableKdTree<f64, 3>,
}

impl Points {
    /// The points must all differ.
    pub fn new(positions: Vec<DVec3>, cells: Cells) -> Result<Self> {
        if positions.len() < MIN_POINTS {
            let count = positions.len();
            bail!("{count} scattered points are too few; give {MIN_POINTS} or more");
        }
        let mut points = Self::without_fits(positions, cells)?;
        points.fit();
        Ok(points)
    }

    fn without_fits(positions: Vec<DVec3>, cells: Cells) -> Result<Self> {
        let arrays: Vec<[f64; 3]> = positions.iter().map(|point| point.to_array()).collect();
        let tree = ImmutableKdTree::new_from_slice(&arrays)
            .map_err(|cause| input_error!("the points cannot be sorted into a k-d tree: {cause:?}"))?;
        let order = tree.iter().map(|entry| entry.0).collect();
        Ok(Self { positions, cells, gradients: Vec::new(), order, tree })
    }

    fn fit(&mut self) {
        let mut gradients = vec![DMat3::ZERO; self.positions.len()];
        self.order.iter().for_each(|&point| gradients[point as usize] = self.gradient(point as usize));
        self.gradients = gradients;
    }

    /// Gives each `void` point the linear fit at the nearest of the others, held constant far from it.
    pub fn fill(&mut self, void: &[bool]) -> Result<()> {
        let gas: Vec<u32> = (0..void.len() as u32).filter(|&point| !void[point as usize]).collect();
        let (positions, cells) =
            (gas.iter().map(|&it| self.positions[it as usize]).collect(), self.cells.pick(&gas));
        let limit = speed_limit(cells.velocity.iter().copied());
        let flow = Self::without_fits(positions, cells)?;
        for point in (0..void.len()).filter(|&point| void[point]) {
            let (x, nearest) = (self.positions[point], flow.nearest(self.positions[point]));
            let reach = flow.neighbours(flow.positions[nearest], FITTED).last().map_or(0.0, |it| it.1.sqrt());
            let offset = (x - flow.positions[nearest]).clamp_length_max(2.0 * reach);
            let fit = flow.cells.velocity[nearest] + flow.gradient(nearest) * offset;
            self.cells.velocity[point] = fit.clamp_length_max(limit);
        }
        self.fit();
        Ok(())
    }

    #[inline]
    pub fn nearest(&self, x: DVec3) -> usize {
        self.tree.query(&x.to_array()).nearest_one::<SquaredEuclidean<f64>>().execute().item as usize
    }

    /// The `count` points nearest to `x` with their squared distances, the nearest first.
    pub fn neighbours(&self, x: DVec3, count: usize) -> Vec<(usize, f64)> {
        let count = NonZero::new(count).unwrap_or(NonZero::<usize>::MIN);
        let found = self.tree.query(&x.to_array()).nearest_n::<SquaredEuclidean<f64>>(count).execute();
        found.into_iter().map(|it| (it.item as usize, it.distance)).collect()
    }

    /// The points within `reach` of `x`, in any order.
    pub(super) fn within(&self, x: DVec3, reach: f64) -> impl Iterator<Item = usize> + use<> {
        let place = x.to_array();
        let found =
            self.tree.query(&place).within::<SquaredEuclidean<f64>>(reach * reach).unsorted().execute();
        found.into_iter().map(|it| it.item as usize)
    }

    /// The least-squares velocity gradient at a point, with each neighbour weighted by 1/distance².
    fn gradient(&self, point: usize) -> DMat3 {
        let outer = |a: DVec3, b: DVec3| DMat3::from_cols(a * b.x, a * b.y, a * b.z);
        let (x, v) = (self.positions[point], self.cells.velocity[point]);
        let (mut spread, mut change) = (DMat3::ZERO, DMat3::ZERO);
        for count in [FITTED, 4 * FITTED, 16 * FITTED] {
            (spread, change) = (DMat3::ZERO, DMat3::ZERO);
            for (other, squared) in self.neighbours(x, count).into_iter().filter(|it| it.1 > 0.0) {
                let offset = self.positions[other] - x;
                let weighted = offset / (squared * count as f64);
                spread += outer(offset, weighted);
                change += outer(self.cells.velocity[other] - v, weighted);
            }
            // Neighbours spread evenly over directions give 1/27.
            if spread.determinant() > 1e-3 {
                return change * spread.inverse();
            }
        }
        // A direction in which there are no neighbours gets no gradient.
        change * (spread + DMat3::IDENTITY * 1e-3).inverse()
    }

    /// A modified Shepard blend of the linear fits at the nearest points.
    ///
    /// It passes through the points and is exact for a linear field. It is continuous because a
    /// point's weight reaches zero just as it stops being one of the nearest.
    pub fn velocity(&self, x: DVec3) -> DVec3 {
        self.blend(x, &self.neighbours(x, BLENDED))
    }

    /// That blend, given those `neighbours` and their squared distances in any order.
    #[inline]
    pub(super) fn blend(&self, x: DVec3, neighbours: &[(usize, f64)]) -> DVec3 {
        let scale =
            neighbours.iter().fold(0.0, |most: f64, it| if it.1 > most { it.1 } else { most }).recip();
        let (mut sum, mut total) = (DVec3::ZERO, 0.0);
        for &(point, squared) in neighbours {
            let weight = (1.0 - squared * scale).powi(2) / (squared * scale + 1e-20) + 1e-30;
            sum +=
                (self.cells.velocity[point] + self.gradients[point] * (x - self.positions[point])) * weight;
            total += weight;
        }
        sum / total
    }

    /// A bound on the density of the points that own any part of a patch.
    pub fn max_density(&self, patch: &Patch) -> f64 {
        let ranges = patch.ranges(Coordinates::Cartesian);
        let [lo, hi] = [0, 1].map(|end| DVec3::from(ranges.map(|range| range[end])));
        let (centre, half) = (lo.midpoint(hi), 0.5 * (hi - lo));
        let owner = self.positions[self.nearest(centre)] - centre;
        // No place in the box is farther from its own point than from the owner of the centre.
        let reach = (owner.length() + 2.0 * half.length()) * (1.0 + 1e-9) + 1e-12 * centre.length();
        let wins_a_corner = |&point: &usize| {
            let rival = self.positions[point] - centre;
            let lead =
                2.0 * (rival - owner).abs().dot(half) + owner.length_squared() - rival.length_squared();
            lead >= -1e-9 * reach * reach
        };
        let owners = self.within(centre, reach).filter(wins_a_corner);
        owners.map(|point| self.cells.density[point]).fold(0.0, f64::max)
    }

    /// The radius of the largest sphere about the star within the points' bounding box.
    pub fn natural_radius(&self) -> f64 {
        let lo = self.positions.iter().fold(DVec3::INFINITY, |lo, &point| lo.min(point));
        let hi = self.positions.iter().fold(DVec3::NEG_INFINITY, |hi, &point| hi.max(point));
        hi.min(-lo).min_element()
    }

    /// The radii that split the `shell` into shells about as thick as their points are far apart.
    pub fn radial_edges(&self, shell: [f64; 2]) -> Vec<f64> {
        let mut radii: Vec<f64> = self.positions.iter().map(|point| point.length()).collect();
        radii.retain(|&r| r > shell[0] && r < shell[1]);
        radii.sort_by(f64::total_cmp);
        let (mut edges, mut inner, mut count) = (vec![shell[0]], shell[0], 0.0);
        for r in radii {
            count += 1.0;
            let thick_enough = count * (r - inner).powi(2) >= 4.0 * std::f64::consts::PI * r * inner;
            if thick_enough && shell[1] - r > 0.5 * (r - inner) {
                edges.push(r);
                (inner, count) = (r, 0.0);
            }
        }
        edges.push(shell[1]);
        edges
    }
}
