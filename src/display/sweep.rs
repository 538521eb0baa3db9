//! How a grid of models is drawn and saved.

use std::fmt;
use std::path::Path;

use super::notation::counted;
use super::{Card, Plot};
use crate::error::Result;
use crate::output::OutputFolder;
use crate::results::Spectrum;
use crate::sweep::{SWEPT_KEYS, Sweep};
use crate::tables::Table;

/// The most spectra in one plot.
const MOST_MODELS: usize = 12;

/// The spectra of the table `spectrum` of a sweep, or of an even choice of them.
pub(super) fn spectra(table: &Table) -> Result<Plot> {
    let (keys, mut start) = (table.metadata(SWEPT_KEYS).unwrap_or_default(), 0);
    let of_model = |rows: &[f64]| {
        start += rows.len();
        table.slice(start - rows.len(), rows.len())
    };
    let models: Vec<Table> = table.floats("model")?.chunk_by(|a, b| a == b).map(of_model).collect();
    let shown = models.len().min(MOST_MODELS);
    let labelled = |place: usize| {
        let rows = &models[place * (models.len() - 1) / (shown - 1).max(1)];
        let values = keys.lines().map(|key| rows.slice(0, 1).brief_texts(key).concat());
        let spectrum = Spectrum::from_table(rows.clone());
        (Vec::from_iter(values).join(", "), spectrum.normalise().unwrap_or(spectrum))
    };
    let named = |key: &str| super::label(key, table.unit(key).unwrap_or_default());
    let choice =
        if shown < models.len() { format!("{shown} of {} models", models.len()) } else { "Spectra".into() };
    let title = format!("{choice}, by {}", Vec::from_iter(keys.lines().map(named)).join(", "));
    Ok(Plot::of_spectra(&Vec::from_iter((0..shown).map(labelled)))?.title(&title))
}

impl Sweep {
    /// The spectra of up to twelve of the models, over the star's continuum.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(self.table("spectrum").and_then(|table| spectra(&table)))
    }

    pub(crate) fn card(&self) -> Card {
        self.plot().card().warnings(self.warnings())
    }

    /// Writes every table into `folder` as Parquet, with `spectrum.png`, `sweep.toml` and `inputs.parquet`.
    ///
    /// Paths are written as seen from the folder, and the last file has the checksums of what they name.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.save_in(&OutputFolder::for_save(folder.as_ref(), &Self::KIND)?)
    }

    pub(crate) fn save_in(&self, folder: &OutputFolder) -> Result<()> {
        let mut files = self.files(folder.path());
        // The user's own is usually the input of this sweep, so no second one is put beside it.
        files.others.retain(|file| !folder.has_users_file(&file.0));
        files.others.push(("spectrum.png".into(), self.plot().png()?));
        folder.save(&files)
    }
}

impl fmt::Display for Sweep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a sweep of {}", counted(self.models as u64, "model"))?;
        self.warnings().iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
    }
}

debug_as_display!(Sweep);
shown_as_card!(Sweep);
