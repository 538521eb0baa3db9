//! Statistical equilibrium and thermal balance in the light that packets measure.
//!
//! Packets measure the continuum in bands of frequency and regions of the wind. Each class of like
//! cells is then solved in that light. Lines trap their own light by the Sobolev escape probability,
//! and a ground continuum by the share that its gas absorbs again. Both are inside the
//! rate equations, so neither slows the iteration however thick it is.
//!
//! Energies are in Hz, and an intensity is its number of photons per state, c²I/2hν³.

mod ambient;
mod atom;
mod bands;
mod convergence;
mod cycle;
mod doubts;
mod ion;
mod lamps;
mod light;
mod pooling;
mod rates;
mod regions;
mod sites;
mod solver;

pub(crate) use cycle::Equilibrium;
pub(crate) use doubts::THICK_WIND;
pub(crate) use lamps::{Lamps, Starlight};
pub(crate) use regions::{Reading, Readings};
