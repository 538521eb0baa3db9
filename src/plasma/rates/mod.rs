//! The atomic rates. The rate equations and the macro-atoms both take them from here.

pub mod collisions;
pub mod edge;
pub mod escape;
pub mod transitions;
