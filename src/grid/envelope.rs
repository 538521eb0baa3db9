//! Bounds on the velocity and the density in each node of a tree, which let packets skip it.

use glam::{DVec3, IVec3, Vec3};

use super::partition::{Block, Bounds};
use super::tree::{Content, Envelope, Lattice, Tree, TreeLayout, TreeNode};
use crate::model::{Patch, Wind};
use crate::numerics::parallel;

/// Bounds from q at the block's middle and dq/ds, each with its margin.
#[inline]
pub(super) fn linear_bounds(
    block: &Block,
    [middle, margin]: [f64; 2],
    [slope, slope_margin]: [f64; 2],
) -> Bounds {
    let reach = margin + 0.5 * slope.abs() * (block.end - block.start);
    let least = slope.abs() - slope_margin;
    let least_slope = if least > 0.0 { least.copysign(slope) } else { 0.0 };
    Bounds { low: middle - reach, high: middle + reach, least_slope, middle, slope, margin }
}

#[derive(Clone, Copy)]
struct VelocityRange(DVec3, DVec3);

impl VelocityRange {
    const EMPTY: Self = Self(DVec3::INFINITY, DVec3::NEG_INFINITY);

    #[inline]
    fn include(&mut self, value: DVec3, margin: DVec3) {
        *self = Self(self.0.min(value - margin), self.1.max(value + margin));
    }

    /// The middle and the half-width, widened to cover the rounding to single precision.
    fn stored(self, scale: DVec3) -> (Vec3, Vec3) {
        if self.0.x > self.1.x {
            return (Vec3::ZERO, Vec3::ZERO);
        }
        let rounding = 1e-6 * (self.0.abs().max(self.1.abs()) + scale);
        ((0.5 * (self.0 + self.1)).as_vec3(), (0.5 * (self.1 - self.0) + rounding).as_vec3())
    }
}

impl Envelope {
    fn with_derivatives(ranges: [VelocityRange; 3]) -> Self {
        let stored = ranges.map(|range| range.stored(DVec3::ZERO));
        Self {
            derivatives: stored.map(|pair| pair.0),
            derivative_margins: stored.map(|pair| pair.1),
            ..Self::default()
        }
    }

    /// The change of the linear field from the node's corner to a lattice point.
    #[inline]
    fn rise(&self, layout: TreeLayout, corner: IVec3, point: IVec3) -> DVec3 {
        let way = layout.linear_point(point.as_dvec3()) - layout.linear_point(corner.as_dvec3());
        (0..3).map(|axis| self.derivatives[axis].as_dvec3() * way[axis]).sum()
    }

    fn with_residual(mut self, lattice: &Lattice, node: &TreeNode, residual: VelocityRange) -> Self {
        let scale = self.rise(lattice.layout, node.corner, node.corner + lattice.diagonal() * node.size);
        (self.value, self.margin) = residual.stored(scale.abs());
        self
    }

    /// A multilinear field takes its extremes at the corners, and its derivatives on the edges.
    fn of_brick(lattice: &Lattice, node: &TreeNode, values: &[Vec3]) -> Self {
        let (size, strides, layout) = (lattice.cell_size(node), lattice.strides(), lattice.layout);
        let used = lattice.wind_corners(node);
        let corners = || lattice.triples(lattice.side + 1).enumerate().filter(|(index, _)| used[*index]);
        let mut derivatives = [VelocityRange::EMPTY; 3];
        corners().for_each(|(index, at)| {
            for axis in
                (0..layout.axes()).filter(|&a| at[a] < lattice.side as i32 && used[index + strides[a]])
            {
                let low = f64::from(node.corner[axis] + at[axis] * size);
                let width = layout.linear(axis, low + f64::from(size)) - layout.linear(axis, low);
                let rise = values[index + strides[axis]].as_dvec3() - values[index].as_dvec3();
                derivatives[axis].include(rise * (1.0 / width), DVec3::ZERO);
            }
        });
        let (envelope, mut residual) = (Self::with_derivatives(derivatives), VelocityRange::EMPTY);
        corners().for_each(|(index, at)| {
            let rise = envelope.rise(layout, node.corner, node.corner + at * size);
            residual.include(values[index].as_dvec3() - rise, DVec3::ZERO);
        });
        envelope.with_residual(lattice, node, residual)
    }

    fn of_branch(lattice: &Lattice, node: &TreeNode, children: &[TreeNode]) -> Self {
        let children = || children.iter().filter(|child| !matches!(child.content, Content::Empty));
        let mut derivatives = [VelocityRange::EMPTY; 3];
        for TreeNode { envelope: inner, .. } in children() {
            for (axis, range) in derivatives.iter_mut().enumerate() {
                range.include(inner.derivatives[axis].as_dvec3(), inner.derivative_margins[axis].as_dvec3());
            }
        }
        let (envelope, mut residual) = (Self::with_derivatives(derivatives), VelocityRange::EMPTY);
        for child in children() {
            for point in lattice.triples(2).map(|step| child.corner + step * child.size) {
                let inner = child.envelope.value.as_dvec3()
                    + child.envelope.rise(lattice.layout, child.corner, point);
                let rise = envelope.rise(lattice.layout, node.corner, point);
                residual.include(inner - rise, child.envelope.margin.as_dvec3());
            }
        }
        envelope.with_residual(lattice, node, residual)
    }
}

/// Fills in the bounds of every node. Density is bounded up to `reach` beyond each node.
pub(super) fn enclose(tree: &mut Tree, wind: &Wind, reach: f64) {
    let lattice = tree.lattice;
    parallel::for_each_part(tree.nodes.iter_mut(), |_, node| {
        let Content::Brick(values) = &node.content else { return };
        node.envelope = Envelope::of_brick(&lattice, node, values);
        let lo = (lattice.position(node.corner.as_dvec3()) - reach) * wind.star_radius();
        let hi = (lattice.position((node.corner + node.size).as_dvec3()) + reach) * wind.star_radius();
        node.max_density = wind.max_density(&match lattice.layout {
            TreeLayout::Rings => Patch::Ring { big_r: [lo.x.max(0.0), hi.x], z: [lo.z, hi.z] },
            _ => Patch::Box { lo, hi },
        });
    });
    for index in (0..tree.nodes.len()).rev() {
        let Content::Branch(first) = tree.nodes[index].content else { continue };
        let children = &tree.nodes[first..first + (1 << lattice.layout.axes())];
        let max_density = children.iter().map(|child| child.max_density).fold(0.0, f64::max);
        let envelope = Envelope::of_branch(&lattice, &tree.nodes[index], children);
        (tree.nodes[index].envelope, tree.nodes[index].max_density) = (envelope, max_density);
    }
}
