//! The radiative acceleration of each model cell, g = (1/c) ∮ ∫ κ_ν I_ν n dν dΩ.
//!
//! It has two parts, which `cells` adds. `deposit` has what both share, and says which of them stands for which
//! radiation.
//!
//! Starlight that comes straight from the surface is in `starlight`. Its rays (`ray`) cross the whole wind in `steps`,
//! and carry bands of the spectrum (`band`), which `sampling` draws. `disc` integrates over the stellar disc without
//! attenuation, which needs no rays, and so resolves lateral forces far below the radial one. `cell_sums` combines the
//! two.
//!
//! All other radiation is scored by packets, in `estimators::force`.

mod band;
mod cell_sums;
pub mod cells;
pub mod deposit;
mod disc;
mod ray;
mod sampling;
mod starlight;
mod steps;
