//! Grows a tree: the regular base grid, then finer bricks wherever the model needs them.

use std::f64::consts::PI;

use glam::{DVec3, IVec3, Vec3};

use super::coverage::{Coverage, LatticeVolumes};
use super::envelope::enclose;
use super::rings;
use super::sampling::Sampler;
use super::seams::close_seams;
use super::settings::Scheme;
use super::tree::{Content, Envelope, Lattice, Tree, TreeLayout, TreeNode, turned};
use crate::error::Result;
use crate::machine::check_memory;
use crate::numerics::{parallel, sort_by_number};

// These change the result, where the grid adapts.

/// A brick is refined if its greatest density is this many times its mean.
const DENSITY_CONTRAST: f64 = 8.0;
/// Model cells that are not yet covered drive refinement until this fraction of them is.
const COVERING_GOAL: f64 = 0.998;

/// All that decides the shape of a tree.
pub(super) struct Plan {
    pub lattice: Lattice,
    pub levels: u32,
    pub tolerance: f64,
    pub budget: f64,
}

/// A finished tree and what happened as it grew.
pub(super) struct Grown {
    pub tree: Tree,
    pub coverage: Coverage,
    /// The cells that refinement added, mirror images included.
    pub added_cells: u64,
    pub levels: u32,
    pub out_of_memory: bool,
}

impl Plan {
    fn brick_size(&self) -> i32 {
        (self.lattice.side as i32) << self.levels
    }

    pub fn base_cell(&self) -> f64 {
        self.lattice.step * f64::from(1 << self.levels)
    }

    fn brick_bytes(&self) -> f64 {
        let values = (self.lattice.side + 1).pow(self.lattice.layout.axes() as u32);
        (values * size_of::<Vec3>() + size_of::<TreeNode>() * 4 / 3) as f64
    }

    /// An estimate of the memory before any refinement.
    pub fn base_bytes(&self) -> f64 {
        let width = self.lattice.step * f64::from(self.brick_size());
        let (outer, inner) = (self.lattice.outer_radius / width + 0.75, (1.0 / width - 0.75).max(0.0));
        let bricks = match self.lattice.layout {
            TreeLayout::Cube => 4.0 / 3.0 * PI * (outer.powi(3) - inner.powi(3)),
            TreeLayout::Quadrant => PI / 3.0 * (outer.powi(3) - inner.powi(3)),
            TreeLayout::Rings => PI / 2.0 * (outer.powi(2) - inner.powi(2)),
        };
        bricks * self.brick_bytes()
    }

    pub fn grow(&self, sampler: &Sampler) -> Result<Grown> {
        let (lattice, wind) = (self.lattice, sampler.wind);
        let mut tree = self.base_tree();
        let mut volumes = LatticeVolumes(vec![0; wind.cells()]);
        let model_edges: Vec<f64> =
            wind.radial_edges().iter().map(|edge| edge / wind.star_radius()).collect();
        let children = 1 << lattice.layout.axes();
        let (mut first_new, mut splits, mut out_of_memory) = (0, 0, false);
        loop {
            // All nodes but the root come in families of siblings.
            let (root, rest) = tree.nodes[first_new..].split_at_mut(usize::from(first_new == 0));
            parallel::for_each_part(rest.chunks_mut(children as usize).chain([root]), |_, it| {
                sample(&lattice, it, sampler)
            });
            let mut new = tree.bricks();
            new.retain(|&index| index >= first_new);
            volumes.count(&tree, wind, &new, 1);
            if self.levels == 0 || out_of_memory {
                break;
            }
            let need = |&index: &usize| (index, self.need(&tree.nodes[index], sampler, &model_edges));
            let mut wanted = parallel::map(&new, need);
            wanted.retain(|pair| pair.1 > 1.0);
            // An uncovered model cell ranks with twice the tolerated error.
            wanted.extend(uncovered(&tree, sampler, &volumes).into_iter().map(|index| (index, 2.0)));
            wanted.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
            wanted.dedup_by_key(|pair| pair.0);
            wanted.retain(|pair| lattice.cell_size(&tree.nodes[pair.0]) > 1);
            sort_by_number(&mut wanted, |it| -it.1);
            let room = (self.budget - tree.bytes() as f64) / (f64::from(children - 1) * self.brick_bytes());
            out_of_memory = wanted.len() > room as usize;
            let chosen: Vec<usize> = wanted.iter().take(room as usize).map(|pair| pair.0).collect();
            if chosen.is_empty() {
                break;
            }
            let more = chosen.len() as f64 * f64::from(children) * self.brick_bytes();
            check_memory(more + tree.bytes() as f64, "the refined grid", "set a lower grid.memory_gb")?;
            volumes.count(&tree, wind, &chosen, -1);
            first_new = tree.nodes.len();
            splits += chosen.len() as u64;
            chosen.into_iter().for_each(|index| split(&mut tree, index));
        }
        tree.nodes.shrink_to_fit();
        close_seams(&mut tree);
        // The paper's scheme reads the density at the centre of a cell, moved into the wind.
        let reach = if sampler.scheme == Scheme::Paper { 2.0 * lattice.step } else { 1e-7 };
        enclose(&mut tree, wind, reach);
        let smallest = tree.nodes.iter().map(|node| node.size).min().unwrap_or(1);
        let copies = if lattice.layout == TreeLayout::Quadrant { 4 } else { 1 };
        Ok(Grown {
            coverage: Coverage::of_tree(&tree, wind, &volumes),
            added_cells: copies
                * splits
                * (children as u64 - 1)
                * lattice.triples(lattice.side).count() as u64,
            levels: (self.brick_size() / smallest).max(1).ilog2(),
            out_of_memory,
            tree,
        })
    }

