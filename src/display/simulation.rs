//! How a model on its grid is shown.

use super::card::facts_of;
use super::{Card, Plot};
use crate::model::Plane;
use crate::plasma::AtomicSource;
use crate::run::Simulation;

impl Simulation {
    /// Temperature, density and speed in the xz plane, as packets meet them.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(self.slice(Plane::Xz).map(|slice| slice.plot()))
    }

    pub(crate) fn card(&self) -> Card {
        let card = Card::new("Model on its grid").text(&self.to_string()).warnings(&self.warnings());
        card.facts(facts_of(&self.grid_table())).facts(self.facts()).plot(&self.plot())
    }

    /// What a run would do, in the words of the builder.
    fn facts(&self) -> Vec<(&'static str, String)> {
        let (settings, physics) = (&self.settings, &self.settings.physics);
        let window = match (settings.spectrum.min, settings.spectrum.max) {
            (Some(min), Some(max)) => format!("{min} to {max}"),
            _ => "default".into(),
        };
        let packets =
            match (settings.run.packets, settings.run.signal_to_noise.or(settings.run.time_budget_seconds)) {
                (None, Some(_)) => "until the goal is met".into(),
                _ => settings.run.packet_limit().to_string(),
            };
        let atoms = match physics.atomic_data {
            AtomicSource::None => "none",
            AtomicSource::Builtin => "built in",
            _ => "your own",
        };
        vec![
            ("window", window),
            ("packets", packets),
            ("seed", settings.run.seed.to_string()),
            ("atomic data", atoms.into()),
            ("populations", format!("{:?}", physics.populations)),
            ("line interaction", format!("{:?}", physics.line_interaction)),
            ("prescribed lines", settings.lines.len().to_string()),
            ("electron scattering", physics.electron_scattering.to_string()),
            ("observers", settings.observers.len().to_string()),
        ]
    }
}

shown_as_card!(Simulation);
