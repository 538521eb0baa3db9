//! What a user can choose about the propagation grid.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::units::Length;

/// The velocity at nodes in the star and beyond the outer radius.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Outside {
    #[default]
    Extrapolated,
    /// Zero ruins the boundary cells. It is here so that the validation can show by how much.
    Zero,
    /// The value at the edge, for the same purpose.
    Constant,
}

/// The most cells along an axis, counted at the finest level.
pub(super) const MAX_FINEST_CELLS: u64 = 1 << 19;

/// How the velocity and its gradient are obtained.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Scheme {
    /// The model is interpolated to the nodes, and the gradient is that of the interpolant.
    #[default]
    Default,
    /// The scheme of Fišák et al.: each cell centre takes the values of the nearest model cell,
    /// density is constant in a cell, and the gradient is a central difference over a hundredth
    /// of a cell. It needs a regular grid.
    Paper,
    /// The formula of a β law or a homologous wind, as the reference for the other two.
    Analytic,
}

/// The propagation grid to build for a model: the `[grid]` section of a run file.
///
/// The grid carries the velocity field. Density and ionisation are read from the model itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Grid {
    pub(crate) cells: Option<u64>,
    pub(crate) half_width: Option<Length>,
    pub(crate) max_level: Option<u32>,
    pub(crate) tolerance: Option<f64>,
    pub(crate) memory_gb: Option<f64>,
    pub(crate) scheme: Scheme,
    #[serde(skip)]
    pub(crate) outside: Outside,
}

impl Grid {
    /// A grid that resolves the model and uses its symmetry: shells for a spherical wind, an
    /// adaptive tree of rings for an axisymmetric one, and an adaptive octree for any other.
    pub fn auto() -> Self {
        Self::default()
    }

    /// A Cartesian grid of `cells`³ equal cubes, with trilinear velocities.
    pub fn regular(cells: u64) -> Self {
        Self { cells: Some(cells), ..Self::default() }
    }

    /// A Cartesian grid of `cells`³ cubes, each halved up to `max_level` times where the model
    /// needs it.
    pub fn octree(cells: u64, max_level: u32) -> Self {
        Self { max_level: Some(max_level), ..Self::regular(cells) }
    }

    /// Half the side of a Cartesian grid. The default is 1.02 times the wind's outer radius.
    #[must_use]
    pub fn half_width(self, half_width: Length) -> Self {
        Self { half_width: Some(half_width), ..self }
    }

    /// The error of the velocity, as a fraction of the wind's greatest speed, above which an adaptive
    /// grid refines. The default is 0.0005 for an octree and 0.0001 for rings.
    #[must_use]
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// The memory at which refinement stops, in GB (default 1). A grid that needs more than a
    /// value given here before any refinement is refused.
    #[must_use]
    pub fn memory_gb(self, gigabytes: f64) -> Self {
        Self { memory_gb: Some(gigabytes), ..self }
    }

    /// How the velocity and its gradient are obtained.
    #[must_use]
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self { scheme, ..self }
    }

    /// Whether the settings ask for cubes, whatever the symmetry of the model.
    pub(super) fn is_cartesian(&self) -> bool {
        self.cells.is_some() || self.max_level.is_some() || self.half_width.is_some()
    }

    pub(super) fn check(&self) -> Result<()> {
        let levels = self.max_level.unwrap_or(0);
        if self.cells.is_some_and(|cells| cells < 2) {
            bail!("grid.cells is below 2; give the number of cells along each axis");
        }
        let finest = self.cells.unwrap_or(32) as f64 * 2f64.powf(levels.into());
        if finest > MAX_FINEST_CELLS as f64 {
            return Err(limit_error!(
                "grid.cells and grid.max_level ask for {finest:.3e} cells along an axis, and the limit is \
                 {MAX_FINEST_CELLS}; lower one of them"
            ));
        }
        for (key, value) in [("tolerance", self.tolerance), ("memory_gb", self.memory_gb)] {
            if let Some(value) = value.filter(|value| !(value.is_finite() && *value > 0.0)) {
                bail!("grid.{key} is {value}; give a number above 0");
            }
        }
        match self.scheme {
            Scheme::Paper if self.cells.is_none() || levels > 0 => Err(Error::input(
                "grid.scheme \"paper\" needs a regular grid; give grid.cells and leave grid.max_level out",
            )),
            Scheme::Analytic if self.is_cartesian() => Err(Error::input(
                "grid.scheme \"analytic\" has no cells; leave out grid.cells, max_level and half_width",
            )),
            _ => Ok(()),
        }
    }
}
