//! Radiative transfer through a sphere, at eight frequencies or in eight lines at once.
//!
//! Intensities are photon occupation numbers, c²I_ν/2hν³, and opacities are per cm.

pub mod comoving;
pub mod continuum;
pub mod feautrier;
pub mod moments;
pub mod rays;
