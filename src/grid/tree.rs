//! The tree behind the Cartesian and the ring grids: nested boxes whose leaves are bricks of cells.
//!
//! Nodes sit on an integer lattice whose step is the finest cell. In a cell, each of the three
//! stored components is multilinear in the lattice coordinates, or in R² and z among rings.

use glam::{DVec3, IVec3, Vec3};

use super::partition::{Block, Bounds, Partition, Ray};
use super::stretch::{GO_ON, Stretch, Traversal};
use crate::numerics::parallel;

/// Which part of space a tree stores, and in which coordinates.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum TreeLayout {
    /// All of (x, y, z).
    Cube,
    /// x ≥ 0 and y ≥ 0. Quarter turns about z give the rest of an axisymmetric wind.
    Quadrant,
    /// (R, z), where each cell is a ring.
    Rings,
}

impl TreeLayout {
    pub fn axes(self) -> usize {
        if self == Self::Rings { 2 } else { 3 }
    }

    /// The coordinate that is interpolated linearly, for a lattice coordinate along `axis`.
    #[inline]
    pub fn linear(self, axis: usize, lattice: f64) -> f64 {
        if self == Self::Rings && axis == 0 { lattice * lattice.abs() } else { lattice }
    }

    #[inline]
    pub fn linear_point(self, lattice: DVec3) -> DVec3 {
        lattice.with_x(self.linear(0, lattice.x))
    }

    /// The number of quarter turns that bring `point` into the stored part.
    #[inline]
    pub fn turns(self, point: DVec3) -> usize {
        match (self, point.x >= 0.0, point.y >= 0.0) {
            (Self::Quadrant, true, false) => 1,
            (Self::Quadrant, false, false) => 2,
            (Self::Quadrant, false, true) => 3,
            _ => 0,
        }
    }
}

/// `vector` after some quarter turns from +x towards +y.
#[inline]
pub(super) fn turned(vector: DVec3, turns: usize) -> DVec3 {
    let DVec3 { x, y, z } = vector;
    match turns % 4 {
        0 => vector,
        1 => DVec3::new(-y, x, z),
        2 => DVec3::new(-x, -y, z),
        _ => DVec3::new(y, -x, z),
    }
}

pub(super) enum Content {
    /// No wind here.
    Empty,
    /// The index of the first child. Bit `a` of a child's number says that it is high on axis `a`.
    Branch(usize),
    /// The components at the corners of the cells, with the first axis running fastest.
    Brick(Box<[Vec3]>),
}

/// A linear field, and how far the stored components and their derivatives stray from it.
///
/// The margin shrinks with the square of a node's size, so even large nodes locate a resonance.
#[derive(Clone, Copy, Default)]
pub(crate) struct Envelope {
    /// The linear field at the node's corner.
    pub(super) value: Vec3,
    pub(super) margin: Vec3,
    pub(super) derivatives: [Vec3; 3],
    pub(super) derivative_margins: [Vec3; 3],
}

/// The order keeps together all that a flight reads of a node without its envelope.
#[repr(C)]
pub(super) struct TreeNode {
    pub corner: IVec3,
    pub size: i32,
    pub content: Content,
    pub max_density: f64,
    pub envelope: Envelope,
}

impl TreeNode {
    pub fn is_brick(&self) -> bool {
        matches!(self.content, Content::Brick(_))
    }
}

/// Where the lattice lies and how it is cut.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lattice {
    pub layout: TreeLayout,
    /// The lattice step, and the position of the lattice's origin along each axis.
    pub step: f64,
    pub offset: f64,
    /// Cells along each side of a brick.
    pub side: usize,
    pub outer_radius: f64,
    /// Cells are kept this far past the wind's edges.
    pub margin: f64,
}

impl Lattice {
    /// A position with these lattice coordinates. Among rings it is the one in the xz plane.
    #[inline]
    pub fn position(&self, point: DVec3) -> DVec3 {
        let scaled = point * self.step + self.offset;
        if self.layout == TreeLayout::Rings { DVec3::new(scaled.x, 0.0, scaled.y) } else { scaled }
    }

    /// The lattice coordinates of a position, before any quarter turn.
    #[inline]
    pub fn point(&self, position: DVec3) -> DVec3 {
        if self.layout == TreeLayout::Rings {
            DVec3::new(position.truncate().length(), position.z, 0.0) / self.step
        } else {
            (position - self.offset) / self.step
        }
    }

