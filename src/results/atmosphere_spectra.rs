//! The spectra of a run whose photosphere is solved, with their errors.

use super::Observers;
use super::correlations::{self, with_factors};
use super::light_curve::unpolarised;
use super::running::all_spectra;
use super::spectrum::NOISE;
use super::tabulate::{SPECTRAL, WAVELENGTH};
use super::viewing_angles::at_phases;
use crate::atmosphere::{LINE_ERROR, STRUCTURE_ERROR, SeenSpectrum, ULTRAVIOLET};
use crate::error::Result;
use crate::run::{AtmosphereOutcome, Observer};
use crate::tables::Table;

/// The error of the continuum, from the discretisation.
const CONTINUUM_ERROR: f64 = 0.005;
/// A wind's structure may change by this fraction what only its sphere holds.
const UNRESOLVED_ERROR: f64 = 0.5;

/// One bin of a spectrum.
#[derive(Clone)]
struct Bin {
    luminosity: f64,
    continuum: f64,
    continuum_noise: f64,
    /// The part of the systematic error that the continuum does not share.
    line_error: f64,
    /// The systematic error, which all bins share, and then what each set of rays adds to the noise.
    errors: Vec<f64>,
}

fn in_quadrature(errors: &[f64]) -> f64 {
    errors.iter().fold(0.0, |sum, error| error.hypot(sum))
}

/// The mean of independent values, and for each a deviation. The squares of those add up to the variance of the mean.
fn mean_and_deviations(values: Vec<f64>) -> (f64, Vec<f64>) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    (mean, values.iter().map(|value| (value - mean) / (count * (count - 1.0)).sqrt()).collect())
}

impl AtmosphereOutcome {
    /// Those of the sphere, or of what is `seen` of the wind on it.
    fn bins(&self, seen: Option<&SeenSpectrum>) -> Vec<Bin> {
        let (model, sphere) = (&self.solved.model, &self.spectrum);
        let of_wind = self
            .snapshot
            .as_ref()
            .filter(|it| !it.solved.is_converged)
            .and_then(|it| it.solved.changes.last());
        let of_sphere = model.changes.last().filter(|_| !model.is_converged());
        let of_lines =
            LINE_ERROR.hypot(of_sphere.map_or(0.0, |it| it.max)).hypot(of_wind.map_or(0.0, |it| it.mean));
        let of_bin = |bin: usize| {
            let in_sphere = [sphere.luminosity[bin], sphere.continuum[bin]];
            let [(luminosity, noise), (continuum, continuum_noise)] = [0, 1].map(|part| match seen {
                Some(seen) => mean_and_deviations(seen.sets.iter().map(|set| set[part][bin]).collect()),
                None => (in_sphere[part], Vec::new()),
            });
            let excess = sphere.ultraviolet_excess.filter(|_| self.window.centre(bin) < ULTRAVIOLET);
            let of_level = in_quadrature(&[
                CONTINUUM_ERROR,
                model.flux_error(),
                excess.map_or(0.0, |excess| excess / (1.0 + excess)),
            ]);
            let [line, structure] =
                [of_lines * (luminosity - continuum), STRUCTURE_ERROR * (luminosity - in_sphere[0])];
            let unresolved = self.snapshot.as_ref().map_or(0.0, |it| UNRESOLVED_ERROR * it.unresolved[bin]);
            let line_error = in_quadrature(&[line, structure, unresolved]);
            let errors = [vec![line_error.hypot(of_level * luminosity)], noise].concat();
            Bin {
                luminosity,
                continuum,
                continuum_noise: in_quadrature(&continuum_noise),
                line_error,
                errors,
            }
        };
        (0..self.window.count).map(of_bin).collect()
    }

    /// Adds the columns of one or more spectra, whose `bins` follow each other.
    fn with_spectra(&self, table: Table, bins: &[Bin]) -> Table {
        let (numbers, column) = (
            || (0..bins.len()).map(|row| row % self.window.count),
            |of: fn(&Bin) -> f64| bins.iter().map(of).collect(),
        );
        let table = table
            .float("wavelength", WAVELENGTH, numbers().map(|bin| self.window.centre(bin)).collect())
            .float("luminosity", SPECTRAL, column(|bin| bin.luminosity))
            .float("luminosity_error", SPECTRAL, column(|bin| in_quadrature(&bin.errors)))
            .float("photosphere", SPECTRAL, column(|bin| bin.continuum))
            .bin_edges(&self.window, numbers())
            .float("emergent_continuum", SPECTRAL, column(|bin| bin.continuum))
            .float("emergent_continuum_error", SPECTRAL, column(|bin| bin.continuum_noise));
        if self.snapshot.is_some() {
            table.float(NOISE, SPECTRAL, column(|bin| in_quadrature(&bin.errors[1..])))
        } else {
            table
        }
    }

