//! Concentric shells, for spherical winds.
//!
//! In each shell v/r is linear in r². With z the distance past a ray's closest approach,
//! q = z·v/r is then a cubic in z, and homologous flow is exact.

use glam::{DMat3, DVec3};

use super::partition::{Block, Bounds, Partition, Ray};
use super::sampling::Sampler;
use super::stretch::{GO_ON, Stretch, Traversal};
use crate::model::Patch;

/// The widest shell, as a fraction of its radius. It changes the result, and the next two only the cost.
const MAX_WIDTH: f64 = 5e-4;
const SHELLS_PER_LEAF: usize = 4;
/// Dropping these bits of r² leaves 2048 steps per octave, which index the look-up table.
const LOOKUP_SHIFT: u32 = 41;

#[derive(Clone, Copy)]
struct ShellFace {
    radius_squared: f64,
    /// v/r here, and its derivative by r² in the shell outside.
    rate: f64,
    rate_slope: f64,
}

/// A run of shells between two spheres, with the ranges of v/r and dv/dr in it.
#[derive(Clone, Copy, Default)]
struct ShellNode {
    spheres: [usize; 2],
    /// The index of the inner child; the outer one follows it. 0 in a leaf.
    first_child: usize,
    middle_squared: f64,
    rate: [f64; 2],
    gradient: [f64; 2],
    max_density: f64,
}

pub(crate) struct Shells {
    spheres: Vec<ShellFace>,
    lookup: Vec<u32>,
    nodes: Vec<ShellNode>,
}

/// The inward or the outward part of a ray.
pub(crate) struct Chord {
    pub(super) impact_squared: f64,
    /// The distance at which the ray is closest to the centre.
    closest: f64,
    /// +1 outward, −1 inward.
    pub(super) sign: f64,
}

impl Chord {
    #[inline]
    fn distance_to(&self, radius_squared: f64) -> f64 {
        self.closest + self.sign * (radius_squared - self.impact_squared).max(0.0).sqrt()
    }

    #[inline]
    fn radius_squared(&self, distance: f64) -> f64 {
        self.impact_squared + (distance - self.closest).powi(2)
    }
}

/// Radii that include every edge and centre of a model cell, with more between those far apart.
fn radii(sampler: &Sampler) -> Vec<f64> {
    let (wind, outer) = (sampler.wind, sampler.outer_radius());
    let mut marks = wind.radial_edges();
    marks.extend(wind.radial_centres());
    marks.iter_mut().for_each(|radius| *radius /= wind.star_radius());
    marks.retain(|radius| *radius < outer * (1.0 - 1e-9));
    marks.sort_by(f64::total_cmp);
    let mut radii = vec![1.0];
    for mark in marks.into_iter().chain([outer]) {
        let last = radii[radii.len() - 1];
        if mark > last * (1.0 + 1e-9) || mark == outer {
            let steps = ((mark / last).ln() / MAX_WIDTH).ceil().max(1.0);
            radii.extend((1..steps as usize).map(|step| last * (mark / last).powf(step as f64 / steps)));
            radii.push(mark);
        }
    }
    radii
}

impl Shells {
    pub(super) fn new(sampler: &Sampler) -> Self {
        let sphere = |radius: f64| ShellFace {
            radius_squared: radius * radius,
            rate: sampler.velocity(DVec3::X * radius).x / radius,
            rate_slope: 0.0,
        };
        let mut spheres: Vec<ShellFace> = radii(sampler).into_iter().map(sphere).collect();
        let count = spheres.len() - 1;
        for index in 0..count {
            let (inner, outer) = (spheres[index], spheres[index + 1]);
            spheres[index].rate_slope =
                (outer.rate - inner.rate) / (outer.radius_squared - inner.radius_squared);
        }
        let key = |radius_squared: f64| radius_squared.to_bits() >> LOOKUP_SHIFT;
        let lookup = (key(1.0)..=key(spheres[count].radius_squared) + 1).map(|key| {
            let start = f64::from_bits(key << LOOKUP_SHIFT);
            spheres[1..count].partition_point(|sphere| sphere.radius_squared <= start) as u32
        });
        let mut shells = Self { lookup: lookup.collect(), spheres, nodes: vec![ShellNode::default()] };
        shells.fill(0, [0, count], sampler);
        shells
    }

