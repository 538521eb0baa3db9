//! Ionisation, populations and opacities of the model cells.