    fn base_tree(&self) -> Tree {
        let lattice = self.lattice;
        let reach = (lattice.outer_radius + lattice.margin + lattice.offset.abs()) / lattice.step;
        let half = ((reach as u32 + 1).next_power_of_two() as i32).max(self.brick_size());
        let root = unsampled(&lattice, lattice.diagonal() * -half, 2 * half);
        let mut tree = Tree { lattice, nodes: vec![root], first_children: vec![0] };
        let mut index = 0;
        while let Some(node) = tree.nodes.get(index) {
            if node.size > self.brick_size() && node.is_brick() {
                split(&mut tree, index);
            }
            index += 1;
        }
        tree
    }

    /// How much a brick needs refining, from its velocity error and density contrast; 1 is the limit.
    ///
    /// The error counts against the wind's greatest speed, not the local one. That makes cells about
    /// proportional to the radius, which gives the least error in τ for their number.
    /// Cells that are already narrower than the model's own have nothing more to resolve.
    fn need(&self, node: &TreeNode, sampler: &Sampler, model_edges: &[f64]) -> f64 {
        let (lattice, wind) = (&self.lattice, sampler.wind);
        let size = f64::from(lattice.cell_size(node));
        let [near, far] = lattice.radii(node.corner, node.size);
        let first = model_edges.partition_point(|&edge| edge <= near).saturating_sub(1);
        let mut model_cells = model_edges[first..].windows(2).take_while(|pair| pair[0] < far);
        if size == 1.0 || !model_cells.any(|pair| pair[1] - pair[0] < size * lattice.step) {
            return 0.0;
        }
        let middle =
            |at: IVec3| node.corner.as_dvec3() + (at.as_dvec3() + 0.5 * lattice.diagonal().as_dvec3()) * size;
        let in_wind =
            |point: &DVec3| (1.0..=lattice.outer_radius).contains(&lattice.position(*point).length());
        let points: Vec<DVec3> = lattice.triples(lattice.side).map(middle).filter(in_wind).collect();
        let mut positions: Vec<DVec3> = points.iter().map(|&point| lattice.position(point)).collect();
        let mut error = 0.0;
        for ((&point, &position), exact) in points.iter().zip(&positions).zip(sampler.velocities(&positions))
        {
            let mut interpolated = lattice.interpolate(node, point).0;
            if lattice.layout == TreeLayout::Rings {
                interpolated = rings::velocity(position, interpolated);
            }
            error = f64::max(error, exact.distance(interpolated));
        }
        positions.iter_mut().for_each(|position| *position *= wind.star_radius());
        let (densities, count) = (wind.densities(&positions), points.len() as f64);
        let (densest, total) = (densities.iter().copied().fold(0.0, f64::max), densities.iter().sum::<f64>());
        (error / (self.tolerance * sampler.max_speed())).max(densest * count / total / DENSITY_CONTRAST)
    }
}

