//! Any wind on a solved photosphere.
//!
//! The spherical solver has solved the wind's mean flow. Here, rays measure how the wind's own cells change that
//! solution. `placement` puts the cells on the sphere, and `sight_lines` draws rays through them. The `iteration` solves
//! `clusters` of like cells in the radiation of the `continuum` and of their `lines`. The `spectrum` follows from a formal
//! `integral` through the `gas` of a window, with the `resonances` of a flow that is not monotonic.

mod clusters;
mod comparison;
mod continuum;
mod continuum_rays;
mod gas;
mod integral;
mod iteration;
mod lines;
mod placement;
mod rates;
mod resonances;
mod sight_lines;
mod solution;
mod spectrum;
#[cfg(test)]
mod tests;

pub(crate) use iteration::RayPlan;
pub(crate) use solution::SolvedSnapshot;
pub(crate) use spectrum::{STRUCTURE_ERROR, SeenSpectrum, SnapshotSpectra};
