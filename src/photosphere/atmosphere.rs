//! The spectrum of one model atmosphere, over its continuum.

use std::path::Path;

use crate::error::Result;
use crate::formats;
use crate::observed::{angstroms_in, quantile};
use crate::tables::text::NumberTable;
use crate::units::in_vacuum;

// These change the result.

/// Below this wavelength, Å, the Lyman series crowds to its edge, and a continuum cannot be drawn.
const MIN_WAVELENGTH: f64 = 920.0;
/// The continuum goes through this quantile of the flux in each block.
const CONTINUUM_QUANTILE: f64 = 0.9;
/// The width of a block in ln λ, which is more than the wings of a Balmer line.
const BLOCK_WIDTH: f64 = 0.025;
/// The points at which a block is sampled.
const SAMPLES: usize = 200;

/// Flux over continuum, linear between ascending wavelengths in Å.
#[derive(Debug)]
pub(super) struct Atmosphere {
    rows: Vec<[f64; 2]>,
    /// The integral of 1 − flux up to each row.
    widths: Vec<f64>,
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

/// Whether Hα is resolved, and has its core at 6562.8 Å and not at 6564.6 Å.
fn has_h_alpha_in_air(rows: &[[f64; 2]]) -> bool {
    let near = || rows.iter().filter(|row| (6560.0..6567.5).contains(&row[0]));
    near().count() > 10
        && near().min_by(|a, b| a[1].total_cmp(&b[1])).is_some_and(|core| (core[0] - 6562.8).abs() < 0.7)
}

/// The row at or below `at`, and the value there. The end rows are continued straight.
fn interpolate(rows: &[[f64; 2]], at: f64) -> (usize, f64) {
    let below = rows[1..rows.len() - 1].partition_point(|row| row[0] <= at);
    let ([from, first], [to, second]) = (rows[below], rows[below + 1]);
    (below, first + (second - first) * (at - from) / (to - from))
}

/// The upper envelope of a spectrum, as ln F against ln λ.
fn envelope(rows: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let (start, span) = (rows[0][0].ln(), (rows[rows.len() - 1][0] / rows[0][0]).ln());
    let blocks = (span / BLOCK_WIDTH).ceil().max(2.0);
    let through = |trend: &[[f64; 2]]| {
        let node = |block: usize| {
            let place = |fraction: f64| start + span * (block as f64 + fraction) / blocks;
            let samples = (0..SAMPLES).map(|sample| place((sample as f64 + 0.5) / SAMPLES as f64));
            let excesses =
                samples.map(|at| interpolate(rows, at.exp()).1.max(1e-300).ln() - interpolate(trend, at).1);
            [place(0.5), interpolate(trend, place(0.5)).1 + quantile(excesses, CONTINUUM_QUANTILE)]
        };
        (0..blocks as usize).map(node).collect::<Vec<_>>()
    };
    // The highest flux of a sloping block is at its end, so the slope is taken out first.
    through(&through(&through(&[[0.0, 0.0], [1.0, 0.0]])))
}

impl Atmosphere {
    pub fn read(path: &Path, is_in_air: Option<bool>) -> Result<Self> {
        let rows = of_table(&formats::spectrum(path)?);
        let converted = |mut rows: Vec<[f64; 2]>| {
            if is_in_air.unwrap_or_else(|| has_h_alpha_in_air(&rows)) {
                rows.iter_mut().for_each(|row| row[0] = in_vacuum(row[0]));
            }
            Self::new(rows)
        };
        rows.and_then(converted).map_err(|error| error.at(path.display()))
    }

    fn new(mut rows: Vec<[f64; 2]>) -> Result<Self> {
        rows.retain(|row| row[0] >= MIN_WAVELENGTH && row.iter().all(|value| value.is_finite()));
        rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
        rows.dedup_by_key(|row| row[0]);
        let flux_quantile = |fraction: f64| quantile(rows.iter().map(|row| row[1]), fraction);
        if rows.len() < 2 || flux_quantile(0.5) <= 0.0 {
            bail!("it holds no spectrum above {MIN_WAVELENGTH} A; give wavelengths and fluxes");
        }
        if [0.75, 0.9].iter().any(|fraction| (flux_quantile(*fraction) - 1.0).abs() > 0.15) {
            let continuum = envelope(&rows);
            rows.iter_mut().for_each(|row| row[1] /= interpolate(&continuum, row[0].ln()).1.exp());
        }
        let mut widths = vec![0.0];
        for pair in rows.windows(2) {
            let absorbed = (1.0 - pair[0][1].midpoint(pair[1][1])) * (pair[1][0] - pair[0][0]);
            widths.push(widths[widths.len() - 1] + absorbed);
        }
        Ok(Self { rows, widths })
    }

    pub fn extent(&self) -> [f64; 2] {
        [self.rows[0][0], self.rows[self.rows.len() - 1][0]]
    }

    /// The mean step in ln λ between the rows in a range.
    pub fn step(&self, range: [f64; 2]) -> f64 {
        let [first, last] = range.map(|end| self.rows.partition_point(|row| row[0] < end));
        (range[1] / range[0]).ln() / (last - first + 1) as f64
    }

    /// The equivalent width up to a wavelength, in Å. There are no lines beyond the rows.
    pub fn width_below(&self, wavelength: f64) -> f64 {
        let at = wavelength.clamp(self.extent()[0], self.extent()[1]);
        let (row, flux) = interpolate(&self.rows, at);
        self.widths[row] + (1.0 - flux.midpoint(self.rows[row][1])) * (at - self.rows[row][0])
    }
}
