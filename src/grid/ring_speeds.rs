//! Ranges of the radial speed in a turbulent axisymmetric wind, to find the rings that may resonate.
//!
//! Such a flow is not near a linear one in any block, but it is nearly radial. With Ω the angular
//! speed and L = (x × n)_z, q = μ v_r + n_θ v_θ + Ω L. So a resonance in a block needs v_r in a narrow
//! range, which is compared with the ranges of up to 8 × 8 parts of the block. Those take two bytes each,
//! so that a flight reads the velocities of few cells.

use std::array::from_fn;
use std::f64::consts::SQRT_2;

use glam::{DVec2, IVec2, IVec3, Vec3};

use super::partition::Ray;
use super::rings::RingLeg;
use super::stretch::{GO_ON, Stretch, Traversal};
use super::tree::{Content, Lattice, Track, Tree, TreeNode};
use crate::numerics::parallel;

// These change only the cost.

/// The most parts along each side of a block, and the cells along that of a brick.
const SIDE: usize = 8;
/// The range of v_r in a block is cut into this many bins. A part without gas is in one more.
const BINS: u8 = 63;
/// A wind is turbulent if v_r has a maximum or a minimum in this fraction of its bricks.
const TURBULENT: f64 = 0.25;
/// The least height of such a maximum, as a fraction of the greatest speed.
const LEAST_TURN: f64 = 1e-4;
/// Covers single precision, and the steps of q at seams, as a fraction of the greatest speed.
const ROUNDING: f64 = 1e-6;
/// Cells wait until there are this many, so that their velocities come from memory together.
const WAITING: usize = 16;

/// The least and the greatest of a quantity.
type Range = [f32; 2];
const EMPTY: Range = [f32::INFINITY, f32::NEG_INFINITY];

#[inline]
fn joined(a: Range, b: Range) -> Range {
    [if b[0] < a[0] { b[0] } else { a[0] }, if b[1] > a[1] { b[1] } else { a[1] }]
}

/// The ranges of v_r and Ω, and the greatest |v_θ|.
#[derive(Clone, Copy)]
struct Motion {
    radial: Range,
    spin: Range,
    lateral: f32,
}

impl Motion {
    const NONE: Self = Self { radial: EMPTY, spin: EMPTY, lateral: 0.0 };

    #[inline]
    fn with(self, other: Self) -> Self {
        let (radial, spin) = (joined(self.radial, other.radial), joined(self.spin, other.spin));
        Self { radial, spin, lateral: self.lateral.max(other.lateral) }
    }

    /// What one corner's components (A, Ω, v_z) give anywhere in its cells. The velocity in a cell is a
    /// weighted mean of four of these.
    fn of_corner(lattice: &Lattice, node: &TreeNode, values: &[Vec3], at: IVec3) -> Self {
        let (size, value) = (lattice.cell_size(node), values[lattice.index(at)]);
        let position = (node.corner + at * size).truncate().as_dvec2() * lattice.step;
        let (radius, width) = (position.length(), f64::from(size) * lattice.step);
        let outward = if radius > 0.0 { position / radius } else { DVec2::Y };
        let velocity = DVec2::new(f64::from(value.x) * position.x, value.z.into());
        let (radial, lateral) = (outward.dot(velocity), outward.perp_dot(velocity).abs());
        // The most that the unit vectors change in a cell, and that v_R = A·R does.
        let turn = (2.0 * SQRT_2 * width / (radius + (radius - SQRT_2 * width).max(0.0))).min(2.0);
        let growth = f64::from(value.x.abs()) * width;
        let margin = growth + turn * (lateral + 0.5 * turn * radial.abs());
        Self {
            radial: [(radial - margin) as f32, (radial + margin) as f32],
            spin: [value.y; 2],
            lateral: (lateral + growth + turn * radial.abs()) as f32,
        }
    }
}

/// A node of the tree, cut into equal parts: the cells of a brick, or nodes further down.
#[derive(Clone)]
#[repr(C, align(32))]
struct RingPatch {
    motion: Motion,
    bins_per_speed: f32,
    /// The node of a brick, or else the patch of the first part.
    index: u32,
    side: u8,
    is_brick: bool,
    /// The first bin of each part, and 63 less the number of its further bins.
    parts: [[u8; 2]; SIDE * SIDE],
}

impl RingPatch {
    fn new(node: usize) -> Self {
        let (motion, parts) = (Motion::NONE, [[BINS, BINS]; SIDE * SIDE]);
        Self { motion, bins_per_speed: 0.0, index: node as u32, side: SIDE as u8, is_brick: true, parts }
    }

