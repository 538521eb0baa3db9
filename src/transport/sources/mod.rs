//! Where packets start: on the star, by thermal emission, or by fluorescence.
//!
//! All are importance sampled for the window, which may hold only 10⁻¹⁴ of the luminosity.

pub mod emission_classes;
pub mod emission_map;
pub mod escape_paths;
pub mod fluorescence;
pub mod launch_directions;
pub mod launch_margin;
pub mod missing_emission;
pub mod starlight;
pub mod surface_layers;
pub mod thermal;
