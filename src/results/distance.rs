//! What a distance adds to the tables: fluxes, and angles on the sky.

use std::f64::consts::PI;

use crate::error::Result;
use crate::tables::Table;
use crate::units::constants::PARSEC;

/// The metadata key of `spectrum.distance`, in parsecs.
pub(super) const SOURCE_DISTANCE: &str = "windlight.source_distance";
pub(super) const FLUX: &str = "erg / (s cm2 Angstrom)";
const MAS_PER_RADIAN: f64 = 3.6e6 * 180.0 / PI;

/// 4πd² in cm².
pub(super) fn sphere_area(parsecs: f64) -> f64 {
    4.0 * PI * (parsecs * PARSEC).powi(2)
}

impl Table {
    /// The angle of a stellar radius in milliarcseconds, for a table that records the star's radius.
    pub(super) fn mas_per_radius(&self, parsecs: f64) -> Option<f64> {
        Some(MAS_PER_RADIAN * self.metadata_number("windlight.star_radius")? / (parsecs * PARSEC))
    }

    /// A table of a run with `flux` = `luminosity`/4πd², if it is one that an observer would measure.
    pub(super) fn with_fluxes(&self, parsecs: f64) -> Result<Table> {
        let unit = match self.name() {
            "spectrum" | "observers" | "directions" | "images" | "mean" => FLUX,
            "light_curve" => "erg / (s cm2)",
            _ => return Ok(self.clone()),
        };
        let scaled = |column: &str, factor: f64| {
            self.floats(column).map(|values| Vec::from_iter(values.into_iter().map(|value| value * factor)))
        };
        let mut table = self.clone().meta(SOURCE_DISTANCE, parsecs);
        for (from, to) in [("luminosity", "flux"), ("luminosity_error", "flux_error")] {
            table = table.float(to, unit, scaled(from, sphere_area(parsecs).recip())?);
        }
        if let Some(mas) = self.mas_per_radius(parsecs) {
            table = table.float("x_mas", "mas", scaled("x", mas)?).float("y_mas", "mas", scaled("y", mas)?);
        }
        Ok(table)
    }

    /// A spectrum or an image whose luminosities have changed, with the fluxes that go with them, if it has any.
    pub(super) fn with_fluxes_renewed(self) -> Table {
        self.metadata_number(SOURCE_DISTANCE)
            .and_then(|parsecs| self.with_fluxes(parsecs).ok())
            .unwrap_or(self)
    }
}
