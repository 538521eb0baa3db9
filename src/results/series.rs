//! The spectra of a series of snapshots: their mean, their variance and their run in time.

use std::fmt;
use std::path::Path;

use super::spectrum::Spectrum;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::run::Simulation;
use crate::tables::Table;
use crate::units::Units;

/// What is kept of the run of one snapshot.
#[derive(Clone)]
struct Epoch {
    name: String,
    time: Option<f64>,
    spectrum: Spectrum,
    observers: Vec<Spectrum>,
}

/// The spectra of several snapshots of one wind, from [`Simulation::series`].
#[derive(Clone)]
pub struct Series {
    epochs: Vec<Epoch>,
    warnings: Vec<String>,
    run_file: String,
}

impl Simulation {
    /// Runs these settings on each of two or more snapshots in turn, in place of the model's own file.
    ///
    /// Each snapshot is let go before the next is read. They take successive seeds, so their noise is
    /// independent.
    ///
    /// ```no_run
    /// use windlight::prelude::*;
    ///
    /// let snapshots = (10..50).map(|number| format!("data.{number:04}.dbl"));
    /// let series = Simulation::read("run.toml")?.series(snapshots)?;
    /// series.mean()?.normalise()?.plot().save("mean.png")?;
    /// # Ok::<(), windlight::Error>(())
    /// ```
    pub fn series(&self, snapshots: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Series> {
        let snapshots: Vec<_> = snapshots.into_iter().collect();
        let (star, spec) = (self.model.star(), self.model.spec());
        Series::of(&snapshots, |path| self.with_model(Model::from_spec(star.clone(), spec.with_path(path))))
    }
}

impl Series {
    /// Runs the simulation that `prepare` gives for each snapshot.
    pub(crate) fn of(
        snapshots: &[impl AsRef<Path>],
        prepare: impl Fn(&Path) -> Result<Simulation>,
    ) -> Result<Self> {
        ensure!(snapshots.len() >= 2, "a series needs two snapshots or more, and has {}", snapshots.len());
        for path in snapshots.iter().map(AsRef::as_ref) {
            path.metadata().map_err(|cause| Error::io("read", path, cause))?;
        }
        let mut series = Self { epochs: Vec::new(), warnings: Vec::new(), run_file: String::new() };
        let mut doubts: Vec<(String, Vec<usize>)> = Vec::new();
        for (index, path) in snapshots.iter().map(AsRef::as_ref).enumerate() {
            let mut simulation = prepare(path)?.log_packets(0);
            simulation.storage = Default::default();
            simulation.settings.run.seed = simulation.settings.run.seed.wrapping_add(index as u64);
            // The default window may follow the wind's speed, so the first snapshot sets it for all.
            if let Some(first) = series.epochs.first().filter(|_| simulation.settings.spectrum.min.is_none())
            {
                let edges = first.spectrum.edges()?;
                let bins = edges.len() - 1;
                simulation = simulation.window(edges[0].angstrom(), edges[bins].angstrom(), bins);
            }
            if !simulation.quiet {
                let count = snapshots.len();
                crate::machine::say(&format!("snapshot {} of {count}: {}", index + 1, path.display()));
            }
            let run = simulation.run().map_err(|error| error.at(path.display()))?;
            for warning in run.warnings() {
                match doubts.iter_mut().find(|doubt| doubt.0 == *warning) {
                    Some(doubt) => doubt.1.push(index),
                    None => doubts.push((warning.clone(), vec![index])),
                }
            }
            if index == 0 {
                series.run_file = run.run_file().into();
            }
            series.epochs.push(Epoch {
                name: path.display().to_string(),
                time: simulation.grid.wind.time(),
                spectrum: run.spectrum(),
                observers: run.observers().map(|observers| observers.spectra()).unwrap_or_default(),
            });
        }
        for (warning, indices) in doubts {
            let others =
                if indices.len() > 1 { format!(" and {} more", indices.len() - 1) } else { String::new() };
            series.warnings.push(format!("{}{others}: {warning}", series.epochs[indices[0]].name));
        }
        if !series.epochs.iter().filter_map(|epoch| epoch.time).is_sorted() {
            series.warnings.push("the snapshots are not in the order of their times".into());
        }
        Ok(series)
    }

    /// The same series as one observer sees it, counted from 0. Otherwise it is averaged over directions.
    pub fn observer(&self, observer: usize) -> Result<Series> {
        let seen = |epoch: &Epoch| {
            let count = epoch.observers.len();
            let spectrum = epoch.observers.get(observer).cloned().ok_or_else(|| {
                input_error!("there is no observer {observer}; the series has {count}, counted from 0")
            })?;
            Ok(Epoch { spectrum, ..epoch.clone() })
        };
        Ok(Self { epochs: self.epochs.iter().map(seen).collect::<Result<_>>()?, ..self.clone() })
    }

