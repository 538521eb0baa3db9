//! Geometry: axes, rectilinear meshes and scattered points, with their volumes and interpolation.
//!
//! Nothing here knows of stars, files or settings. Lengths are in cm and angles in radians.

mod axis;
mod cells;
mod coordinates;
mod faces;
mod interpolation;
mod nearby;
mod overlap;
mod passage;
mod places;
mod points;
mod polyhedron;
mod rectilinear;
mod subgrid;
mod vacuum;
mod voronoi;

pub(crate) use axis::{ROUNDING, Ticks};
pub(crate) use cells::{Cells, check_count};
pub use coordinates::{Coordinates, Symmetry};
pub(crate) use coordinates::{Patch, even_directions};
pub(crate) use faces::{Face, Faces};
pub(crate) use interpolation::Mesh;
pub(crate) use passage::{CellLayout, Passage};
pub(crate) use places::Places;
pub(crate) use points::Points;
pub(crate) use rectilinear::MirrorImages;
pub(crate) use subgrid::{Subgrid, clumped_fraction, clumping_of};
pub(crate) use vacuum::is_void;