    #[inline]
    fn bin(&self, speed: f32) -> u8 {
        (((speed - self.motion.radial[0]) * self.bins_per_speed) as u8).min(BINS - 1)
    }

    fn fill(&mut self, parts: &[Motion]) {
        self.motion = parts.iter().copied().fold(Motion::NONE, Motion::with);
        let [slowest, fastest] = self.motion.radial;
        self.bins_per_speed = f32::from(BINS) / (fastest - slowest).max(1e-30);
        for (index, part) in parts.iter().enumerate().filter(|(_, part)| part.radial != EMPTY) {
            let [first, last] = part.radial.map(|speed| self.bin(speed));
            self.parts[index] = [first, BINS - (last - first)];
        }
    }

    fn fill_brick(&mut self, lattice: &Lattice, node: &TreeNode) {
        let (Content::Brick(values), true) = (&node.content, node.max_density > 0.0) else { return };
        let at = |index: usize, row: usize| IVec3::new((index % row) as i32, (index / row) as i32, 0);
        let corners: [Motion; (SIDE + 1) * (SIDE + 1)] =
            from_fn(|index| Motion::of_corner(lattice, node, values, at(index, SIDE + 1)));
        let ([near, far], size) = (lattice.radii(node.corner, node.size), lattice.cell_size(node));
        let is_whole = near >= 1.0 && far <= lattice.outer_radius;
        self.fill(&from_fn::<_, { SIDE * SIDE }, _>(|cell| {
            if !(is_whole || lattice.holds_wind(node.corner + at(cell, SIDE) * size, size)) {
                return Motion::NONE;
            }
            let corners = &corners[lattice.index(at(cell, SIDE))..];
            corners[0].with(corners[1]).with(corners[SIDE + 1]).with(corners[SIDE + 2])
        }));
    }
}

/// Whether v_r turns round along the middle row or column of a brick, by more than `least`.
fn has_turn(lattice: &Lattice, node: &TreeNode, least: f32) -> bool {
    let Content::Brick(values) = &node.content else { return false };
    [IVec3::X, IVec3::Y].into_iter().any(|axis| {
        let speeds: [f32; SIDE + 1] = from_fn(|step| {
            let at = lattice.diagonal() * (SIDE as i32 / 2) + axis * (step as i32 - SIDE as i32 / 2);
            let [slowest, fastest] = Motion::of_corner(lattice, node, values, at).radial;
            slowest.midpoint(fastest)
        });
        let travelled: f32 = speeds.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
        travelled - (speeds[SIDE] - speeds[0]).abs() > 2.0 * least
    })
}

pub(super) struct RingSpeeds {
    /// The root comes first. The parts of a patch follow each other, with R running fastest.
    patches: Vec<RingPatch>,
    rounding: f64,
}

impl RingSpeeds {
    /// Nothing for a smooth wind, or if it would take more than `room` bytes.
    pub fn new(tree: &Tree, max_speed: f64, room: f64) -> Option<Self> {
        let (lattice, bricks) = (&tree.lattice, tree.bricks());
        let turns = |index: &usize| has_turn(lattice, &tree.nodes[*index], (LEAST_TURN * max_speed) as f32);
        if (parallel::map(&bricks, turns).into_iter().filter(|turns| *turns).count() as f64)
            < TURBULENT * bricks.len() as f64
        {
            return None;
        }
        // The number of halvings from each node to its largest brick.
        let mut heights = vec![0u32; tree.nodes.len()];
        for (index, node) in tree.nodes.iter().enumerate().rev() {
            heights[index] = match node.content {
                Content::Empty => u32::MAX,
                Content::Brick(_) => 0,
                Content::Branch(first) => heights[first..first + 4].iter().min()?.saturating_add(1),
            };
        }
        let side = |node: usize| match heights[node] {
            0 | u32::MAX => 0,
            height => 2usize << ((height - 1) % SIDE.ilog2()),
        };
        let (mut nodes, mut next) = (vec![0], 0);
        while let Some(&node) = nodes.get(next) {
            nodes.extend((0..side(node).pow(2)).map(|part| descendant(tree, node, side(node), part)));
            next += 1;
        }
        if (nodes.len() * size_of::<RingPatch>()) as f64 > room {
            return None;
        }
        let brick = |&node: &usize| {
            let mut patch = RingPatch::new(node);
            patch.fill_brick(lattice, &tree.nodes[node]);
            patch
        };
        let (mut patches, mut first): (Vec<RingPatch>, _) = (parallel::map(&nodes, brick), nodes.len());
        for (index, side) in nodes.iter().map(|&node| side(node)).enumerate().rev().filter(|it| it.1 > 0) {
            first -= side * side;
            let parts: Vec<Motion> = patches[first..][..side * side].iter().map(|part| part.motion).collect();
            patches[index] = RingPatch { side: side as u8, is_brick: false, ..RingPatch::new(first) };
            patches[index].fill(&parts);
        }
        Some(Self { patches, rounding: ROUNDING * max_speed })
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.patches[..])
    }

    /// Visits the rings between two distances in which q may equal one of `targets`, each with a bound
    /// on its density.
    #[inline]
    pub fn visit(
        &self,
        tree: &Tree,
        ray: &Ray,
        [start, end]: [f64; 2],
        targets: &[f64],
        visit: &mut impl FnMut(&Stretch, f64) -> Traversal,
    ) -> Traversal {
        let moment = ray.origin.cross(ray.direction);
        RingLeg::legs(tree, ray, start, end, |leg, start, end| {
            let mut search = RingSearch {
                speeds: self,
                tree,
                leg,
                targets,
                along: ray.origin.dot(ray.direction),
                impact_squared: moment.length_squared(),
                around: moment.z,
                across: moment.truncate().length(),
                waiting: [Part::default(); WAITING + 2 * SIDE],
                count: 0,
            };
            let root = &tree.nodes[0];
            search.patch(0, root.corner.truncate(), root.size, [start, end], visit)?;
            search.solve(visit)
        })
    }
}

