//! The force multiplier M(t) of gas in LTE, from the bulk lines. It needs no star, model or packets.

mod amrvac;
mod cak_fit;
mod distribution;
mod gas;
mod grid;
mod outcome;

pub use grid::MultiplierGrid;
pub use outcome::Multiplier;
