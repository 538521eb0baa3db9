//! Stark profiles of hydrogen and helium, computed from the atoms themselves.
//!
//! The ions' microfield is static, and splits a line into components. The electrons broaden each by impacts.

mod electrons;
mod helium;
mod hydrogenic;
pub mod microfield;
pub mod profile;
#[cfg(test)]
mod tests;