    /// The diagonal of a box of side 1, which is flat among rings.
    #[inline]
    pub fn diagonal(&self) -> IVec3 {
        IVec3::new(1, 1, i32::from(self.layout != TreeLayout::Rings))
    }

    /// The least and the greatest radius in a box.
    pub fn radii(&self, corner: IVec3, size: i32) -> [f64; 2] {
        let [low, high] =
            [corner, corner + self.diagonal() * size].map(|point| self.position(point.as_dvec3()));
        [DVec3::ZERO.clamp(low, high).length(), low.abs().max(high.abs()).length()]
    }

    pub fn holds_wind(&self, corner: IVec3, size: i32) -> bool {
        let [near, far] = self.radii(corner, size);
        let mirrored = match self.layout {
            TreeLayout::Cube => false,
            TreeLayout::Quadrant => corner.x + size <= 0 || corner.y + size <= 0,
            TreeLayout::Rings => corner.x + size <= 0,
        };
        !mirrored && near <= self.outer_radius + self.margin && far >= 1.0 - self.margin
    }

    /// The index step of a brick's values along each axis.
    #[inline]
    pub fn strides(&self) -> [usize; 3] {
        let row = self.side + 1;
        [1, row, if self.layout == TreeLayout::Rings { 0 } else { row * row }]
    }

    #[inline]
    pub fn index(&self, at: IVec3) -> usize {
        let strides = self.strides();
        at.x as usize + at.y as usize * strides[1] + at.z as usize * strides[2]
    }

    /// Every index triple with `count` values along each axis, the first axis fastest.
    pub fn triples(&self, count: usize) -> impl Iterator<Item = IVec3> + use<> {
        let count = count as i32;
        let layers = if self.layout == TreeLayout::Rings { 1 } else { count };
        (0..layers)
            .flat_map(move |z| (0..count).flat_map(move |y| (0..count).map(move |x| IVec3::new(x, y, z))))
    }

    /// The width of a brick's cells in lattice steps.
    #[inline]
    pub fn cell_size(&self, node: &TreeNode) -> i32 {
        node.size >> self.side.trailing_zeros()
    }

    /// For each value of a brick, whether it is a corner of a cell that holds wind.
    pub fn wind_corners(&self, node: &TreeNode) -> Vec<bool> {
        let ([near, far], size) = (self.radii(node.corner, node.size), self.cell_size(node));
        let whole = near >= 1.0 && far <= self.outer_radius;
        let mut used = vec![whole; (self.side + 1).pow(self.layout.axes() as u32)];
        if !whole {
            let [_, row, plane] = self.strides();
            self.triples(self.side).filter(|&at| self.holds_wind(node.corner + at * size, size)).for_each(
                |at| {
                    for edge in [0, row, plane, row + plane].map(|offset| self.index(at) + offset) {
                        used[edge..edge + 2].fill(true);
                    }
                },
            );
        }
        used
    }

    /// The stored components at a point of a brick, and their derivatives by each linear coordinate.
    #[inline]
    pub fn interpolate(&self, node: &TreeNode, point: DVec3) -> (DVec3, [DVec3; 3]) {
        let Content::Brick(values) = &node.content else { return (DVec3::ZERO, [DVec3::ZERO; 3]) };
        let size = self.cell_size(node);
        let at = ((point - node.corner.as_dvec3()) / f64::from(size)).as_ivec3();
        let at = at.clamp(IVec3::ZERO, self.diagonal() * (self.side as i32 - 1));
        let corner = node.corner + at * size;
        let low = self.layout.linear_point(corner.as_dvec3());
        let scale = (self.layout.linear_point((corner + size).as_dvec3()) - low).recip();
        let weight = (self.layout.linear_point(point) - low) * scale;
        let (first, [_, row, plane]) = (self.index(at), self.strides());
        let along_x = [0, row, plane, row + plane].map(|offset| {
            let [a, b] = [0, 1].map(|step| values[first + offset + step].as_dvec3());
            [a + (b - a) * weight.x, b - a]
        });
        let along_y = [0, 2].map(|edge| {
            let ([a, a_x], [b, b_x]) = (along_x[edge], along_x[edge + 1]);
            [a + (b - a) * weight.y, a_x + (b_x - a_x) * weight.y, b - a]
        });
        let [value, by_x, by_y] =
            [0, 1, 2].map(|k| along_y[0][k] + (along_y[1][k] - along_y[0][k]) * weight.z);
        (value, [by_x * scale.x, by_y * scale.y, (along_y[1][0] - along_y[0][0]) * scale.z])
    }
}