fn unsampled(lattice: &Lattice, corner: IVec3, size: i32) -> TreeNode {
    let content =
        if lattice.holds_wind(corner, size) { Content::Brick(Box::default()) } else { Content::Empty };
    TreeNode { corner, size, content, max_density: 0.0, envelope: Envelope::default() }
}

fn split(tree: &mut Tree, index: usize) {
    let (lattice, corner, size) = (tree.lattice, tree.nodes[index].corner, tree.nodes[index].size / 2);
    tree.nodes[index].content = Content::Branch(tree.nodes.len());
    tree.first_children[index] = tree.nodes.len() as u32;
    tree.nodes.extend(lattice.triples(2).map(|step| unsampled(&lattice, corner + step * size, size)));
    tree.first_children.resize(tree.nodes.len(), 0);
}

/// Fills the new bricks among `siblings`. The nodes on their common faces are sampled once.
fn sample(lattice: &Lattice, siblings: &mut [TreeNode], sampler: &Sampler) {
    let Some((origin, size)) = siblings.first().map(|node| (node.corner, lattice.cell_size(node))) else {
        return;
    };
    let (row, mut positions) = (2 * lattice.side + 1, Vec::new());
    let mut slots = vec![u32::MAX; row.pow(lattice.layout.axes() as u32)];
    let slot = |at: IVec3| at.x as usize + row * (at.y as usize + row * at.z as usize);
    let nodes = |node: &TreeNode| {
        let first = (node.corner - origin) / size.max(1);
        lattice.triples(lattice.side + 1).map(move |at| first + at)
    };
    for node in siblings.iter().filter(|node| node.is_brick()) {
        nodes(node).for_each(|at| {
            if slots[slot(at)] == u32::MAX {
                slots[slot(at)] = positions.len() as u32;
                let mut position = lattice.position((origin + at * size).as_dvec3());
                if lattice.layout == TreeLayout::Rings {
                    // v_R/R has no value on the axis itself.
                    position.x = position.x.max(0.25 * f64::from(size) * lattice.step);
                }
                positions.push(position);
            }
        });
    }
    let velocities = sampler.velocities(&positions);
    let value = |at: IVec3| {
        let (index, point) = (slots[slot(at)] as usize, origin + at * size);
        match lattice.layout {
            TreeLayout::Rings => rings::components(positions[index], velocities[index]),
            // The four quadrants meet on the axis, and agree only if the flow there is along it.
            TreeLayout::Quadrant if point.x == 0 && point.y == 0 => velocities[index] * DVec3::Z,
            _ => velocities[index],
        }
    };
    for node in siblings.iter_mut().filter(|node| node.is_brick()) {
        let mut sampled = Vec::with_capacity((lattice.side + 1).pow(lattice.layout.axes() as u32));
        nodes(node).for_each(|at| sampled.push(value(at).as_vec3()));
        node.content = Content::Brick(sampled.into());
    }
}

/// The bricks at the model cells that hold no propagation cell's centre, while there are many.
fn uncovered(tree: &Tree, sampler: &Sampler, volumes: &LatticeVolumes) -> Vec<usize> {
    let (lattice, wind) = (&tree.lattice, sampler.wind);
    let cells: Vec<usize> = (0..wind.cells()).filter(|&cell| wind.volumes()[cell] > 0.0).collect();
    let missed: Vec<usize> = cells.iter().copied().filter(|&cell| volumes.0[cell] == 0).collect();
    if missed.len() as f64 <= (1.0 - COVERING_GOAL) * cells.len() as f64 {
        return Vec::new();
    }
    let brick = |&cell: &usize| {
        let position = wind.centre(cell) / wind.star_radius();
        tree.leaf_at(lattice.point(turned(position, lattice.layout.turns(position))))
    };
    parallel::map(&missed, brick).into_iter().filter(|&index| tree.nodes[index].is_brick()).collect()
}
