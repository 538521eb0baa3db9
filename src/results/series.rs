//! The spectra of a series of snapshots: their mean, their variance and their run in time.

use std::fmt;

use super::distance::SOURCE_DISTANCE;
use super::snapshot_tables::name_in_series;
use super::spectrum::LIGHT;
use super::spectrum::NOISE;
use super::spectrum::Spectrum;
use crate::error::Result;
use crate::output::{RUN_FILE, ResultFiles, ResultKind, without_number};
use crate::tables::{StreamedTable, Table};

/// The metadata key of the warnings, one on each line.
const WARNINGS: &str = "windlight.warnings";
/// The tables that a series has for the average over directions, and for each observer.
const STATISTICS: [&str; 3] = ["mean", "variance", "dynamic"];

/// What is kept in memory of the run of one snapshot.
#[derive(Clone)]
pub(super) struct Epoch {
    pub name: String,
    pub time: Option<f64>,
    pub spectrum: Spectrum,
    pub observers: Vec<Spectrum>,
}

/// The spectra of several snapshots of one wind, from [`Simulation::series`](crate::Simulation::series).
#[derive(Clone)]
pub struct Series {
    pub(super) epochs: Vec<Epoch>,
    /// Those of the runs, joined over the snapshots.
    pub(super) tables: Vec<StreamedTable>,
    pub(super) warnings: Vec<String>,
    pub(super) run_file: String,
}

impl Series {
    pub(crate) const KIND: ResultKind = ResultKind {
        name: "series",
        main_table: "mean",
        metadata_key: WARNINGS,
        had_file: |name| match name.split_once('.') {
            Some((stem, "parquet")) => STATISTICS.contains(&without_number(stem)),
            Some((stem, "png")) => without_number(stem) == "series",
            _ => false,
        },
    };

    /// The stems of the files of a series with so many `observers`, whose runs have these tables.
    pub(crate) fn table_names(of_runs: &[&str], observers: usize) -> Vec<String> {
        let endings = [String::new()].into_iter().chain((0..observers).map(|index| format!("_{index}")));
        let statistics = endings.flat_map(|ending| STATISTICS.map(|name| format!("{name}{ending}")));
        statistics.chain(of_runs.iter().map(|name| name_in_series(name))).collect()
    }

    /// A table of the runs, such as `cells`, `images` or `summary`, with the rows of all snapshots.
    ///
    /// Its first column is the `snapshot`, counted from 0.
    pub fn table(&self, name: &str) -> Result<Table> {
        let wanted = [name_in_series(name), name.into()];
        let table = self.tables.iter().find(|table| wanted.iter().any(|name| name == table.header().name()));
        let names: Vec<&str> = self.tables.iter().map(|table| table.header().name()).collect();
        table
            .ok_or_else(|| input_error!("this series has no {name} table; it has {}", names.join(", ")))?
            .read()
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
        let table = table.meta(RUN_FILE, &self.run_file).meta(WARNINGS, self.warnings.join("\n"));
        columns.iter().try_fold(table, |table, column| {
            Ok(table.float(column, first.unit(column)?, first.floats(column)?))
        })
    }

    /// The mean spectrum, in which each snapshot counts the same. Its error is that of the noise, and any
    /// systematic one of a solved photosphere.
    pub fn mean(&self) -> Result<Spectrum> {
        let (first, count) = (&self.epochs[0].spectrum, self.epochs.len() as f64);
        let mut table = self.with_columns("mean", &["wavelength", "wavelength_min", "wavelength_max"])?;
        for column in LIGHT.into_iter().filter(|column| first.has(column)) {
            let (unit, error) = (first.unit(column)?, format!("{column}_error"));
            table = table.float(column, unit, self.sums(column, |_, value| value / count)?);
            if first.has(&error) {
                let squares = self.sums(&error, |_, error| (error / count).powi(2))?;
                table = table.float(&error, unit, squares.into_iter().map(f64::sqrt).collect());
            }
        }
        if first.has(NOISE) {
            let [noise, whole] =
                [NOISE, "luminosity_error"].map(|column| self.sums(column, |_, error| error * error / count));
            let (noise, unit) = (noise?, first.unit(NOISE)?);
            let errors =
                whole?.into_iter().zip(&noise).map(|(whole, noise)| (whole - noise + noise / count).sqrt());
            table = table.float("luminosity_error", unit, errors.collect());
            table = table.float(NOISE, unit, noise.iter().map(|noise| (noise / count).sqrt()).collect());
        }
        for column in ["stokes_q", "stokes_u"].into_iter().filter(|column| first.has(column)) {
            let (fractions, errors) = self.mean_fraction(column)?;
            table = table.float(column, "", fractions).float(&format!("{column}_error"), "", errors);
        }
        if let Some(parsecs) = first.metadata_number(SOURCE_DISTANCE) {
            table = table.with_fluxes(parsecs)?;
        }
        Ok(Spectrum::correlated_as_sum(table, self.epochs.iter().map(|epoch| &epoch.spectrum)))
    }

