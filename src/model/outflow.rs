//! The mass-loss rate and the terminal velocity of any wind.

use std::f64::consts::PI;

use super::builder::Model;
use super::clumpy;
use super::spec::Kind;
use super::wind::Wind;
use crate::error::Result;
use crate::mesh::even_directions;

/// The spheres, and the points on each, at which a wind without a law is measured. They change only its summary.
const SPHERES: u32 = 33;
const DIRECTIONS: usize = 1024;

/// In cgs.
pub(crate) struct Outflow {
    pub rate: f64,
    pub terminal_speed: f64,
    /// Whether the two are measured in the cells, and not those of a velocity law.
    pub measured: bool,
}

impl Model {
    /// Ṁ and v∞ of a law. For any other wind, the median over radius of the mass flux through a
    /// sphere, and the mass-weighted radial velocity on the outermost sphere that holds gas.
    pub(crate) fn outflow(&self) -> Result<Outflow> {
        let (wind, spec) = (self.wind()?, self.spec());
        let law = match spec.kind {
            Kind::Clumpy => Some(clumpy::rate_and_speed(spec)),
            _ => spec.mass_loss_rate.zip(spec.terminal_velocity),
        };
        Ok(match law {
            Some((rate, speed)) => Outflow { rate: rate.cgs(), terminal_speed: speed.cgs(), measured: false },
            None => measure(&wind),
        })
    }
}

fn measure(wind: &Wind) -> Outflow {
    let (inner, outer) = (wind.star_radius(), wind.outer_radius());
    let (mut rates, mut terminal_speed) = (Vec::new(), 0.0);
    for sphere in 1..=SPHERES {
        let radius = inner * (outer / inner).powf(f64::from(sphere) / f64::from(SPHERES));
        let (mut mass, mut momentum) = (0.0, 0.0);
        for direction in even_directions(DIRECTIONS) {
            let Some((_, density)) = wind.matter(direction * radius) else { continue };
            mass += density;
            momentum += density * wind.velocity(direction * radius).dot(direction);
        }
        if mass > 0.0 {
            rates.push(4.0 * PI * radius * radius * momentum / DIRECTIONS as f64);
            terminal_speed = momentum / mass;
        }
    }
    rates.sort_by(f64::total_cmp);
    Outflow { rate: rates.get(rates.len() / 2).copied().unwrap_or(0.0), terminal_speed, measured: true }
}

#[cfg(test)]
mod tests {
    use crate::model::{Model, Star};
    use crate::units::Units;

    #[test]
    fn the_cells_of_a_law_carry_its_mass_loss_rate() {
        let (star, rate) = (Star::new(19.0.rsun(), 4e4.kelvin()), 5e-6.msun_per_yr());
        let law = Model::beta_law(star, 2000.0.km_per_s(), 1.0).mass_loss_rate(rate);
        let found = law.laterally_averaged().unwrap().outflow().unwrap();
        assert!(found.measured && (found.rate / rate.cgs() - 1.0).abs() < 1e-3);
        // At 10 R*, the speed is 20 + 1980 × 0.9 km/s.
        assert!((found.terminal_speed / 1802e5 - 1.0).abs() < 1e-3);
    }
}
