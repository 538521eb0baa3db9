//! Grids of models: every combination of some values of some keys, as one set of tables.

mod by_function;
mod execution;
mod inputs;
mod outcome;
mod plan;
mod store;

pub(crate) use outcome::SWEPT_KEYS;
pub use outcome::Sweep;
pub use plan::Sweeper;
