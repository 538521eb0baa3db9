//! The settings of a β law, for a solver that joins it to a photosphere of its own.

use super::analytic::mass_loss_rate;
use super::builder::Model;
use super::spec::Kind;
use super::subgrid::SubgridLaw;
use crate::error::Result;
use crate::mesh::Subgrid;
use crate::units::Speed;

/// The wind v = v∞ (1 − b/r)^β, in cgs.
#[derive(Clone, PartialEq)]
pub(crate) struct BetaWind {
    /// Ṁ.
    pub rate: f64,
    pub terminal: f64,
    pub beta: f64,
    /// The speed at its base and its outer radius, if they are given.
    pub base: Option<f64>,
    pub outer_radius: Option<f64>,
    laws: Vec<SubgridLaw>,
}

impl BetaWind {
    /// A property of the clumps or the turbulence, where the gas has this radius and speed.
    pub fn subgrid(&self, property: Subgrid, radius: f64, speed: f64) -> f64 {
        let law = self.laws.iter().find(|law| law.subgrid == property);
        law.map_or(property.smooth(), |law| law.at(|| radius, speed))
    }
}

impl Model {
    /// `None` for any other kind of model.
    pub(crate) fn beta_wind(&self) -> Result<Option<BetaWind>> {
        let (spec, radius) = (self.spec(), self.wind()?.star_radius());
        let (Kind::Beta, Some(rate), Some(terminal)) =
            (spec.kind, mass_loss_rate(spec)?, spec.terminal_velocity)
        else {
            return Ok(None);
        };
        Ok(Some(BetaWind {
            rate,
            terminal: terminal.cgs(),
            beta: spec.beta.unwrap_or(1.0),
            base: spec.base_velocity.map(Speed::cgs),
            outer_radius: spec.outer_radius(radius)?,
            laws: spec.subgrid_laws(radius)?,
        }))
    }

    /// Whether the user has set the temperature of the wind.
    pub(crate) fn has_given_temperature(&self) -> bool {
        self.spec().temperature.is_some()
    }
}
