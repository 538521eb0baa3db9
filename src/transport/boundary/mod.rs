//! The inner boundary: the star's surface, and optically thick layers above it.

pub mod diffusion;
pub mod inner_boundary;
pub mod surface;
