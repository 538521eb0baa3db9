//! The opacity of the bulk lines, as the structure sees it.
//!
//! Static gas has the lines' own profiles, sampled at fixed frequencies (Sneden, Johnson & Krupp 1976). Once the flow
//! is faster than a line is wide, the expansion opacity takes over (Friend & Castor 1983).
//!
//! Each line is an equivalent two-level atom, S = (1 − ε) J + εB. A photon is destroyed by a collision (Puls et al. 2005),
//! or if the upper level decays at a much longer wavelength. Such lines are thin, and in a photosphere their radiation is
//! nearly thermal, so it undoes the loss as collisions would. In the wind it is dilute, and only collisions count.

pub mod listed;
pub mod sampled;