/// A leg of a ray in the coordinates of one layout.
pub(crate) trait Track: Sized {
    const AXES: usize;

    /// Cuts a ray into legs, and visits each with its start and end.
    fn legs(
        tree: &Tree,
        ray: &Ray,
        start: f64,
        end: f64,
        visit: impl FnMut(&Self, f64, f64) -> Traversal,
    ) -> Traversal;

    fn rising(&self, axis: usize) -> bool;

    fn coordinate(&self, axis: usize, distance: f64) -> f64;

    /// The distance at which a lattice coordinate is `plane`. Blocks and cells all take their ends
    /// from this one monotonic function, so they tile the leg with no gap or overlap.
    fn distance_to(&self, axis: usize, plane: f64) -> f64;

    /// The coefficients of q past `start`, in the cell at `corner` whose values begin `values`.
    fn polynomial(&self, values: &[Vec3], row: usize, corner: IVec3, size: i32, start: f64) -> [f64; 5];

    fn bounds(&self, envelope: &Envelope, corner: IVec3, block: &Block) -> Bounds;
}

pub(crate) struct Tree {
    pub(super) lattice: Lattice,
    /// The root comes first, and a parent comes before its children.
    pub(super) nodes: Vec<TreeNode>,
    /// The first child of each node once more, or 0. Unlike the nodes, these stay in the cache.
    pub(super) first_children: Vec<u32>,
}

impl Tree {
    /// The index of the brick or empty node that holds a point of the stored part.
    #[inline]
    pub(super) fn leaf_at(&self, point: DVec3) -> usize {
        let (mut index, mask) = (0, (1 << self.lattice.layout.axes()) - 1);
        let (mut corner, mut half) = (self.nodes[0].corner.as_dvec3(), 0.5 * f64::from(self.nodes[0].size));
        while let first @ 1.. = self.first_children[index] {
            let is_high = point.cmpge(corner + half);
            index = (first + (is_high.bitmask() & mask)) as usize;
            (corner, half) = (corner + DVec3::from(is_high) * half, 0.5 * half);
        }
        index
    }

    pub(super) fn bricks(&self) -> Vec<usize> {
        (0..self.nodes.len()).filter(|&index| self.nodes[index].is_brick()).collect()
    }

    /// A bound on the speed in the cells that hold wind; NaN if any of their values is.
    pub(super) fn max_speed(&self) -> f64 {
        let lattice = &self.lattice;
        let greater = |a: f64, b: f64| if b > a || b.is_nan() { b } else { a };
        let in_brick = |node: &TreeNode| {
            let Content::Brick(values) = &node.content else { return 0.0 };
            let (size, used) = (lattice.cell_size(node), lattice.wind_corners(node));
            let speeds = lattice.triples(lattice.side + 1).zip(values).zip(used).filter(|pair| pair.1);
            let squares = speeds.map(|((at, value), _)| {
                // A ring's A and B also act in the next cell out, where they are multiplied by more.
                let reach = f64::from(node.corner.x + (at.x + 1) * size) * lattice.step;
                let scale = if lattice.layout == TreeLayout::Rings {
                    DVec3::new(reach, reach, 1.0)
                } else {
                    DVec3::ONE
                };
                (value.as_dvec3() * scale).length_squared()
            });
            squares.fold(0.0, greater)
        };
        parallel::map(&self.nodes, in_brick).into_iter().fold(0.0, greater).sqrt()
    }

    pub(super) fn bytes(&self) -> usize {
        let values = |node: &TreeNode| {
            if let Content::Brick(values) = &node.content { size_of_val(&values[..]) } else { 0 }
        };
        size_of_val(&self.nodes[..]) + self.nodes.iter().map(values).sum::<usize>()
    }
}

/// A tree together with the kind of leg that fits its layout.
pub(crate) struct Tracked<T>(pub(super) Tree, pub(super) std::marker::PhantomData<T>);

#[inline]
fn nearest_axis<T: Track>(distances: &[f64; 3]) -> usize {
    (1..T::AXES).fold(0, |best, axis| if distances[axis] < distances[best] { axis } else { best })
}

impl<T: Track> Partition for Tracked<T> {
    type Leg = T;

