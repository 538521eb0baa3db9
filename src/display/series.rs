//! How a series of snapshots is drawn and saved.

use std::path::Path;

use super::axes::SpectralAxis;
use super::{Card, Ink, Map, Panel, Plot, Ramp};
use crate::error::{Error, Result};
use crate::output::OutputFolder;
use crate::results::Series;

impl Series {
    /// The mean spectrum, the scatter about it, and each snapshot's residual, all over the star's continuum.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(self.draw())
    }

    pub(crate) fn card(&self) -> Card {
        self.plot().card().warnings(self.warnings())
    }

    fn draw(&self) -> Result<Plot> {
        let (mean, variance) = (self.mean()?, self.variance()?);
        let axis = SpectralAxis::of(&mean);
        let (edges, star) = (axis.positions(&mean.edges()?), mean.continuum()?);
        let over_star = |values: Vec<f64>| -> Vec<f64> {
            values.iter().zip(star.iter().cycle()).map(|(a, b)| a / b).collect()
        };
        let root = |column| {
            Ok::<_, Error>(over_star(variance.floats(column)?.iter().map(|it| it.max(0.0).sqrt()).collect()))
        };
        let residuals = over_star(self.dynamic()?.floats("residual")?);
        let rows = (0..=residuals.len() / star.len()).map(|row| row as f64 - 0.5).collect();
        let most = residuals.iter().filter(|it| it.is_finite()).fold(1e-6, |most, it| it.abs().max(most));
        let map = Map::new("Residual", edges.clone(), rows, residuals).ramp(Ramp::Grey).range(-most, most);
        let panels = vec![
            Panel::new("", "Mean flux")
                .steps("", &edges, &over_star(mean.floats("luminosity")?), Ink::nth(0))
                .rule(1.0),
            Panel::new("", "Standard deviation")
                .steps("the wind's", &edges, &root("variance")?, Ink::nth(1))
                .steps("noise", &edges, &root("noise")?, Ink::GREY.thin()),
            Panel::new(&axis.title(), "Snapshot").map(map),
        ];
        Ok(Plot::new("A series of snapshots, over the star's continuum", panels).size(760, 220))
    }

    /// Writes `mean.parquet`, `variance.parquet`, `dynamic.parquet` and `series.png` in a folder.
    ///
    /// Those of each observer end in its number, as in `mean_0.parquet`. Each [`table`](Self::table) is
    /// written too, as in `series_cells.parquet`. An earlier series is replaced only by a complete one.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.save_in(&OutputFolder::for_save(folder.as_ref(), &Self::KIND)?)
    }

    pub(crate) fn save_in(&self, folder: &OutputFolder) -> Result<()> {
        folder.save(&self.files(|series| series.plot().png())?)
    }
}

shown_as_card!(Series);
