//! How a model on its grid is shown.

use super::axes::WavelengthUnit;
use super::notation::{count, counted, duration, figure};
use super::{Card, Plot};
use crate::model::Plane;
use crate::plasma::AtomicSource;
use crate::run::Simulation;

/// The name of a choice, such as `MacroAtom`, in words.
fn in_words(choice: &dyn std::fmt::Debug) -> String {
    match format!("{choice:?}").as_str() {
        "Lte" => "LTE".into(),
        "Scatter" => "scattering".into(),
        "MacroAtom" => "macro-atom".into(),
        name => {
            let words =
                name.chars().flat_map(|sign| sign.is_uppercase().then_some(' ').into_iter().chain([sign]));
            words.collect::<String>().trim().to_lowercase()
        }
    }
}

impl Simulation {
    /// Density, speed and temperature in the xz plane, as packets meet them.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(self.slice(Plane::Xz).map(|slice| slice.plot()))
    }

    /// The wind's pictures are on the model's card, and are not repeated here.
    pub(crate) fn card(&self) -> Card {
        if self.model.star().is_hydrostatic() {
            return self.card_of_atmosphere();
        }
        let card = match self.settings.check().and_then(|()| self.expected_rows()) {
            Ok(_) => Card::new("Simulation"),
            Err(error) => Card::new("Simulation").error(&error),
        };
        card.warnings(&self.diagnostics())
            .facts("Measurement", &self.measurement())
            .facts("Gas", &self.gas())
            .grid(&self.grid_table())
    }

    fn card_of_atmosphere(&self) -> Card {
        let (card, physics) = (Card::new("Model atmosphere"), self.settings.physics_of_atmosphere());
        let card = self
            .settings
            .check()
            .and_then(|()| self.checked_for_atmosphere())
            .err()
            .iter()
            .fold(card, Card::error);
        let blanketing = if physics.blanketing { "by the bulk lines" } else { "none" };
        let gas = [("populations", in_words(&physics.populations)), ("blanketing", blanketing.into())];
        card.facts("Measurement", &self.measurement()).facts("Gas", &gas)
    }

    fn measurement(&self) -> Vec<(&'static str, String)> {
        let (settings, run, mut facts) = (&self.settings, &self.settings.run, Vec::new());
        if let Ok(bins) = settings.window(self.spread()) {
            let unit = settings.spectrum.min.map_or(WavelengthUnit::ANGSTROM, WavelengthUnit::of_length);
            facts.push((
                "window",
                format!("{} in {}", unit.range(bins.min, bins.max), counted(bins.count as u64, "bin")),
            ));
        }
        if self.model.star().is_hydrostatic() {
            return facts;
        }
        if run.packets.is_some() || run.signal_to_noise.or(run.time_budget_seconds).is_none() {
            facts.push(("packets", count(run.packet_limit())));
        }
        facts.extend(run.signal_to_noise.map(|ratio| ("stops at S/N", figure(ratio, 3))));
        facts.extend(run.time_budget_seconds.map(|seconds| ("stops after", duration(seconds))));
        facts.extend(settings.spectrum.method.map(|method| ("method", in_words(&method))));
        facts.push(("seed", run.seed.to_string()));
        if !settings.observers.is_empty() {
            facts.push(("observers", count(settings.observers.len() as u64)));
        }
        if let Some(images) = settings.images {
            let channels = counted(images.channels as u64, "channel");
            facts.push(("images", format!("{0} × {0} pixels in {channels}", images.pixels)));
        }
        facts
    }

    fn gas(&self) -> Vec<(&'static str, String)> {
        let (physics, lines) = (&self.settings.physics, self.settings.lines.len());
        let atoms = match physics.atomic_data {
            AtomicSource::None => "none",
            AtomicSource::Builtin => "built in",
            _ => "your own",
        };
        let mut facts = vec![("atomic data", atoms.to_string())];
        let has_atoms = physics.atomic_data != AtomicSource::None;
        if has_atoms {
            let from_table = if physics.population_table.is_some() { ", with your table" } else { "" };
            facts.push(("populations", in_words(&physics.populations) + from_table));
            facts.push(("lines", in_words(&physics.line_interaction)));
        }
        facts.push(("line profile", in_words(&physics.line_profile)));
        if lines > 0 {
            facts.push(("prescribed lines", count(lines as u64)));
        }
        let continua = [
            (physics.electron_scattering, "electrons"),
            (has_atoms && physics.bound_free, "bound-free"),
            (has_atoms && physics.free_free, "free-free"),
        ];
        let continua: Vec<_> = continua.into_iter().filter_map(|(on, name)| on.then_some(name)).collect();
        facts.push(("continuum", if continua.is_empty() { "none".into() } else { continua.join(", ") }));
        facts
    }
}

shown_as_card!(Simulation);
