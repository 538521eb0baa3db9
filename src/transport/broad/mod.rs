//! Lines of finite width, with complete redistribution.
//!
//! An offset is a comoving frequency over that of a line, less 1. Offsets and widths are speeds in c.

mod clearing;
mod search;
mod shape;
mod skins;
mod trap;
mod widths;

pub(crate) use clearing::Clearing;
pub(super) use clearing::{Catch, Cleared};
pub(crate) use shape::{Shape, thermal_shift};
pub(crate) use skins::Skins;
pub(super) use trap::{Release, Share};
pub(crate) use widths::Widths;