    fn fill(&mut self, index: usize, spheres: [usize; 2], sampler: &Sampler) {
        let empty = [f64::INFINITY, f64::NEG_INFINITY];
        let mut node = ShellNode { spheres, rate: empty, gradient: empty, ..ShellNode::default() };
        let widen = |range: &mut [f64; 2], [a, b]: [f64; 2]| {
            *range = [range[0].min(a).min(b), range[1].max(a).max(b)];
        };
        if spheres[1] - spheres[0] > SHELLS_PER_LEAF {
            let middle = spheres[0].midpoint(spheres[1]);
            (node.first_child, node.middle_squared) = (self.nodes.len(), self.spheres[middle].radius_squared);
            self.nodes.extend([ShellNode::default(); 2]);
            for (child, part) in (node.first_child..).zip([[spheres[0], middle], [middle, spheres[1]]]) {
                self.fill(child, part, sampler);
                widen(&mut node.rate, self.nodes[child].rate);
                widen(&mut node.gradient, self.nodes[child].gradient);
                node.max_density = node.max_density.max(self.nodes[child].max_density);
            }
        } else {
            for pair in self.spheres[spheres[0]..=spheres[1]].windows(2) {
                let gradient = |end: ShellFace| end.rate + 2.0 * end.radius_squared * pair[0].rate_slope;
                widen(&mut node.rate, [pair[0].rate, pair[1].rate]);
                widen(&mut node.gradient, [gradient(pair[0]), gradient(pair[1])]);
            }
            let r = spheres.map(|at| self.spheres[at].radius_squared.sqrt() * sampler.wind.star_radius());
            node.max_density = sampler.wind.max_density(&Patch::Shell { r });
        }
        self.nodes[index] = node;
    }

    pub(super) fn count(&self) -> usize {
        self.spheres.len() - 1
    }

    pub(super) fn max_speed(&self) -> f64 {
        let speeds = self.spheres.iter().map(|sphere| sphere.rate.abs() * sphere.radius_squared.sqrt());
        speeds.fold(0.0, f64::max) * (1.0 + MAX_WIDTH)
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.spheres[..]) + size_of_val(&self.lookup[..]) + size_of_val(&self.nodes[..])
    }

    /// The inner and outer radius of every shell.
    pub(super) fn radii(&self) -> impl Iterator<Item = [f64; 2]> {
        self.spheres.windows(2).map(|pair| [0, 1].map(|side| pair[side].radius_squared.sqrt()))
    }

    /// The speeds at both edges of every shell, and how far it strays from the line between them.
    pub(super) fn speeds(&self) -> impl Iterator<Item = ([f64; 2], f64)> {
        self.spheres.windows(2).zip(self.radii()).map(|(pair, [inner, outer])| {
            let bend = 0.75 * pair[0].rate_slope.abs() * outer * (outer - inner).powi(2);
            ([pair[0].rate * inner, pair[1].rate * outer], bend)
        })
    }

    /// A bound on the density in every shell.
    pub(super) fn max_densities(&self) -> Vec<f64> {
        let mut densities = vec![0.0; self.count()];
        for leaf in self.nodes.iter().filter(|node| node.first_child == 0) {
            densities[leaf.spheres[0]..leaf.spheres[1]].fill(leaf.max_density);
        }
        densities
    }

    /// The innermost and the outermost shell that a block reaches.
    #[inline]
    pub(super) fn ends(&self, chord: &Chord, block: &Block) -> [usize; 2] {
        let [a, b] = [block.start, block.end].map(|distance| self.shell_at(chord.radius_squared(distance)));
        [a.min(b), a.max(b)]
    }

    #[inline]
    fn shell_at(&self, radius_squared: f64) -> usize {
        let key = (radius_squared.to_bits() >> LOOKUP_SHIFT).saturating_sub(1f64.to_bits() >> LOOKUP_SHIFT);
        let key = (key as usize).min(self.lookup.len() - 2);
        let (first, last) = (self.lookup[key] as usize, self.lookup[key + 1] as usize);
        first
            + self.spheres[first + 1..last + 1]
                .partition_point(|sphere| sphere.radius_squared <= radius_squared)
    }

    /// v/r and its derivative by r².
    #[inline]
    fn rate(&self, shell: usize, radius_squared: f64) -> (f64, f64) {
        let inner = &self.spheres[shell];
        (inner.rate + inner.rate_slope * (radius_squared - inner.radius_squared), inner.rate_slope)
    }

    /// The velocity and its gradient.
    #[inline]
    pub(super) fn motion(&self, position: DVec3) -> (DVec3, DMat3) {
        let radius_squared = position.length_squared();
        let (rate, slope) = self.rate(self.shell_at(radius_squared), radius_squared);
        (position * rate, radial_gradient(position, rate, 2.0 * slope))
    }

    #[inline]
    fn stretch(&self, chord: &Chord, shell: usize, start: f64, end: f64) -> Stretch {
        let z = start - chord.closest;
        let (rate, slope) = self.rate(shell, chord.radius_squared(start));
        Stretch {
            start,
            end,
            coefficients: [z * rate, rate + 2.0 * slope * z * z, 3.0 * slope * z, slope, 0.0],
        }
    }

    /// The part of `block` that lies in one shell, for a block that reaches the shells `range`.
    #[inline]
    pub(super) fn clipped(&self, chord: &Chord, block: &Block, shell: usize, range: [usize; 2]) -> Stretch {
        let mut ends = if chord.sign > 0.0 { [block.start, block.end] } else { [block.end, block.start] };
        for side in 0..2 {
            if shell != range[side] {
                let distance = chord.distance_to(self.spheres[shell + side].radius_squared);
                ends[side] = distance.max(block.start).min(block.end);
            }
        }
        self.stretch(chord, shell, ends[0].min(ends[1]), ends[0].max(ends[1]))
    }
}

