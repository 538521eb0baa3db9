//! How a model on its grid is shown.

use super::card::facts_of;
use super::{Card, Plot};
use crate::model::Plane;
use crate::run::Simulation;

impl Simulation {
    /// Temperature, density and speed in the xz plane, as packets meet them.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(self.slice(Plane::Xz).map(|slice| slice.plot()))
    }

    pub(crate) fn card(&self) -> Card {
        let card = Card::new("Model on its grid").text(&self.to_string()).warnings(&self.warnings());
        card.facts(facts_of(&self.grid_table())).facts(self.model.star().facts()).plot(&self.plot())
    }
}

shown_as_card!(Simulation);