    /// The rows of `direct` are there only to put those of the observers in their usual place.
    fn correlations(&self, mean: &[Bin], of_observers: &[Bin]) -> Table {
        let factors = |bin: &Bin| {
            let whole = in_quadrature(&bin.errors).max(f64::MIN_POSITIVE);
            Vec::from_iter(bin.errors.iter().map(|error| error / whole))
        };
        let (count, direct) = (self.window.count, vec![Vec::new(); of_observers.len().min(mean.len())]);
        let all =
            Vec::from_iter(mean.iter().map(factors).chain(direct).chain(of_observers.iter().map(factors)));
        let parts = || (0..all.len()).map(|row| (row / count) as u64);
        let table = Table::new(correlations::TABLE)
            .optional_count("observer", parts().map(|part| part.checked_sub(2)).collect())
            .text("quantity", parts().map(|part| if part == 1 { "direct" } else { "luminosity" }).collect())
            .float(
                "wavelength",
                WAVELENGTH,
                (0..all.len()).map(|row| self.window.centre(row % count)).collect(),
            );
        with_factors(table, &all)
    }

    /// Adds the noise to a light `curve`, and takes the error of the continuum's level out of its equivalent widths.
    fn with_noise(&self, curve: Table, of_observers: &[Bin]) -> Result<Table> {
        let errors = |observer: f64| {
            let bins = || {
                of_observers[observer as usize * self.window.count..][..self.window.count].iter().enumerate()
            };
            let sum = |of: &dyn Fn(&Bin) -> f64| {
                bins().map(|(number, bin)| self.window.width(number) * of(bin)).sum::<f64>()
            };
            let noise = |scale: fn(&Bin) -> f64| {
                in_quadrature(&Vec::from_iter(
                    (1..of_observers[0].errors.len()).map(|set| sum(&|bin| bin.errors[set] / scale(bin))),
                ))
            };
            let of_width = noise(|bin| bin.continuum);
            [noise(|_| 1.0), of_width, of_width.hypot(sum(&|bin| bin.line_error / bin.continuum))]
        };
        let rows = Vec::from_iter(curve.floats("observer")?.into_iter().map(errors));
        let columns = [
            (NOISE, "erg / s"),
            ("equivalent_width_noise", WAVELENGTH),
            ("equivalent_width_error", WAVELENGTH),
        ];
        Ok((0..).zip(columns).fold(curve, |curve, (at, (name, unit))| {
            curve.float(name, unit, rows.iter().map(|row| row[at]).collect())
        }))
    }

    /// The spectrum, its correlations, and the tables of any `observers`.
    pub(super) fn spectra(&self, observers: &[Observer]) -> Result<Vec<Table>> {
        let (snapshot, count) = (self.snapshot.as_ref(), self.window.count);
        let mean = self.bins(snapshot.map(|it| &it.spectra[0]));
        let seen =
            |observer: usize| self.bins(snapshot.map(|it| &it.spectra[1 + it.observers[observer].view]));
        let of_observers = Vec::from_iter((0..at_phases(observers).count()).flat_map(seen));
        let mut tables =
            vec![self.with_spectra(Table::new("spectrum"), &mean), self.correlations(&mean, &of_observers)];
        if !observers.is_empty() {
            let numbers = (0..of_observers.len()).map(|row| (row / count) as u64);
            let table = Table::new("observers")
                .count("observer", numbers.collect())
                .with_viewing_angles(observers, count);
            tables.push(self.with_spectra(table, &of_observers));
        }
        if observers.iter().any(|observer| observer.phases.is_some()) {
            let spectra = &all_spectra(&tables)[1..];
            tables.push(self.with_noise(unpolarised(observers, spectra, &[])?, &of_observers)?);
            tables.push(Table::concat(&Observers::dynamic_spectra(spectra)?)?);
        }
        Ok(tables)
    }
}
