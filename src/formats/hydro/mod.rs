//! The snapshots of PLUTO, Idefix and Athena, which are blocks of cells with the same few variables.

pub(super) mod athena;
mod hdf5;
pub(super) mod pluto;
mod snapshot;
pub(super) mod vtk;
mod vtk_file;
