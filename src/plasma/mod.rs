//! Ionisation, populations and opacities of the model cells.
//!
//! Opacities are per gram, and the caller multiplies them by the mean density. The state itself is
//! that of the clumps. Each folder uses only those before it: `rates`, `atoms`, `populations`, `opacity`,
//! `macro_atom`. [`Plasma`] joins them, and `equilibrium` solves the populations of one cell.

pub mod atoms;
pub mod composition;
mod emissivity;
pub mod equilibrium;
mod line_free;
pub mod macro_atom;
pub mod opacity;
pub mod populations;
pub mod rates;
pub mod settings;
pub mod state;
#[cfg(test)]
mod tests;

pub use composition::Composition;
pub(crate) use macro_atom::{Absorption, Emission, WindowImportance, Workspace};
pub(crate) use populations::matter::{Matter, dilution, is_unmixed, level_count};
pub use settings::{Approximation, Line, LineInteraction, LineProfile, Populations, Reemission};
pub(crate) use settings::{AtomicSource, Physics, PopulationSource, XRays};
pub(crate) use state::Plasma;
