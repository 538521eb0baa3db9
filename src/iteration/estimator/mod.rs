//! The path-length estimator of the continuum's mean intensity J_ν in each band and region (Lucy 1999).
//!
//! Packets start on the star and in the wind, scatter on electrons, and end where they are absorbed.
//! Every band gets packets however faint it is, since the faintest decide the high ions.

pub mod packets;
pub mod slots;
pub mod source_bias;
pub mod tracker;
