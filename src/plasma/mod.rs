//! Ionisation, populations and opacities of the model cells.
//!
//! Opacities are per gram, and the caller multiplies them by the mean density. The state itself is
//! that of the clumps. Each folder uses only those before it: `atoms`, `populations`, `opacity`,
//! `emission`. [`Plasma`] joins them, and `equilibrium` iterates from one to the next.

mod atoms;
mod composition;
mod emission;
mod equilibrium;
mod opacity;
mod populations;
mod replay;
mod settings;
mod state;
#[cfg(test)]
mod tests;

pub use composition::Composition;
pub(crate) use emission::macro_atom::{Absorption, Aim, Emission, Workspace};
pub(crate) use equilibrium::{Equilibrium, Lamps, Reading, Readings, Starlight, THICK_WIND};
pub(crate) use populations::field::{Change, RadiationField};
pub(crate) use populations::matter::{Matter, dilution, is_unmixed, level_count};
pub(crate) use settings::{AtomicSource, Physics, PopulationSource, XRays};
pub use settings::{Line, LineInteraction, LineProfile, Populations, Reemission};
pub(crate) use state::Plasma;
