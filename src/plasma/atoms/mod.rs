//! The ions of a composition, arranged for opacities and rates. Nothing here depends on a cell.

pub mod bulk_lines;
mod earlier_rates;
pub(crate) mod gaunt;
pub mod level_sums;
pub mod lines;
pub mod species;
