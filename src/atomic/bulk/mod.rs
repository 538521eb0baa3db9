//! Bulk lines: lists that are too long for model atoms, in 12 bytes a line.
//!
//! They have energies, weights and oscillator strengths, and no cross-sections or collisions.

mod builtin;
mod cmfgen;
pub mod completeness;
mod files;
mod further_elements;
mod ion;
mod lists;
mod superlevels;

pub(crate) use ion::BulkIon;
pub(crate) use lists::BulkLines;
