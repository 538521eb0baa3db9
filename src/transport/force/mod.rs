//! The radiative acceleration of each model cell, g = (1/c) ∮ ∫ κ_ν I_ν n dν dΩ.
//!
//! It has two parts. Starlight that comes straight from the surface is integrated over the stellar disc, in
//! `starlight`. That gives every cell the same number of samples, however small it is, and resolves lateral forces far
//! below the radial one. All other radiation is scored by packets, in `estimators::force`. `deposit` has what both
//! share, and says which of them stands for which radiation. `cells` adds them.

pub mod cells;
pub mod deposit;
mod sampling;
mod starlight;
