//! How a run is shown, and saved with its plots.

use std::path::Path;

use super::{Card, Plot};
use crate::error::Result;
use crate::output::OutputFolder;
use crate::results::Run;

impl Run {
    /// Writes every table into `folder` as Parquet, with plots, FITS images and the run file.
    ///
    /// The results of an earlier run in the folder are replaced only when the new ones are
    /// complete. Other files stay, and so does any that you have edited.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.save_in(&OutputFolder::for_save(folder.as_ref(), &Self::KIND)?)
    }

    pub(crate) fn save_in(&self, folder: &OutputFolder) -> Result<()> {
        let mut plots = vec![("spectrum".to_string(), self.plot())];
        for name in [
            "atmosphere",
            "observers",
            "light_curve",
            "dynamic_spectrum",
            "directions",
            "contributions",
            "cells",
            "force",
            "levels",
            "chi",
            "convergence",
        ] {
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
        self.save_with(folder, figures)
    }

    /// The plot of the spectrum.
    pub fn plot(&self) -> Plot {
        self.spectrum().plot()
    }

    pub(crate) fn card(&self) -> Card {
        let card = Card::new("").warnings(&self.diagnostics).plot(&self.plot()).summary(&self.summary());
        card.footnote(&format!("Tables (rows): {}", self.inventory()))
    }
}

shown_as_card!(Run);
