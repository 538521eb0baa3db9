//! Makes the velocity continuous where fine cells meet coarse ones.
//!
//! A node on a face, edge or corner that a coarser brick shares takes that brick's interpolated
//! value. The lattices nest, so the two interpolants then agree on the whole shared part. Coarse
//! levels are settled first, and so neighbours may differ by any number of levels.

use glam::{IVec3, Vec3};

use super::tree::{Content, Tree, TreeNode, turned};
use crate::numerics::parallel;

pub(super) fn close_seams(tree: &mut Tree) {
    let mut bricks = tree.bricks();
    bricks.sort_by_key(|&index| -tree.nodes[index].size);
    let levels: Vec<&[usize]> = bricks.chunk_by(|&a, &b| tree.nodes[a].size == tree.nodes[b].size).collect();
    for group in levels.into_iter().skip(1).flat_map(|level| level.chunks(1 << 14)) {
        let changes: Vec<_> = parallel::map(group, |&index| hanging_values(tree, &tree.nodes[index]));
        for (&index, changes) in group.iter().zip(changes) {
            if let Content::Brick(values) = &mut tree.nodes[index].content {
                changes.into_iter().for_each(|(at, value)| values[at] = value);
            }
        }
    }
}

/// The indices of a brick's hanging nodes, with the values that they must take.
fn hanging_values(tree: &Tree, node: &TreeNode) -> Vec<(usize, Vec3)> {
    let (lattice, mut changes) = (&tree.lattice, Vec::new());
    let (side, size) = (lattice.side as i32, lattice.cell_size(node));
    for towards in lattice.triples(3).map(|triple| triple - lattice.diagonal()) {
        let probe = (node.corner + towards * node.size + node.size / 2).as_dvec3();
        if (probe * lattice.diagonal().as_dvec3()).abs().max_element() > f64::from(tree.nodes[0].size / 2) {
            continue;
        }
        let turns = lattice.layout.turns(probe);
        let neighbour = &tree.nodes[tree.leaf_at(turned(probe, turns))];
        if neighbour.size <= node.size || !neighbour.is_brick() {
            continue;
        }
        let shared = |at: &IVec3| (0..3).all(|a| towards[a] == 0 || at[a] == side * towards[a].max(0));
        for at in lattice.triples(lattice.side + 1).filter(shared) {
            let point = turned((node.corner + at * size).as_dvec3(), turns);
            changes.push((
                lattice.index(at),
                turned(lattice.interpolate(neighbour, point).0, 4 - turns).as_vec3(),
            ));
        }
    }
    changes
}
