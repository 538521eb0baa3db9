//! A cut through the centre of a wind.

use glam::DVec3;

use crate::tables::Table;

/// A plane through the centre of the star.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Plane {
    /// The equator, with x across and y up.
    Xy,
    /// A meridian, with x across and z up.
    Xz,
}

/// Density, temperature and speed on a square of pixels about the star.
#[derive(Clone, Debug)]
pub struct Slice {
    pub(crate) plane: Plane,
    /// In stellar radii.
    pub(crate) half_width: f64,
    /// Along each side.
    pub(crate) pixels: usize,
    table: Table,
}

impl Slice {
    /// Asks `gas` for (ρ, T, |v|) in cgs at each pixel. Its argument and `half_width` are in stellar radii.
    pub(crate) fn sample(
        plane: Plane,
        half_width: f64,
        pixels: usize,
        gas: impl Fn(DVec3) -> Option<(f64, f64, f64)>,
    ) -> Self {
        let up = if plane == Plane::Xy { DVec3::Y } else { DVec3::Z };
        let coordinate = |pixel: usize| half_width * ((2 * pixel + 1) as f64 / pixels as f64 - 1.0);
        let mut columns = [(); 5].map(|()| Vec::with_capacity(pixels * pixels));
        for pixel in 0..pixels * pixels {
            let (x, y) = (coordinate(pixel % pixels), coordinate(pixel / pixels));
            let (density, temperature, speed) =
                gas(DVec3::X * x + up * y).unwrap_or((f64::NAN, f64::NAN, f64::NAN));
            for (column, value) in columns.iter_mut().zip([x, y, density, temperature, speed / 1e5]) {
                column.push(value);
            }
        }
        let [x, y, density, temperature, speed] = columns;
        let table = Table::new("slice")
            .float("x", "", x)
            .float("y", "", y)
            .float("density", "g / cm3", density)
            .float("temperature", "K", temperature)
            .float("speed", "km / s", speed)
            .meta("windlight.plane", format!("{plane:?}").to_lowercase());
        Self { plane, half_width, pixels, table }
    }

    /// The plane of the cut.
    pub fn plane(&self) -> Plane {
        self.plane
    }

    /// One row per pixel, from the lower left with `x` running fastest.
    ///
    /// `x` and `y` (which is z in the xz plane) are in stellar radii. `density`, `temperature` and
    /// `speed` are NaN outside the wind.
    pub fn table(&self) -> Table {
        self.table.clone()
    }
}