    #[inline]
    fn roots(
        &self,
        ray: &Ray,
        start: f64,
        end: f64,
        mut visit: impl FnMut(&T, &Block) -> Traversal,
    ) -> Traversal {
        T::legs(&self.0, ray, start, end, |leg, start, end| visit(leg, &Block { node: 0, start, end }))
    }

    #[inline]
    fn is_leaf(&self, block: &Block) -> bool {
        !matches!(self.0.nodes[block.node].content, Content::Branch(_))
    }

    #[inline]
    fn children(&self, leg: &T, block: &Block, mut visit: impl FnMut(&Block) -> Traversal) -> Traversal {
        let TreeNode { content: Content::Branch(first), corner, size, .. } = &self.0.nodes[block.node] else {
            return GO_ON;
        };
        let (mut child, mut next) = (0, [f64::INFINITY; 3]);
        for axis in 0..T::AXES {
            let distance = leg.distance_to(axis, f64::from(corner[axis] + size / 2));
            let passed = distance <= block.start;
            child |= usize::from(passed == leg.rising(axis)) << axis;
            next[axis] = if passed { f64::INFINITY } else { distance };
        }
        let mut start = block.start;
        loop {
            let axis = nearest_axis::<T>(&next);
            let last = next[axis] >= block.end;
            let end = if last { block.end } else { next[axis] };
            if end > start && !matches!(self.0.nodes[first + child].content, Content::Empty) {
                visit(&Block { node: first + child, start, end })?;
            }
            if last {
                return GO_ON;
            }
            (start, child, next[axis]) = (end, child ^ (1 << axis), f64::INFINITY);
        }
    }

    #[inline]
    fn cells(&self, leg: &T, leaf: &Block, mut visit: impl FnMut(&Stretch) -> Traversal) -> Traversal {
        let (lattice, node) = (&self.0.lattice, &self.0.nodes[leaf.node]);
        let Content::Brick(values) = &node.content else { return GO_ON };
        let (size, last_cell) = (lattice.cell_size(node), lattice.side as i32 - 1);
        let exit = |axis: usize, cell: i32| {
            let face = cell + i32::from(leg.rising(axis));
            if face == 0 || face > last_cell {
                return f64::INFINITY;
            }
            leg.distance_to(axis, f64::from(node.corner[axis] + face * size))
        };
        let (mut at, mut next, mut start) = ([0; 3], [f64::INFINITY; 3], leaf.start);
        for axis in 0..T::AXES {
            let cell = (leg.coordinate(axis, start) - f64::from(node.corner[axis])) / f64::from(size);
            at[axis] = (cell as i32).clamp(0, last_cell);
            next[axis] = exit(axis, at[axis]);
        }
        loop {
            let axis = nearest_axis::<T>(&next);
            let last = next[axis] >= leaf.end;
            let end = if last { leaf.end } else { next[axis] };
            if end > start {
                let (values, corner) =
                    (&values[lattice.index(at.into())..], node.corner + IVec3::from(at) * size);
                let coefficients = leg.polynomial(values, lattice.side + 1, corner, size, start);
                visit(&Stretch { start, end, coefficients })?;
                start = end;
            }
            if last {
                return GO_ON;
            }
            at[axis] += if leg.rising(axis) { 1 } else { -1 };
            next[axis] = exit(axis, at[axis]);
        }
    }

    #[inline]
    fn bounds(&self, leg: &T, block: &Block) -> Bounds {
        let node = &self.0.nodes[block.node];
        leg.bounds(&node.envelope, node.corner, block)
    }

    #[inline]
    fn max_density(&self, block: &Block) -> f64 {
        self.0.nodes[block.node].max_density
    }
}

/// A lattice coordinate that changes linearly along a ray.
#[derive(Clone, Copy)]
pub(super) struct Straight {
    pub origin: f64,
    pub rate: f64,
    inverse_rate: f64,
}

impl Straight {
    #[inline]
    pub fn new(origin: f64, rate: f64) -> Self {
        // A ray parallel to the planes gets a negligible positive rate, so that 0/0 never arises.
        let rate = if rate.abs() < 1e-100 { 1e-100 } else { rate };
        Self { origin, rate, inverse_rate: 1.0 / rate }
    }

    #[inline]
    pub fn at(&self, distance: f64) -> f64 {
        self.origin + self.rate * distance
    }

    #[inline]
    pub fn distance_to(&self, plane: f64) -> f64 {
        (plane - self.origin) * self.inverse_rate
    }
}
