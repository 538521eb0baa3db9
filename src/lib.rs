//! Monte Carlo radiative transfer through 1D, 2D and 3D stellar winds with any velocity field.
//!
//! The stages are [`Model`] → [`Simulation`] (a model on its [`Grid`]) → [`Run`] → [`Spectrum`].
//! Each is a value that shows itself in an evcxr notebook, and every result is a [`Table`] with
//! units, for Polars, Arrow and Parquet. [`Simulation`] has an example.
//!
//! The method is that of Fišák, Kubát, Moens & Kubátová, "Progress towards a 3D Monte Carlo
//! radiative transfer code for outflow wind modelling II". The manual is in the `docs` folder.

// In the order that data flows: a module uses only those above it.
mod wording;

#[macro_use]
mod warning;

#[macro_use]
mod error;

mod machine;

mod numerics;

mod units;

mod tables;

mod output;

mod atomic;

mod mesh;

mod formats;

mod observed;

mod model;

mod photosphere;

mod plasma;

mod grid;

mod transport;

mod iteration;

mod integral;

mod atmosphere;

#[macro_use]
mod run;

mod results;

mod sweep;

mod fit;

mod multiplier;

mod display;

pub mod validation;

#[doc(hidden)]
pub mod command;

pub use {arrow, polars};

pub use atomic::AtomicData;
pub use display::{Plot, ShowFrame};
pub use error::{Error, ErrorKind, Result};
pub use fit::{Fit, Fitter};
pub use grid::{Grid, Scheme};
pub use integral::Method;
pub use model::{Coordinates, Energy, Gas, Impact, Model, Plane, Slice, Star, Symmetry};
pub use multiplier::{Multiplier, MultiplierGrid};
pub use observed::Observed;
pub use plasma::{Approximation, Composition, Line, LineInteraction, LineProfile, Populations, Reemission};
pub use results::{Image, Interactions, MassLoss, Measurement, Observers, Run, Series, Spectrum};
pub use run::Simulation;
pub use sweep::{Sweep, Sweeper};
pub use tables::Table;
pub use transport::{Sampling, Spacing, Walk};
pub use units::{
    Angle, AngularSpeed, Density, Distance, Length, Luminosity, MassLossRate, Speed, Temperature, Units,
};

/// Everything that a notebook needs: `use windlight::prelude::*;`.
pub mod prelude {
    pub use crate::{
        AtomicData, Composition, Coordinates, Fit, Fitter, Gas, Grid, Impact, Line, LineInteraction,
        LineProfile, Method, Model, Multiplier, MultiplierGrid, Observed, Plane, Plot, Populations,
        Reemission, Run, Sampling, Scheme, ShowFrame, Simulation, Spacing, Spectrum, Star, Sweep, Sweeper,
        Symmetry, Table, Units, Walk,
    };
}
