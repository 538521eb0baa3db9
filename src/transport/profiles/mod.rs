//! Line profiles of finite width, with complete redistribution.

pub mod boundary_layers;
pub mod profile_function;
pub mod widths;