/// The gradient of a field v = rate·x whose rate has the gradient `rate_gradient`·x.
#[inline]
pub(super) fn radial_gradient(position: DVec3, rate: f64, rate_gradient: f64) -> DMat3 {
    let scaled = position * rate_gradient;
    DMat3::from_diagonal(DVec3::splat(rate))
        + DMat3::from_cols(position * scaled.x, position * scaled.y, position * scaled.z)
}

impl Partition for Shells {
    type Leg = Chord;

    #[inline]
    fn roots(
        &self,
        ray: &Ray,
        start: f64,
        end: f64,
        mut visit: impl FnMut(&Chord, &Block) -> Traversal,
    ) -> Traversal {
        let closest = -ray.origin.dot(ray.direction);
        let impact_squared = ray.at(closest).length_squared();
        for (sign, start, end) in [(-1.0, start, end.min(closest)), (1.0, start.max(closest), end)] {
            if end > start {
                visit(&Chord { impact_squared, closest, sign }, &Block { node: 0, start, end })?;
            }
        }
        GO_ON
    }

    #[inline]
    fn is_leaf(&self, block: &Block) -> bool {
        self.nodes[block.node].first_child == 0
    }

    #[inline]
    fn children(
        &self,
        chord: &Chord,
        block: &Block,
        mut visit: impl FnMut(&Block) -> Traversal,
    ) -> Traversal {
        let node = &self.nodes[block.node];
        let (middle, inward) = (chord.distance_to(node.middle_squared), usize::from(chord.sign < 0.0));
        if middle > block.start {
            visit(&Block {
                node: node.first_child + inward,
                start: block.start,
                end: middle.min(block.end),
            })?;
        }
        if middle < block.end {
            return visit(&Block {
                node: node.first_child + 1 - inward,
                start: middle.max(block.start),
                end: block.end,
            });
        }
        GO_ON
    }

    fn cells(&self, chord: &Chord, leaf: &Block, mut visit: impl FnMut(&Stretch) -> Traversal) -> Traversal {
        let [inner, outer] = self.nodes[leaf.node].spheres;
        for step in 0..outer - inner {
            let shell = if chord.sign > 0.0 { inner + step } else { outer - 1 - step };
            let stretch = self.clipped(chord, leaf, shell, [inner, outer - 1]);
            if stretch.end > stretch.start {
                visit(&stretch)?;
            }
        }
        GO_ON
    }

    #[inline]
    fn bounds(&self, chord: &Chord, block: &Block) -> Bounds {
        let node = &self.nodes[block.node];
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        let (mut least, mut most) = (low, high);
        for distance in [block.start, block.end] {
            let (z, radius_squared) = (distance - chord.closest, chord.radius_squared(distance));
            let q = z * self.rate(self.shell_at(radius_squared), radius_squared).0;
            (low, high) = (low.min(q), high.max(q));
            // dq/ds = μ² dv/dr + (1 − μ²) v/r is linear in μ², which is monotonic along the chord.
            let mu_squared = z * z / radius_squared;
            let slope = |side: usize| node.rate[side] + mu_squared * (node.gradient[side] - node.rate[side]);
            (least, most) = (least.min(slope(0)), most.max(slope(1)));
        }
        // To pass the values at both ends, q has to go there and come back.
        let overshoot = most.min(-least).max(0.0) * (block.end - block.start);
        Bounds {
            low: low - overshoot - 1e-15,
            high: high + overshoot + 1e-15,
            least_slope: least.max(0.0) + most.min(0.0),
            middle: 0.0,
            slope: 0.0,
            margin: f64::INFINITY,
        }
    }

    #[inline]
    fn max_density(&self, block: &Block) -> f64 {
        self.nodes[block.node].max_density
    }

    #[inline]
    fn crossing(&self, chord: &Chord, block: &Block, bounds: &Bounds, target: f64) -> Option<(f64, f64)> {
        let [inner, outer] = self.ends(chord, block);
        // |z|·v/r grows outward where q rises. Signed squares spare the square root of z².
        let (goal, rising) = (chord.sign * target * target.abs(), bounds.least_slope > 0.0);
        let passed = self.spheres[inner + 1..outer + 1].partition_point(|sphere| {
            ((sphere.radius_squared - chord.impact_squared) * sphere.rate * sphere.rate.abs() < goal)
                == rising
        });
        self.clipped(chord, block, inner + passed, [inner, outer]).crossing(target)
    }
}
