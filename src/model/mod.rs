//! The star and its wind: analytic, tabulated or from a hydro code.
//!
//! A [`Model`] holds settings. Each kind of model turns them into cells on a mesh or at scattered
//! points, and [`Wind`] answers every question that the rest of the crate has about those.

mod analytic;
mod average;
mod beta_wind;
mod builder;
mod closure;
mod clumpy;
mod export;
mod field;
mod inspect;
mod law;
mod outflow;
mod read;
mod sharp_edges;
mod slice;
mod spec;
mod star;
mod starlight;
mod subgrid;
#[cfg(test)]
mod tests;
mod wind;

pub use crate::mesh::{Coordinates, Symmetry};
pub(crate) use crate::mesh::{Face, Faces, Passage, Patch, Places, even_directions};
pub(crate) use beta_wind::BetaWind;
pub use builder::Model;
pub use field::Gas;
pub(crate) use law::RadialLaw;
pub use slice::{Plane, Slice};
pub use spec::Energy;
pub(crate) use spec::ModelSpec;
pub(crate) use star::Photosphere;
pub use star::{Impact, Star};
pub(crate) use starlight::TabulatedStar;
pub(crate) use wind::{STATIC_SPEED, Wind};
