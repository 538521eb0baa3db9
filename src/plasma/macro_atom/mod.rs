//! Lucy's (2002, 2003) macro-atom and k-packets: the line or continuum in which absorbed energy is emitted
//! again. A k-packet is energy that the free electrons hold as heat.

mod analog;
mod chain;
mod clustering;
mod fluorescence;
mod importance;
mod local;
mod rates;
mod table_cache;
mod target_band;
mod thermal_exchange;
mod workspace;

pub(crate) use analog::{Absorption, Emission};
pub(crate) use fluorescence::WindowImportance;
pub(crate) use local::MacroAtoms;
pub(crate) use workspace::{AbsorbingCell, Workspace};