    /// A column that is a fraction of the luminosity, for the summed light of the snapshots, and its error.
    fn mean_fraction(&self, column: &str) -> Result<(Vec<f64>, Vec<f64>)> {
        let totals = self.sums("luminosity", |_, value| value)?;
        let (mut means, mut errors) = (vec![0.0; totals.len()], vec![0.0_f64; totals.len()]);
        for Epoch { spectrum, .. } in &self.epochs {
            let (luminosity, own) = (spectrum.floats("luminosity")?, spectrum.floats(column)?);
            let own_errors = spectrum.floats(&format!("{column}_error"))?;
            for bin in (0..totals.len()).filter(|&bin| totals[bin] > 0.0) {
                let weight = luminosity[bin] / totals[bin];
                means[bin] += weight * own[bin];
                errors[bin] = errors[bin].hypot(weight * own_errors[bin]);
            }
        }
        Ok((means, errors))
    }

    /// The variance of the luminosity between the snapshots, less that of the `noise`.
    ///
    /// It scatters about 0 by `variance_error` where the wind does not vary. That error is the noise's
    /// alone, and not that of having few snapshots.
    pub fn variance(&self) -> Result<Table> {
        let (mean, count) = (self.mean()?.floats("luminosity")?, self.epochs.len() as f64);
        let scatter = self.sums("luminosity", |bin, value| (value - mean[bin]).powi(2) / (count - 1.0))?;
        let of_noise = if self.epochs[0].spectrum.has(NOISE) { NOISE } else { "luminosity_error" };
        let noise = self.sums(of_noise, |_, error| error * error / count)?;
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
            table = table.float("residual", spectrum.unit("luminosity")?, residuals.collect());
            let continuum = spectrum.floats("continuum").into_iter();
            let unit = spectrum.unit("photosphere")?;
            Ok(continuum.fold(table, |table, values| table.float("continuum", unit, values)))
        };
        Table::concat(&(0..).zip(&self.epochs).map(rows).collect::<Result<Vec<_>>>()?)
    }

    /// All tables, and what `picture` draws of this series and of that of each observer.
    pub(crate) fn files(&self, picture: fn(&Series) -> Result<Vec<u8>>) -> Result<ResultFiles> {
        let mut files = ResultFiles { warnings: self.warnings.clone(), ..ResultFiles::default() };
        for observer in [None].into_iter().chain((0..self.epochs[0].observers.len()).map(Some)) {
            let (series, ending) = match observer {
                Some(index) => (&self.observer(index)?, format!("_{index}")),
                None => (self, String::new()),
            };
            for table in [Table::clone(&*series.mean()?), series.variance()?, series.dynamic()?] {
                files.tables.push((format!("{}{ending}", table.name()), table.into()));
            }
            files.others.push((format!("series{ending}.png"), picture(series)?));
        }
        for table in &self.tables {
            let name = table.header().name().into();
            files.tables.push((name, table.clone().meta(WARNINGS, self.warnings.join("\n"))));
        }
        Ok(files)
    }
}

impl fmt::Debug for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Series({} snapshots of {} bins)", self.epochs.len(), self.epochs[0].spectrum.rows())
    }
}
