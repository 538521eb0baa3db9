//! Propagation grids: the velocity field that packets fly through.
//!
//! A grid holds velocities and bounds only. Density and plasma state stay with the model cells.
//! Lengths here are in stellar radii, velocities in units of c, and `q` is n·v/c along a ray.

mod coverage;
mod envelope;
mod field;
mod majorant;
mod octree;
mod partition;
mod refinement;
mod ring_speeds;
mod rings;
mod sampling;
mod seams;
mod settings;
mod shell_speeds;
mod shells;
mod stretch;
mod tree;

#[cfg(test)]
pub(crate) mod tests;

pub(crate) use field::{FEW_TARGETS, GridCells, PropagationGrid, law_motion, with_partition};
pub(crate) use partition::{Block, Bounds, Partition, Ray};
pub(crate) use settings::Outside;
pub use settings::{Grid, Scheme};
pub(crate) use stretch::{GO_ON, Piece, Stretch, Traversal};
