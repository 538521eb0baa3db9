//! The ion fractions, level populations and electron density of every model cell.

pub mod balance;
pub mod cell;
pub mod clumps;
pub mod field;
pub mod gas;
pub mod levels;
pub mod matter;
pub mod solved;
pub mod table;