/// The node that is one of the `side`² parts of another, or the empty one that holds that part.
fn descendant(tree: &Tree, mut node: usize, side: usize, part: usize) -> usize {
    for level in (0..side.ilog2()).rev() {
        if let Content::Branch(first) = tree.nodes[node].content {
            node = first + ((part % side) >> level & 1) + 2 * ((part / side) >> level & 1);
        }
    }
    node
}

/// Asks for memory that will be read soon.
#[inline(always)]
fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has this instruction, and it reads and writes nothing.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

/// The way of a ray through one part of a patch.
#[derive(Clone, Copy, Default)]
struct Part {
    ends: [f64; 2],
    /// The `index` of the patch, and the column and the row in it.
    owner: u32,
    at: [u8; 2],
}

struct RingSearch<'a> {
    speeds: &'a RingSpeeds,
    tree: &'a Tree,
    leg: &'a RingLeg,
    targets: &'a [f64],
    /// x·n at the ray's origin, and the square of its impact parameter.
    along: f64,
    impact_squared: f64,
    /// L, and a bound on r·|n_θ|.
    around: f64,
    across: f64,
    /// The first `count` are cells that may resonate.
    waiting: [Part; WAITING + 2 * SIDE],
    count: usize,
}

#[inline(always)]
fn ordered(a: f64, b: f64) -> [f64; 2] {
    [if a < b { a } else { b }, if a > b { a } else { b }]
}

