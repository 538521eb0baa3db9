//! The laws of `[ions]` as a table of populations.

use super::ion_laws::{IonLaw, ion_name};
use super::settings::Settings;
use crate::error::Result;
use crate::model::{RadialLaw, Wind};
use crate::plasma::{AtomicSource, Physics, PopulationSource};
use crate::tables::Table;

const MAX_EXPONENT: f64 = 20.0;

impl Settings {
    fn column_of(&self, key: &str, law: &IonLaw) -> Result<String> {
        let fault = match ion_name(key) {
            None => "it is not the name of an ion; write it like C_IV".into(),
            Some(_) if self.physics.atomic_data == AtomicSource::None => {
                "it needs atoms, but atomic_data is \"none\"".into()
            }
            Some(_) if self.physics.population_table.is_some() => {
                "physics.population_table sets the ions too; give only one".into()
            }
            Some([element, _]) if self.physics.mixture(&self.composition).mass_fraction(&element) <= 0.0 => {
                format!("there is no {element} in [composition]; add it")
            }
            Some(_) if !(0.0..=1.0).contains(&law.share) => format!("share is {}; give 0 to 1", law.share),
            Some(name)
                if [law.inner_exponent, law.outer_exponent]
                    .iter()
                    .all(|power| power.abs() <= MAX_EXPONENT) =>
            {
                return Ok(name.join("_"));
            }
            Some(_) => format!("give exponents from -{MAX_EXPONENT} to {MAX_EXPONENT}"),
        };
        Err(input_error!("the law of the ion {key}: {fault}"))
    }

    /// The physics, with the laws as a table of populations.
    pub(super) fn physics_in(&self, wind: &Wind) -> Result<Physics> {
        let mut physics = self.physics.clone();
        if self.ions.is_empty() {
            return Ok(physics);
        }
        let law = wind.radial_law();
        let terminal =
            if let Some(RadialLaw::Beta { terminal, .. }) = law { terminal } else { wind.max_speed() };
        // The rotation of a law's wind is no part of w.
        let speed = |x: glam::DVec3| match law.filter(|_| wind.law().is_none()) {
            Some(law) => law.speed(x.length()),
            None => wind.velocity(x).length(),
        };
        let speeds: Vec<f64> =
            (0..wind.cells()).map(|cell| speed(wind.centre(cell)) / terminal.max(1.0)).collect();
        let mut table = Table::new("ions").count("cell", (0..wind.cells() as u64).collect());
        for (key, law) in &self.ions {
            table = table.float(
                &self.column_of(key, law)?,
                "",
                speeds.iter().map(|speed| law.at(*speed)).collect(),
            );
        }
        physics.population_table = Some(PopulationSource::Table(table));
        Ok(physics)
    }
}
