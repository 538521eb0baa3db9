//! How a run is shown, and saved with its plots.

use std::path::Path;

use super::card::facts_of;
use super::{Card, Plot};
use crate::error::Result;
use crate::results::Run;
use crate::tables::brief_number;

/// The columns of the summary that make up the energy ledger.
const LEDGER: [&str; 5] = ["emitted", "escaped", "absorbed_by_star", "absorbed_in_wind", "work_on_wind"];

impl Run {
    /// Writes every table into `folder` as Parquet, with plots, FITS images and the run file.
    ///
    /// The results of an earlier run in the folder are replaced only when the new ones are
    /// complete. Other files stay, and so does a `run.toml` that you wrote or edited.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        let mut plots = vec![("spectrum".to_string(), self.plot())];
        for name in ["observers", "directions", "contributions", "cells", "chi", "convergence"] {
            if let Some(table) = self.table(name).ok().filter(|table| table.rows() > 0) {
                plots.push((name.into(), table.plot()));
            }
        }
        for image in self.images()? {
            plots.push((format!("image_{}", image.observer()), image.plot()));
        }
        if self.interactions().rows() > 0 {
            plots.push(("interactions".into(), self.interactions().plot()));
        }
        let mut figures = vec![("spectrum.svg".to_string(), self.plot().svg()?.into_bytes())];
        for (name, plot) in plots {
            figures.push((format!("{name}.png"), plot.png()?));
        }
        self.save_with(folder.as_ref(), &figures)
    }

    /// The plot of the spectrum.
    pub fn plot(&self) -> Plot {
        self.spectrum().plot()
    }

    pub(crate) fn card(&self) -> Card {
        let summary = self.summary();
        let number = |column: &str| summary.floats(column).ok()?.pop();
        let mut facts = facts_of(&summary);
        facts.retain(|(name, _)| !LEDGER.contains(&name.trim_end_matches("_error")));
        let emitted = number("emitted").unwrap_or(f64::NAN);
        let entry = |name: &'static str| {
            let value = number(name)?;
            let error =
                number(&format!("{name}_error")).map(|error| format!(" ± {error:.1e}")).unwrap_or_default();
            Some((name, format!("{value:.4e}{error} erg/s ({:.2}%)", 100.0 * value / emitted)))
        };
        let card = Card::new("Run").warnings(self.warnings()).plot(&self.plot());
        let card = facts.chunks(8).fold(card, |card, facts| card.facts(facts.to_vec()));
        // Packets start only where they can reach the window, so `emitted` is not the star's luminosity.
        let band = number("launch_min").zip(number("launch_max")).map(|(min, max)| {
            format!(
                " of the light that leaves the star from {} to {} Å",
                brief_number(min),
                brief_number(max)
            )
        });
        let card = card
            .heading(&format!("Energy ledger{}", band.unwrap_or_default()))
            .facts(LEDGER.into_iter().filter_map(entry));
        card.text(&format!("Tables (rows): {}", self.inventory()))
    }
}

shown_as_card!(Run);
