//! Propagation grids: the velocity field that packets fly through.
