//! The spectrum of one model atmosphere, over its continuum.

use std::path::{Path, PathBuf};

use super::continuum::{FluxScale, rectify};
use crate::error::Result;
use crate::formats::{self, has_lines_in_air, is_named_air};
use crate::numerics::{interpolate, sort_by_number};
use crate::observed::{angstroms_in, quantile};
use crate::tables::text::NumberTable;
use crate::units::in_vacuum;

/// Below this wavelength, Å, the Lyman series crowds to its edge, and a continuum cannot be drawn. It changes the
/// result.
const MIN_WAVELENGTH: f64 = 920.0;
/// A gap between two files, or a step between rows, is narrow below this in ln λ. It decides only on warnings.
const NARROW_STEP: f64 = 1e-3;
/// A spectrum has lines if it departs from its continuum by this. It decides only on a warning.
const LEAST_DEPTH: f64 = 0.01;

/// Flux over continuum, linear between ascending wavelengths in Å.
#[derive(Debug)]
pub(super) struct Atmosphere {
    rows: Vec<[f64; 2]>,
    /// The integral of 1 − flux up to each row.
    widths: Vec<f64>,
    /// The ranges that its files cover.
    extents: Vec<[f64; 2]>,
    /// Nothing tells whether the files are in air, and they are taken to be in vacuum.
    may_be_in_air: bool,
    /// A file has been divided by its envelope, but may have been normalised already.
    may_be_normalised: bool,
}

/// One file of an atmosphere.
struct AtmosphereFile {
    /// Wavelength and flux, ascending.
    rows: Vec<[f64; 2]>,
    /// What the names of its columns say.
    is_in_air: Option<bool>,
    is_normalised: bool,
}

/// The first two columns. PoWR gives the logarithm of the flux.
fn of_table(table: &NumberTable) -> Result<Vec<[f64; 2]>> {
    ensure!(table.columns.len() >= 2, "there is one column; give the wavelength, and then the flux");
    let (size, fluxes) = (angstroms_in(table.units[0].as_deref())?, table.values(1)?);
    let is_logarithm = quantile(fluxes.iter().copied(), 0.25) < 0.0;
    let row =
        |(at, flux): (&f64, &f64)| [size * at, if is_logarithm { 10f64.powf(*flux) } else { flux.max(0.0) }];
    Ok(table.values(0)?.iter().zip(fluxes).map(row).collect())
}

impl AtmosphereFile {
    fn read(path: &Path) -> Result<Self> {
        let table = formats::spectrum(path)?;
        let mut rows = of_table(&table).map_err(|error| error.at(path.display()))?;
        rows.retain(|row| row[0] >= MIN_WAVELENGTH && row.iter().all(|value| value.is_finite()));
        sort_by_number(&mut rows, |it| it[0]);
        rows.dedup_by_key(|row| row[0]);
        if rows.len() < 2 || quantile(rows.iter().map(|row| row[1]), 0.5) <= 0.0 {
            let problem =
                input_error!("it holds no spectrum above {MIN_WAVELENGTH} A; give wavelengths and fluxes");
            return Err(problem.at(path.display()));
        }
        let is_normalised = table.names[1].to_lowercase().starts_with("normali");
        Ok(Self { rows, is_in_air: is_named_air(&table.names[0]), is_normalised })
    }
}

impl Atmosphere {
    /// The spectrum in one file, or in one for each range of wavelengths. Where two overlap, the bluer one holds.
    pub fn read(paths: &[PathBuf], is_in_air: Option<bool>) -> Result<Self> {
        let mut files = paths.iter().map(|path| AtmosphereFile::read(path)).collect::<Result<Vec<_>>>()?;
        sort_by_number(&mut files, |it| it.rows[0][0]);
        // The optical has the most lines to tell by.
        let is_in_air =
            is_in_air.or_else(|| files.iter().rev().find_map(|file| has_lines_in_air(&file.rows)));
        let may_be_in_air = is_in_air.is_none() && files.iter().any(|file| file.is_in_air.is_none());
        let (mut rows, mut extents, mut may_be_normalised) = (Vec::new(), Vec::<[f64; 2]>::new(), false);
        for mut file in files {
            if file.is_in_air.or(is_in_air) == Some(true) {
                file.rows.iter_mut().for_each(|row| row[0] = in_vacuum(row[0]));
            }
            may_be_normalised |= !file.is_normalised && rectify(&mut file.rows) == FluxScale::LikelyArbitrary;
            let [first, last] = [file.rows[0][0], file.rows[file.rows.len() - 1][0]];
            let reached = extents.last().map_or(0.0, |extent| extent[1]);
            match extents.last_mut() {
                Some(extent) if (first / reached).ln() < NARROW_STEP => extent[1] = last.max(reached),
                Some(_) => {
                    rows.extend([[reached, 1.0], [first, 1.0]]);
                    extents.push([first, last]);
                }
                None => extents.push([first, last]),
            }
            rows.extend(file.rows.into_iter().filter(|row| row[0] > reached));
        }
        let mut widths = vec![0.0];
        for pair in rows.windows(2) {
            let absorbed = (1.0 - pair[0][1].midpoint(pair[1][1])) * (pair[1][0] - pair[0][0]);
            widths.push(widths[widths.len() - 1] + absorbed);
        }
        Ok(Self { rows, widths, extents, may_be_in_air, may_be_normalised })
    }

    /// What is missing or had to be assumed in a `window`.
    pub fn warnings(&self, window: [f64; 2]) -> Vec<String> {
        let mut warnings = Vec::new();
        if !self.extents.iter().any(|ends| ends[0] <= window[0] && window[1] <= ends[1]) {
            let ranges = self.extents.iter().map(|[first, last]| format!("from {first:.0} to {last:.0} A"));
            let ranges = Vec::from_iter(ranges).join(" and ");
            warnings.push(format!(
                "photosphere.spectrum gives lines only {ranges}, and not in all of the window"
            ));
        }
        let would_shift = |&[at, flux]: &[f64; 2]| {
            (window[0]..window[1]).contains(&at) && (flux - 1.0).abs() > LEAST_DEPTH && in_vacuum(at) > at
        };
        if self.may_be_in_air && self.step(window) < NARROW_STEP && self.rows.iter().any(would_shift) {
            warnings.push(
                "the wavelengths of photosphere.spectrum are taken to be in vacuum, but those above 2000 A are often \
                 in air, 83 km/s shorter; say which with photosphere.air"
                    .into(),
            );
        }
        if self.may_be_normalised {
            warnings.push(
                "the flux of photosphere.spectrum is near 1 but slopes, so it is divided by its upper envelope; if it \
                 is normalised already, name its column normalised_flux"
                    .into(),
            );
        }
        warnings
    }

    /// The mean step in ln λ between the rows in a range.
    pub fn step(&self, range: [f64; 2]) -> f64 {
        let [first, last] = range.map(|end| self.rows.partition_point(|row| row[0] < end));
        (range[1] / range[0]).ln() / (last - first + 1) as f64
    }

    /// The equivalent width up to a wavelength, in Å. There are no lines beyond the rows.
    pub fn width_below(&self, wavelength: f64) -> f64 {
        let at = wavelength.clamp(self.rows[0][0], self.rows[self.rows.len() - 1][0]);
        let (row, flux) = interpolate(&self.rows, at);
        self.widths[row] + (1.0 - flux.midpoint(self.rows[row][1])) * (at - self.rows[row][0])
    }
}
