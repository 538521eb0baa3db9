//! Monte Carlo radiative transfer through stellar winds.

// In the order that data flows: a module uses only those above it.
mod error;

mod machine;

mod units;

mod tables;

mod atomic;

mod model;

mod plasma;

mod grid;

mod transport;

mod run;

mod results;

mod display;

pub mod validation;

#[doc(hidden)]
pub mod command;

pub use {arrow, polars};

pub use grid::{Grid, Scheme};

pub use run::Simulation;

pub use transport::{Sampling, Spacing, Walk};

pub use error::{Error, ErrorKind, Result};

pub use model::{Coordinates, Gas, Impact, Model, Plane, Slice, Star, Symmetry};

pub use units::{Angle, Density, Length, MassLossRate, Speed, Temperature, Units};

pub use tables::Table;

pub use results::{Image, Interactions, Measurement, Observers, Run, Spectrum};

pub use display::Plot;

pub use atomic::AtomicData;

pub use plasma::{Composition, Line, LineInteraction, Populations, Reemission};

/// Everything that a notebook needs: `use windlight::prelude::*;`.
pub mod prelude {
    pub use crate::{Grid, Sampling, Scheme, Simulation, Spacing, Walk};

    pub use crate::{Plot, Run, Spectrum, Table};

    pub use crate::Units;

    pub use crate::{AtomicData, Composition, Line, LineInteraction, Populations, Reemission};

    pub use crate::{Coordinates, Gas, Impact, Model, Plane, Star, Symmetry};
}