    /// What is doubtful about the snapshots and their runs.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// For each bin, the sum over the snapshots of a `term` of the bin and its value in a column.
    fn sums(&self, column: &str, term: impl Fn(usize, f64) -> f64) -> Result<Vec<f64>> {
        let mut sums = vec![0.0; self.epochs[0].spectrum.rows()];
        for epoch in &self.epochs {
            for (bin, (sum, value)) in sums.iter_mut().zip(epoch.spectrum.floats(column)?).enumerate() {
                *sum += term(bin, value);
            }
        }
        Ok(sums)
    }

    /// A table of this name that has these columns of the first spectrum.
    fn with_columns(&self, name: &str, columns: &[&str]) -> Result<Table> {
        let (first, table) = (&self.epochs[0].spectrum, Table::new(name));
        let table = table
            .meta(super::run::RUN_FILE, &self.run_file)
            .meta("windlight.warnings", self.warnings.join("\n"));
        columns.iter().try_fold(table, |table, column| {
            Ok(table.float(column, first.unit(column)?, first.floats(column)?))
        })
    }

    /// The mean spectrum, in which each snapshot counts the same. Its error is that of the noise alone.
    pub fn mean(&self) -> Result<Spectrum> {
        let (first, count) = (&self.epochs[0].spectrum, self.epochs.len() as f64);
        let mut table = self.with_columns("mean", &["wavelength", "wavelength_min", "wavelength_max"])?;
        for column in ["luminosity", "photosphere", "direct"].into_iter().filter(|column| first.has(column)) {
            let (unit, error) = (first.unit(column)?, format!("{column}_error"));
            table = table.float(column, unit, self.sums(column, |_, value| value / count)?);
            if first.has(&error) {
                let squares = self.sums(&error, |_, error| (error / count).powi(2))?;
                table = table.float(&error, unit, squares.into_iter().map(f64::sqrt).collect());
            }
        }
        Ok(Spectrum::correlated_as_sum(table, self.epochs.iter().map(|epoch| &epoch.spectrum)))
    }

    /// The variance of the luminosity between the snapshots, less that of the `noise`.
    ///
    /// It scatters about 0 by `variance_error` where the wind does not vary. That error is the noise's
    /// alone, and not that of having few snapshots.
    pub fn variance(&self) -> Result<Table> {
        let (mean, count) = (self.mean()?.floats("luminosity")?, self.epochs.len() as f64);
        let scatter = self.sums("luminosity", |bin, value| (value - mean[bin]).powi(2) / (count - 1.0))?;
        let noise = self.sums("luminosity_error", |_, error| error * error / count)?;
        let variance: Vec<f64> = scatter.iter().zip(&noise).map(|(scatter, noise)| scatter - noise).collect();
        // That of a noncentral χ², whose fixed part is the wind's own variation.
        let error = |(variance, noise): (&f64, &f64)| {
            (2.0 * noise * (noise + 2.0 * variance.max(0.0)) / (count - 1.0)).sqrt()
        };
        let unit = "erg2 / (s2 Angstrom2)";
        let errors = variance.iter().zip(&noise).map(error).collect();
        let table = self.with_columns("variance", &["wavelength"])?;
        Ok(table
            .float("variance", unit, variance)
            .float("variance_error", unit, errors)
            .float("noise", unit, noise))
    }

    /// One row for each snapshot and bin, with its luminosity and its `residual` from the mean.
    pub fn dynamic(&self) -> Result<Table> {
        let mean = self.mean()?.floats("luminosity")?;
        let rows = |(index, epoch): (u64, &Epoch)| {
            let (spectrum, bins) = (&epoch.spectrum, mean.len());
            let mut table = (self.with_columns("dynamic", &[])?)
                .count("snapshot", vec![index; bins])
                .text("file", vec![&epoch.name; bins])
                .optional_float("time", "", vec![epoch.time; bins]);
            for column in ["wavelength", "luminosity", "luminosity_error", "photosphere"] {
                table = table.float(column, spectrum.unit(column)?, spectrum.floats(column)?);
            }
            let residuals =
                spectrum.floats("luminosity")?.into_iter().zip(&mean).map(|(own, mean)| own - mean);
            Ok(table.float("residual", spectrum.unit("luminosity")?, residuals.collect()))
        };
        Table::concat(&(0..).zip(&self.epochs).map(rows).collect::<Result<Vec<_>>>()?)
    }

    /// This series and that of each observer, with what their files' names end in.
    pub(crate) fn views(&self) -> Result<Vec<(String, Series)>> {
        let seen = |observer| Ok((format!("_{observer}"), self.observer(observer)?));
        [Ok((String::new(), self.clone()))]
            .into_iter()
            .chain((0..self.epochs[0].observers.len()).map(seen))
            .collect()
    }
}

impl fmt::Debug for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Series({} snapshots of {} bins)", self.epochs.len(), self.epochs[0].spectrum.rows())
    }
}