impl RingSearch<'_> {
    /// A bit for each bin of v_r that may resonate between two distances.
    #[inline(always)]
    fn resonant_bins(&self, patch: &RingPatch, ends: [f64; 2]) -> u64 {
        let [first, last] = [self.along + ends[0], self.along + ends[1]];
        if first * last <= 0.0 {
            return u64::MAX >> 1;
        }
        let Motion { radial, spin, lateral } = patch.motion;
        let radii =
            [(self.impact_squared + first * first).sqrt(), (self.impact_squared + last * last).sqrt()];
        let secants = [radii[0] / first, radii[1] / last];
        let margin = f64::from(lateral) * self.across / ordered(radii[0], radii[1])[0] + self.speeds.rounding;
        let spin = ordered(f64::from(spin[0]) * self.around, f64::from(spin[1]) * self.around);
        let mut bins = 0;
        for target in self.targets {
            let [low, high] = [target - spin[1] - margin, target - spin[0] + margin];
            let [a, b] =
                [ordered(low * secants[0], high * secants[0]), ordered(low * secants[1], high * secants[1])];
            let [slowest, fastest] = [ordered(a[0], b[0])[0] as f32, ordered(a[1], b[1])[1] as f32];
            if slowest <= radial[1] && fastest >= radial[0] {
                bins |= (2 << patch.bin(fastest)) - (1 << patch.bin(slowest));
            }
        }
        bins
    }

    /// Writes the parts that the ray crosses and that reach `bins` to `found`, and counts them.
    #[inline(always)]
    fn cross(
        leg: &RingLeg,
        patch: &RingPatch,
        (corner, size): (IVec2, i32),
        [mut start, end]: [f64; 2],
        bins: u64,
        found: &mut [Part],
    ) -> usize {
        let (last, found) = (usize::from(patch.side - 1), &mut found[..2 * SIDE]);
        let mut exits: [[f64; SIDE]; 2] = leg.exits(corner, size, size >> patch.side.trailing_zeros());
        (exits[0][last % SIDE], exits[1][last % SIDE]) = (f64::INFINITY, f64::INFINITY);
        let passed = |axis: usize| exits[axis].iter().filter(|&&exit| exit <= start).count().min(last);
        let flips = [0, 1].map(|axis| if leg.rising(axis) { 0 } else { last });
        let (mut columns, mut rows, mut count) = (passed(0), passed(1), 0);
        loop {
            let (column, row) = (columns ^ flips[0], rows ^ flips[1]);
            let [first, spare] = patch.parts[(column + row * (last + 1)) % (SIDE * SIDE)];
            let (sideways, upward) = (exits[0][columns % SIDE], exits[1][rows % SIDE]);
            let exit = ordered(ordered(sideways, upward)[0], end)[0];
            found[count % (2 * SIDE)] =
                Part { ends: [start, exit], owner: patch.index, at: [column as u8, row as u8] };
            count += usize::from(bins.wrapping_shr(first.into()).wrapping_shl(spare.into()) != 0);
            if exit < end {
                let is_sideways = usize::from(sideways < upward);
                (start, columns, rows) = (exit, columns + is_sideways, rows + 1 - is_sideways);
            } else {
                return count;
            }
        }
    }

    fn patch(
        &mut self,
        index: usize,
        corner: IVec2,
        size: i32,
        ends: [f64; 2],
        visit: &mut impl FnMut(&Stretch, f64) -> Traversal,
    ) -> Traversal {
        let patches = &self.speeds.patches;
        let (patch, bins) = (&patches[index], self.resonant_bins(&patches[index], ends));
        if bins == 0 {
            return GO_ON;
        }
        if patch.is_brick {
            let node = &self.tree.nodes[patch.index as usize];
            prefetch(&node.corner);
            prefetch(&node.max_density);
            self.count +=
                Self::cross(self.leg, patch, (corner, size), ends, bins, &mut self.waiting[self.count..]);
            return if self.count < WAITING { GO_ON } else { self.solve(visit) };
        }
        let mut parts = [Part::default(); 2 * SIDE];
        let count = Self::cross(self.leg, patch, (corner, size), ends, bins, &mut parts);
        let index = |part: &Part| part.owner as usize + usize::from(part.at[0] + part.at[1] * patch.side);
        for inner in parts[..count].iter().map(|part| &patches[index(part)]) {
            prefetch(&inner.motion);
            prefetch(&inner.parts[SIDE * SIDE / 4]);
            prefetch(&inner.parts[SIDE * SIDE - 1]);
        }
        let size = size >> patch.side.trailing_zeros();
        for part in &parts[..count] {
            let corner = corner + IVec2::from(part.at.map(i32::from)) * size;
            self.patch(index(part), corner, size, part.ends, visit)?;
        }
        GO_ON
    }

    /// Visits those of the waiting cells whose polynomial comes near a target.
    #[inline(never)]
    fn solve(&mut self, visit: &mut impl FnMut(&Stretch, f64) -> Traversal) -> Traversal {
        let (tree, cells) = (self.tree, &self.waiting[..std::mem::take(&mut self.count)]);
        let values = |cell: &Part| match &tree.nodes[cell.owner as usize].content {
            Content::Brick(values) => {
                &values[usize::from(cell.at[0]) + usize::from(cell.at[1]) * (SIDE + 1)..]
            }
            _ => &[],
        };
        for values in cells.iter().map(values) {
            for corner in [0, 1, SIDE + 1, SIDE + 2] {
                prefetch(&values[corner]);
            }
        }
        for cell @ &Part { ends: [start, end], owner, at } in cells {
            let node = &tree.nodes[owner as usize];
            let size = node.size / SIDE as i32;
            let corner = node.corner + IVec3::new(at[0].into(), at[1].into(), 0) * size;
            let coefficients = self.leg.polynomial(values(cell), SIDE + 1, corner, size, start);
            let stretch = Stretch { start, end, coefficients };
            let [low, high] = stretch.range(self.speeds.rounding);
            if self.targets.iter().any(|target| (low <= *target) & (*target <= high)) && end > start {
                visit(&stretch, node.max_density)?;
            }
        }
        GO_ON
    }
}
